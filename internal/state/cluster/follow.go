package cluster

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// ErrBehind says that a standby has missed changes, and has to start afresh.
var ErrBehind = errors.New("etcd has compacted changes that this standby had yet to see")

// Load copies the group's data, and notes from where to follow it.
func (m *Member) Load(ctx context.Context) error {
	var reads []clientv3.Op
	for _, name := range []string{leaderKey, termKey, serialKey, successorKey} {
		reads = append(reads, clientv3.OpGet(m.group+name))
	}
	// These come first, so that a write during the copy shows as a change of the serial key.
	response, err := m.transact(ctx, nil, reads)
	if err != nil {
		return err
	}
	for n := range reads {
		if record := found(response, n); record.ModRevision != 0 {
			m.seen[string(record.Key[len(m.group):])] = record
		}
	}
	m.revision = response.Header.Revision
	m.watch()
	mirror, data := new(store.Memory), m.group+dataPrefix
	m.mirror.Store(mirror)
	return m.scan(ctx, data, false, func(key string, value []byte) error {
		return mirror.Commit([]store.Write{{Key: []byte(key[len(data):]), Value: value}})
	})
}

func (m *Member) watch() {
	watching, stop := context.WithCancel(clientv3.WithRequireLeader(m.life))
	m.changes, m.stopWatching = m.etcd.Watch(watching, m.group, clientv3.WithPrefix(), clientv3.WithRev(m.revision+1)), stop
}

// Follower is a standby's roles.
type Follower struct {
	// Diverted is the table whose records go to Changed alone, and not into the mirror.
	Diverted store.Table
	// Changed is told of each write. An error ends Follow.
	Changed func(store.Write) error
	// Ready says that the roles could take over at once, and so may be asked to.
	Ready bool
}

// Follow keeps up with the group's data until this member has become the active one, which is a nil error.
func (m *Member) Follow(ctx context.Context, f Follower) error {
	if err := m.divert(f); err != nil {
		return err
	}
	complaints := rate.Sometimes{Interval: 10 * time.Second}
	for ticks := time.Tick(m.renewalPeriod()); ; {
		won, err := m.Contend(ctx)
		if won {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
			if f.Ready {
				err = m.showPresence(ctx)
				m.present.Store(err == nil)
			}
		case response, open := <-m.changes:
			if err := m.apply(response, f); err != nil {
				return err
			} else if !open && pause(ctx, retryPause) {
				m.stopWatching()
				m.watch()
			}
		}
		if err != nil {
			complaints.Do(func() { m.log.Warn("the standby cannot reach etcd", "error", err) })
		}
	}
}

func (m *Member) divert(f Follower) error {
	if f.Diverted == 0 {
		return nil
	}
	mirror := m.mirror.Load()
	return mirror.Scan([]byte{byte(f.Diverted)}, func(key, value []byte) error {
		return cmp.Or(f.Changed(store.Write{Key: key, Value: value}), mirror.Commit([]store.Write{{Key: key}}))
	})
}

func (m *Member) apply(response clientv3.WatchResponse, f Follower) (stop error) {
	if response.CompactRevision != 0 {
		return ErrBehind
	}
	for _, event := range response.Events {
		name := string(event.Kv.Key[len(m.group):])
		key, isData := strings.CutPrefix(name, dataPrefix)
		write := store.Write{Key: []byte(key), Value: event.Kv.Value}
		switch m.revision = event.Kv.ModRevision; {
		case isData && key != "":
			if store.Table(key[0]) != f.Diverted {
				_ = m.mirror.Load().Commit([]store.Write{write}) // memory does not fail
			}
			stop = cmp.Or(stop, f.Changed(write)) // the rest must still reach the mirror
		case event.Type == mvccpb.DELETE:
			delete(m.seen, name)
		default:
			m.seen[name] = event.Kv
		}
	}
	return stop
}

// IsPresent reports whether a standby has caught up, and etcd lists it.
func (m *Member) IsPresent() bool { return m.present.Load() }

func (m *Member) showPresence(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, m.attemptTime())
	defer cancel()
	if m.presence != clientv3.NoLease && m.seen[standbyPrefix+m.name] != nil {
		if _, err := m.etcd.KeepAliveOnce(ctx, m.presence); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
	}
	granted, err := m.etcd.Grant(ctx, m.leaseSeconds())
	if err == nil {
		m.presence = granted.ID
		_, err = m.etcd.Put(ctx, m.group+standbyPrefix+m.name, "", clientv3.WithLease(granted.ID))
	}
	return err
}

// isOurTurn reports whether the group is without a leader, as far as is known. One that bears our name is a dead process.
func (m *Member) isOurTurn() bool {
	if leader := m.seen[leaderKey]; leader != nil && string(leader.Value) != m.name {
		m.vacant = time.Time{}
		return false
	}
	m.vacant = cmp.Or(m.vacant, time.Now())
	successor := m.seen[successorKey]
	return successor == nil || string(successor.Value) == m.name || time.Since(m.vacant) > m.settings.Lease
}

// Contend makes this member the active one if none is, and if it has seen every write.
func (m *Member) Contend(ctx context.Context) (won bool, err error) {
	if !m.isOurTurn() {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*m.attemptTime())
	defer cancel()
	asked := time.Now()
	granted, err := m.etcd.Grant(ctx, m.leaseSeconds())
	if err != nil {
		return false, err
	}
	var conditions []clientv3.Cmp
	for _, name := range []string{leaderKey, termKey, serialKey} {
		conditions = append(conditions, unchanged(m.group+name, m.seen[name].GetModRevision()))
	}
	response, err := m.transact(ctx, conditions, []clientv3.Op{
		clientv3.OpPut(m.group+leaderKey, m.name, clientv3.WithLease(granted.ID)), clientv3.OpPut(m.group+termKey, m.name),
		clientv3.OpDelete(m.group + successorKey), clientv3.OpDelete(m.group + standbyPrefix + m.name),
	})
	if err != nil || !response.Succeeded {
		return false, err // the lease runs out by itself
	}
	m.stopWatching()
	m.term, m.previousTerm, m.serial = response.Header.Revision, m.seen[termKey].GetModRevision(), m.seen[serialKey].GetModRevision()
	m.lease = granted.ID
	m.renewed(asked)
	m.workers.Go(m.keepLease)
	return true, nil
}
