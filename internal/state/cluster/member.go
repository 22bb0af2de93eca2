package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Member is one process of a group. It is the store.Store of that process, which it can write only while it is active.
type Member struct {
	*Client
	group string // the prefix of the group's keys
	name  string

	// The rest belongs to whoever calls Follow, until that has won.
	seen         map[string]*mvccpb.KeyValue // the group's keys, but for its data
	changes      clientv3.WatchChan
	stopWatching context.CancelFunc
	revision     int64
	presence     clientv3.LeaseID
	present      atomic.Bool
	vacant       time.Time // since when the group has had no leader

	mirror atomic.Pointer[store.Memory] // of the data, until the roles have been restored from it

	term, previousTerm int64
	lease              clientv3.LeaseID
	fence              fence
	relieved           chan struct{}
	committing         sync.Mutex
	serial             int64
	leaving            atomic.Bool

	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
}

// The names of a group's keys.
const (
	leaderKey, termKey, serialKey, successorKey = "leader", "term", "serial", "successor"
	standbyPrefix, dataPrefix                   = "standby/", "data/"
)

// ErrDeposed says that a member is no longer its group's active one.
var ErrDeposed = errors.New("this process has lost its lease, and another may be active")

// Join returns a member that knows nothing yet. Two live processes must never have one name.
func (c *Client) Join(group, name string) *Member {
	m := &Member{Client: c, group: c.key("groups", group, ""), name: name, seen: map[string]*mvccpb.KeyValue{}, relieved: make(chan struct{})}
	m.life, m.end = context.WithCancelCause(context.Background())
	return m
}

// Name returns the member's.
func (m *Member) Name() string { return m.name }

// Terms returns the term before this member's, and its own. Zero is none.
func (m *Member) Terms() (previous, own uint64) { return uint64(m.previousTerm), uint64(m.term) }

// Scan implements store.Store.
func (m *Member) Scan(prefix []byte, visit func(key, value []byte) error) error {
	if mirror := m.mirror.Load(); mirror != nil {
		return mirror.Scan(prefix, visit)
	}
	data := m.group + dataPrefix
	return m.scan(m.life, data+string(prefix), true, func(key string, value []byte) error { return visit([]byte(key[len(data):]), value) })
}

// DropMirror frees the copy of the data that a standby keeps. Scan then asks etcd.
func (m *Member) DropMirror() { m.mirror.Store(nil) }

// Full implements store.Store.
func (m *Member) Full() bool { return m.full.Load() }

// Commit implements store.Store. It waits for as long as etcd is away.
// A batch that is too large for one transaction, as no group of the journal is, takes several.
func (m *Member) Commit(writes []store.Write) error {
	m.committing.Lock()
	defer m.committing.Unlock()
	if m.term == 0 {
		return errors.New("a standby cannot write")
	}
	last := make(map[string]int, len(writes)) // a transaction may name a key only once
	for i, write := range writes {
		last[string(write.Key)] = i
	}
	var ops []clientv3.Op
	size := 0
	for i, write := range writes {
		key := m.group + dataPrefix + string(write.Key)
		if size += len(key) + len(write.Value) + 16; len(ops) == maxOps || size > maxTxnOctets && len(ops) > 0 {
			if err := m.write(ops); err != nil {
				return err
			}
			ops, size = nil, len(key)+len(write.Value)
		}
		switch {
		case last[string(write.Key)] != i:
		case write.Value == nil:
			ops = append(ops, clientv3.OpDelete(key))
		default:
			ops = append(ops, clientv3.OpPut(key, string(write.Value)))
		}
	}
	if err := m.write(ops); err != nil {
		return err
	}
	if mirror := m.mirror.Load(); mirror != nil {
		return mirror.Commit(writes)
	}
	return nil
}

// write repeats a transaction until its outcome is known. The serial key keeps
// a copy that was given up on from being applied later, over newer writes.
func (m *Member) write(ops []clientv3.Op) error {
	ops = append(nest(ops), clientv3.OpPut(m.group+serialKey, ""))
	conditions := []clientv3.Cmp{unchanged(m.group+leaderKey, m.term), unchanged(m.group+serialKey, m.serial)}
	complaints := rate.Sometimes{Interval: 10 * time.Second}
	// A request that meets a change of etcd's leader is never answered, so the first attempts are short.
	for limit := m.attemptTime(); ; limit = min(2*limit, patience) {
		attempt, cancel := context.WithTimeout(m.life, limit)
		response, err := m.transact(attempt, conditions, ops, clientv3.OpGet(m.group+leaderKey), clientv3.OpGet(m.group+serialKey))
		cancel()
		switch {
		case err == nil && response.Succeeded:
			m.serial = response.Header.Revision
			return nil
		case err == nil && found(response, 0).ModRevision == m.term: // an earlier copy has been applied
			m.serial = found(response, 1).ModRevision
			return nil
		case err == nil:
			m.end(ErrDeposed)
			return ErrDeposed
		case m.leaving.Load() && limit > 2*m.attemptTime(), m.leaving.Load() && limit == patience, errors.Is(err, rpctypes.ErrPermissionDenied), errors.Is(err, rpctypes.ErrRequestTooLarge), errors.Is(err, rpctypes.ErrTooManyOps):
			return cmp.Or(context.Cause(m.life), fmt.Errorf("cannot write to etcd: %w", err))
		case !pause(m.life, retryPause):
			return context.Cause(m.life)
		}
		complaints.Do(func() { m.log.Warn("cannot write to etcd; signalling waits", "error", err) })
	}
}

// Leave has Commit give up after a few attempts, so that a process can stop while etcd is away.
func (m *Member) Leave() { m.leaving.Store(true) }

// Disown removes the group's term, after an import: the data is then no host's in particular.
func (m *Member) Disown() error {
	m.committing.Lock()
	defer m.committing.Unlock()
	return m.write([]clientv3.Op{clientv3.OpDelete(m.group + termKey)})
}

// Close gives the lease up, upon which a standby takes over at once. It leaves the client open.
func (m *Member) Close() error {
	m.end(context.Canceled)
	m.workers.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for _, lease := range []clientv3.LeaseID{m.lease, m.presence} {
		if lease != clientv3.NoLease {
			_, _ = m.etcd.Revoke(ctx, lease) // or else it runs out
		}
	}
	return nil
}
