// Package cluster keeps state on etcd. Processes with one host name form a
// group, of which one at a time is active: it holds a lease, and every write of
// its own is refused by etcd once it has lost that.
//
// Under the configured prefix there are:
//
//	groups/HOST/leader        the active member's name, on its lease
//	groups/HOST/term          written at each takeover; its revision is the term
//	groups/HOST/serial        written with each commit, which puts them in order
//	groups/HOST/standby/NAME  a member that is ready to take over, on its lease
//	groups/HOST/successor     the member that an operator wants to be active
//	groups/HOST/data/KEY      the records of package store
//	pools/HOST                the address pools of a gateway group
//	shared/REALM/             what several routing agents have in common
package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// Client is a connection to etcd.
type Client struct {
	etcd     *clientv3.Client
	settings *config.Store
	log      *slog.Logger
	full     atomic.Bool
}

const (
	// patience is how long one attempt at a request may take.
	patience = 5 * time.Second
	// retryPause is the time between attempts.
	retryPause = 50 * time.Millisecond
)

// Connect checks that etcd answers, and takes our credentials.
func Connect(ctx context.Context, settings *config.Store, log *slog.Logger) (*Client, error) {
	secure, err := loadTLS(settings.TLS)
	if err != nil {
		return nil, err
	}
	reconnect := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: retryPause, Multiplier: 1.5, MaxDelay: time.Second}, MinConnectTimeout: patience}
	c := &Client{settings: settings, log: log}
	c.etcd, err = clientv3.New(clientv3.Config{
		Endpoints: settings.Endpoints(), TLS: secure, Username: settings.Username, Password: string(settings.Password), Logger: zap.NewNop(),
		DialTimeout: patience, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 2 * time.Second, DialOptions: []grpc.DialOption{grpc.WithConnectParams(reconnect)},
	})
	if err == nil {
		if _, err = c.get(ctx, c.key("groups")); err != nil {
			err = errors.Join(err, c.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use etcd at %s (check store.etcd, store.tls and store.username): %w", strings.Join(settings.Endpoints(), ", "), err)
	}
	return c, nil
}

func loadTLS(files *config.StoreTLS) (*tls.Config, error) {
	if files == nil {
		return nil, nil
	}
	secure, err := config.LoadTLS(files.Certificate, files.Key, files.CA)
	if err != nil {
		return nil, fmt.Errorf("cannot load store.tls: %w", err)
	}
	return secure, nil
}

// Close disconnects.
func (c *Client) Close() error { return c.etcd.Close() }

func (c *Client) key(parts ...string) string {
	return strings.TrimSuffix(c.settings.Prefix, "/") + "/" + strings.Join(parts, "/")
}

func (c *Client) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.etcd.Get(ctx, key, options...)
}

// transact applies operations if the conditions hold, and otherwise the others.
func (c *Client) transact(ctx context.Context, conditions []clientv3.Cmp, then []clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.etcd.Txn(ctx).If(conditions...).Then(then...).Else(otherwise...).Commit()
}

func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

// found returns the record that the nth operation of a transaction has read, or an empty one.
func found(response *clientv3.TxnResponse, n int) *mvccpb.KeyValue {
	if records := response.Responses[n].GetResponseRange().Kvs; len(records) > 0 {
		return records[0]
	}
	return new(mvccpb.KeyValue)
}

// By default etcd takes 128 operations on the way from a transaction's root to any leaf, and 1.5 MiB.
const (
	fanOut       = 60
	maxOps       = fanOut * (fanOut - 1)
	maxTxnOctets = 1400 << 10
)

// nest packs up to maxOps operations into few enough for one transaction, with room for one more.
func nest(ops []clientv3.Op) (nested []clientv3.Op) {
	if len(ops) < fanOut {
		return ops
	}
	for part := range slices.Chunk(ops, fanOut) {
		nested = append(nested, clientv3.OpTxn(nil, part, nil))
	}
	return nested
}

// scan visits the records under a prefix in pages: as they were at one revision, or if that is not asked for, each as it is when read.
func (c *Client) scan(ctx context.Context, prefix string, snapshot bool, visit func(key string, value []byte) error) error {
	return c.scanFrom(ctx, prefix, prefix, snapshot, visit)
}

func (c *Client) scanFrom(ctx context.Context, prefix, from string, snapshot bool, visit func(key string, value []byte) error) error {
	const page = 4096
	var revision int64
	for end := clientv3.GetPrefixRangeEnd(prefix); ; {
		response, err := c.get(ctx, from, clientv3.WithRange(end), clientv3.WithLimit(page), clientv3.WithRev(revision))
		if errors.Is(err, rpctypes.ErrCompacted) {
			return fmt.Errorf("reading took longer than store.history: raise it (%w)", err)
		} else if err != nil {
			return err
		}
		for _, record := range response.Kvs {
			if err := visit(string(record.Key), record.Value); err != nil {
				return err
			}
			from = string(record.Key) + "\x00"
		}
		if !response.More {
			return nil
		} else if snapshot && revision == 0 {
			revision = response.Header.Revision
		}
	}
}

// pause reports whether the context has outlasted a duration.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
