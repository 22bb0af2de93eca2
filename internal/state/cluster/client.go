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

// Client is a connection to etcd. It is safe for concurrent use.
type Client struct {
	etcd     *clientv3.Client
	settings *config.Store
	log      *slog.Logger
	full     atomic.Bool // etcd is short of space, as maintenance last saw it
}

const (
	requestTimeout  = 5 * time.Second       // for one attempt at a request
	retryPause      = 50 * time.Millisecond // between attempts
	warningInterval = 10 * time.Second      // between log lines about attempts that fail
)

// Connect checks that etcd answers, and that it accepts our credentials.
func Connect(ctx context.Context, settings *config.Store, log *slog.Logger) (*Client, error) {
	tlsConfig, err := loadTLS(settings.TLS)
	if err != nil {
		return nil, err
	}

	c := &Client{settings: settings, log: log}
	if err := c.dial(ctx, tlsConfig); err != nil {
		return nil, fmt.Errorf("cannot use etcd at %s (check store.etcd, store.tls and store.username): %w",
			strings.Join(settings.Endpoints(), ", "), err)
	}
	return c, nil
}

func loadTLS(files *config.StoreTLS) (*tls.Config, error) {
	if files == nil {
		return nil, nil
	}
	tlsConfig, err := config.LoadTLS(files.Certificate, files.Key, files.CA)
	if err != nil {
		return nil, fmt.Errorf("cannot load store.tls: %w", err)
	}
	return tlsConfig, nil
}

func (c *Client) dial(ctx context.Context, tlsConfig *tls.Config) (err error) {
	reconnect := grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: retryPause, Multiplier: 1.5, MaxDelay: time.Second},
		MinConnectTimeout: requestTimeout,
	}
	c.etcd, err = clientv3.New(clientv3.Config{
		Endpoints:            c.settings.Endpoints(),
		TLS:                  tlsConfig,
		Username:             c.settings.Username,
		Password:             string(c.settings.Password),
		Logger:               zap.NewNop(),
		DialTimeout:          requestTimeout,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 2 * time.Second,
		DialOptions:          []grpc.DialOption{grpc.WithConnectParams(reconnect)},
	})
	if err != nil {
		return err
	}

	if _, err := c.get(ctx, c.key("groups")); err != nil {
		return errors.Join(err, c.Close())
	}
	return nil
}

// Close disconnects.
func (c *Client) Close() error { return c.etcd.Close() }

// key returns a key under the configured prefix. With an empty last part it ends in a slash.
func (c *Client) key(parts ...string) string {
	return strings.TrimSuffix(c.settings.Prefix, "/") + "/" + strings.Join(parts, "/")
}

func (c *Client) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return c.etcd.Get(ctx, key, options...)
}

// transaction applies its operations if all the conditions hold, and otherwise the others.
type transaction struct {
	conditions []clientv3.Cmp
	then       []clientv3.Op
	otherwise  []clientv3.Op
}

func (c *Client) transact(ctx context.Context, t transaction) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return c.etcd.Txn(ctx).If(t.conditions...).Then(t.then...).Else(t.otherwise...).Commit()
}

// readTogether makes several reads at one revision.
func (c *Client) readTogether(ctx context.Context, reads ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return c.transact(ctx, transaction{then: reads})
}

// unchanged is the condition that a key was last written at a revision, or with zero that it does not exist.
func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

// recordAt returns the record that the nth operation of a transaction has read, or an empty one.
func recordAt(response *clientv3.TxnResponse, n int) *mvccpb.KeyValue {
	if records := response.Responses[n].GetResponseRange().Kvs; len(records) > 0 {
		return records[0]
	}
	return new(mvccpb.KeyValue)
}

// By default etcd takes 128 operations on the way from a transaction's root to any leaf, and 1.5 MiB.
const (
	fanOut       = 60
	maxTxnOps    = fanOut * (fanOut - 1)
	maxTxnOctets = 1400 << 10
)

// nest packs up to maxTxnOps operations into few enough for one transaction, with room for one more.
func nest(ops []clientv3.Op) []clientv3.Op {
	if len(ops) < fanOut {
		return ops
	}
	var nested []clientv3.Op
	for chunk := range slices.Chunk(ops, fanOut) {
		nested = append(nested, clientv3.OpTxn(nil, chunk, nil))
	}
	return nested
}

// scanPageSize is how many records one request of a scan reads.
const scanPageSize = 4096

// keyRange is what a scan reads.
type keyRange struct {
	prefix   string
	from     string // the first key, less the prefix
	snapshot bool   // all as it was at one revision, rather than each page as it is when it is read
}

// scan visits records in the order of their keys, which it gives without the prefix.
func (c *Client) scan(ctx context.Context, keys keyRange, visit func(key string, value []byte) error) error {
	from := keys.prefix + keys.from
	toEnd := clientv3.WithRange(clientv3.GetPrefixRangeEnd(keys.prefix))
	var revision int64 // zero is the latest
	for {
		page, err := c.get(ctx, from, toEnd, clientv3.WithLimit(scanPageSize), clientv3.WithRev(revision))
		if errors.Is(err, rpctypes.ErrCompacted) {
			return fmt.Errorf("reading took longer than store.history: raise it (%w)", err)
		}
		if err != nil {
			return err
		}

		for _, record := range page.Kvs {
			if err := visit(string(record.Key[len(keys.prefix):]), record.Value); err != nil {
				return err
			}
			from = keyAfter(string(record.Key))
		}
		if !page.More {
			return nil
		}
		if keys.snapshot && revision == 0 {
			revision = page.Header.Revision
		}
	}
}

// keyAfter returns the lowest key that is above another.
func keyAfter(key string) string { return key + "\x00" }

// sleep waits for a duration, or returns the cause if the context ends first.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
