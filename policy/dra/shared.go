package dra

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

// ledger is where the bindings are: in this process, or shared with other agents.
type ledger interface {
	ipcan.Directory
	// change gives an event to a record, perhaps more than once. It reports whether the outcome is stored.
	change(key string, event func(server.Transaction[subscriber])) bool
	keysAfter(ctx context.Context, after string, count int) ([]string, error)
	Full(limit uint32) bool
	Sessions() int
	Run(context.Context)
}

type ownLedger struct{ *server.Table[subscriber] }

func (l ownLedger) change(key string, event func(server.Transaction[subscriber])) bool {
	l.With(key, event)
	return true
}

// The requests that wait for etcd are in lanes by their Session-Id, which keeps each session's in order.
const (
	lanes     = 128
	laneDepth = 256
	// maxConflicts is how often a change may find that another agent has been quicker.
	maxConflicts = 16
	etcdPatience = 2 * time.Second
)

// sharedLedger keeps nothing: each change reads its record from etcd, and writes it back only if no other agent has meanwhile.
type sharedLedger struct {
	agent   *Agent
	records *cluster.Shared
	lanes   [lanes]chan func()
	count   atomic.Int64
}

func newSharedLedger(a *Agent, records *cluster.Shared) *sharedLedger {
	l := &sharedLedger{agent: a, records: records}
	for i := range l.lanes {
		l.lanes[i] = make(chan func(), laneDepth)
	}
	return l
}

// queue reports whether there was room.
func (l *sharedLedger) queue(id diameter.SessionID, work func()) bool {
	select {
	case l.lanes[crc32.ChecksumIEEE([]byte(id))%lanes] <- work:
		return true
	default:
		return false
	}
}

// unknowable is the key of every name while etcd is away. No change of it succeeds, so nobody is told that a binding does not exist.
const unknowable = "\x00"

func (l *sharedLedger) Find(name string) (string, bool) {
	ctx, cancel := context.WithTimeout(context.Background(), etcdPatience)
	defer cancel()
	key, err := l.records.Find(ctx, name)
	if err != nil {
		return unknowable, true
	}
	return key, key != ""
}

func versionOf(r *subscriber) (v cluster.Version) {
	if len(r.Sessions) > 0 {
		v.Value = store.Encode(r)
		v.Names, v.Count = names(r)
	}
	return v
}

func (l *sharedLedger) change(key string, event func(server.Transaction[subscriber])) bool {
	ctx, cancel := context.WithTimeout(context.Background(), etcdPatience)
	defer cancel()
	for conflicts := 0; conflicts < maxConflicts && key != unknowable; conflicts++ {
		v := server.Transaction[subscriber]{Step: &shard.Step{Now: mobile.Now()}, Key: key, Record: new(subscriber)}
		value, revision, err := l.records.Read(ctx, key)
		if err != nil || value != nil && store.Decode(value, nil, v.Record) != nil {
			return false
		}
		old := versionOf(v.Record)
		event(v)
		next := versionOf(v.Record)
		if !bytes.Equal(old.Value, next.Value) {
			if swapped, err := l.records.Swap(ctx, key, revision, old, next); err != nil {
				return false
			} else if !swapped {
				continue
			}
		}
		l.count.Add(int64(next.Count - old.Count))
		for _, action := range v.Step.Actions {
			action()
		}
		return true
	}
	return false
}

func (l *sharedLedger) Sessions() int { return int(max(0, l.count.Load())) }

func (l *sharedLedger) Full(limit uint32) bool { return l.Sessions() >= int(limit) || l.records.Full() }

func (l *sharedLedger) Run(ctx context.Context) {
	var workers sync.WaitGroup
	for _, lane := range l.lanes {
		workers.Go(func() {
			for {
				select {
				case work := <-lane:
					work()
				case <-ctx.Done():
					return
				}
			}
		})
	}
	workers.Go(func() { repeat(ctx, time.Second, func() { l.recount(ctx) }) })
	workers.Go(func() { repeat(ctx, l.agent.config().Audit, func() { l.auditAll(ctx) }) })
	workers.Wait()
}

// repeat does work once in a period, and at most a twentieth of the time.
func repeat(ctx context.Context, period time.Duration, work func()) {
	for ctx.Err() == nil {
		began := time.Now()
		work()
		select {
		case <-ctx.Done():
		case <-time.After(max(period, 20*time.Since(began))):
		}
	}
}

func (l *sharedLedger) recount(ctx context.Context) {
	if count, err := l.records.Count(ctx); err == nil {
		l.count.Store(count)
	}
}

func (l *sharedLedger) auditAll(ctx context.Context) {
	_ = l.records.Scan(ctx, "", func(key string, value []byte) error { // a round that fails is made up for by the next
		var r subscriber
		if store.Decode(value, nil, &r) == nil && r.newest(func(s *session) bool { return s.Heard.Add(l.agent.config().Audit).Due(mobile.Now()) }) != nil {
			l.change(key, func(v server.Transaction[subscriber]) { l.agent.audit(v) })
		}
		return ctx.Err()
	})
}

// adopt moves the bindings that an import has brought into this agent's own store.
func (l *sharedLedger) adopt(own store.Store) (err error) {
	for index := range shard.Index(shard.Count) {
		var moved []store.Write
		err = cmp.Or(err, store.Load(own, store.Bindings, index, func(key string, imported *subscriber) {
			if l.change(key, func(v server.Transaction[subscriber]) {
				v.Record.Sessions = append(v.Record.Sessions, slices.DeleteFunc(slices.Clone(imported.Sessions), func(s *session) bool { return v.Record.session(s.ID) != nil })...)
			}) {
				moved = append(moved, store.Write{Key: store.Bindings.Key(index, key)})
			} else {
				err = errors.New("cannot share the imported bindings: etcd does not answer")
			}
		}))
		if len(moved) > 0 {
			err = cmp.Or(err, own.Commit(moved))
		}
	}
	return err
}

// SharedBindings returns the shared records as an agent's own store would have them, for an export.
func SharedBindings(ctx context.Context, records *cluster.Shared) store.Scanner {
	return func(visit func(key, value []byte) error) error {
		return records.Scan(ctx, "", func(key string, value []byte) error { return visit(store.Bindings.Key(shard.Of(key), key), value) })
	}
}
