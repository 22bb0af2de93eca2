package cluster

import (
	"context"
	"fmt"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Shared is records that several active processes change, each change conditional on what was read.
type Shared struct {
	client *Client
	// The prefixes of the records, of the names that lead to them, and of one empty key for each thing that they count.
	records, names, marks string
}

// Shared returns the records of a realm.
func (c *Client) Shared(realm string) *Shared {
	return &Shared{c, c.key("shared", realm, "records/"), c.key("shared", realm, "names/"), c.key("shared", realm, "marks/")}
}

// Full reports whether etcd is too short of space for new records.
func (s *Shared) Full() bool { return s.client.full.Load() }

func (s *Shared) read(ctx context.Context, key string) ([]byte, int64, error) {
	response, err := s.client.get(ctx, key)
	if err != nil || len(response.Kvs) == 0 {
		return nil, 0, err
	}
	return response.Kvs[0].Value, response.Kvs[0].ModRevision, nil
}

// Read returns a record, or nil, and its revision.
func (s *Shared) Read(ctx context.Context, key string) ([]byte, int64, error) {
	return s.read(ctx, s.records+key)
}

// Find returns the key of the record with a name, or "".
func (s *Shared) Find(ctx context.Context, name string) (string, error) {
	key, _, err := s.read(ctx, s.names+name)
	return string(key), err
}

// Version is a record with all that is derived from it. The zero value is no record.
type Version struct {
	Value []byte
	Names []string
	Count int
}

// Swap replaces a record, and reports whether it was still at the revision at which it had been read.
func (s *Shared) Swap(ctx context.Context, key string, revision int64, old, next Version) (bool, error) {
	ops := []clientv3.Op{clientv3.OpDelete(s.records + key)}
	if next.Value != nil {
		ops[0] = clientv3.OpPut(s.records+key, string(next.Value))
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(old.Names, next.Names)))) {
		switch had, has := slices.Contains(old.Names, name), slices.Contains(next.Names, name); {
		case has && !had:
			ops = append(ops, clientv3.OpPut(s.names+name, key))
		case had && !has: // unless another record has taken it since
			ours := clientv3.Compare(clientv3.Value(s.names+name), "=", key)
			ops = append(ops, clientv3.OpTxn([]clientv3.Cmp{ours}, []clientv3.Op{clientv3.OpDelete(s.names + name)}, nil))
		}
	}
	for n := min(old.Count, next.Count); n < max(old.Count, next.Count); n++ {
		if mark := fmt.Sprint(s.marks, key, " ", n); n < next.Count {
			ops = append(ops, clientv3.OpPut(mark, ""))
		} else {
			ops = append(ops, clientv3.OpDelete(mark))
		}
	}
	response, err := s.client.transact(ctx, []clientv3.Cmp{unchanged(s.records+key, revision)}, nest(ops))
	return err == nil && response.Succeeded, err
}

// Count adds up the records' counts. It takes etcd time in proportion.
func (s *Shared) Count(ctx context.Context) (int64, error) {
	response, err := s.client.get(ctx, s.marks, clientv3.WithPrefix(), clientv3.WithCountOnly())
	if err != nil {
		return 0, err
	}
	return response.Count, nil
}

// Scan visits the records in the order of their keys, from the first that is after a key.
func (s *Shared) Scan(ctx context.Context, after string, visit func(key string, value []byte) error) error {
	return s.client.scanFrom(ctx, s.records, s.records+after+"\x00", false, func(key string, value []byte) error { return visit(key[len(s.records):], value) })
}
