package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// opOverhead is about what an operation adds to a transaction beyond its key and value.
const opOverhead = 16

// Commit implements store.Store. It waits for as long as etcd is unavailable. A batch that is too large for one
// transaction, as none of the journal's is, takes several.
func (m *Member) Commit(writes []store.Write) error {
	m.commitMu.Lock()
	defer m.commitMu.Unlock()
	if m.term == 0 {
		return errors.New("a standby cannot write")
	}

	lastWriteOf := make(map[string]int, len(writes)) // a transaction may name a key only once
	for i, write := range writes {
		lastWriteOf[string(write.Key)] = i
	}

	var ops []clientv3.Op
	octets := 0
	for i, write := range writes {
		key := m.prefix + dataPrefix + string(write.Key)
		size := len(key) + len(write.Value)
		octets += size + opOverhead

		full := len(ops) == maxTxnOps || (len(ops) > 0 && octets > maxTxnOctets)
		if full {
			if err := m.writeFenced(ops); err != nil {
				return err
			}
			ops = nil
			octets = size
		}

		if lastWriteOf[string(write.Key)] != i {
			continue
		}
		if write.Value == nil {
			ops = append(ops, clientv3.OpDelete(key))
		} else {
			ops = append(ops, clientv3.OpPut(key, string(write.Value)))
		}
	}
	if err := m.writeFenced(ops); err != nil {
		return err
	}

	if mirror := m.mirror.Load(); mirror != nil {
		return mirror.Commit(writes)
	}
	return nil
}

// ClearTerm removes the group's term, after an import: the data then belongs to no host in particular.
func (m *Member) ClearTerm() error {
	m.commitMu.Lock()
	defer m.commitMu.Unlock()
	return m.writeFenced([]clientv3.Op{clientv3.OpDelete(m.prefix + termKey)})
}

// BeginShutdown has Commit give up after a few attempts, so that a process can stop while etcd is unavailable.
func (m *Member) BeginShutdown() { m.stopping.Store(true) }

// writeFenced applies operations if this member is still the leader, and repeats them until the outcome is known. The
// serial key keeps an attempt that was given up on from being applied later, over newer writes.
func (m *Member) writeFenced(ops []clientv3.Op) error {
	leader, serial := m.prefix+leaderKey, m.prefix+serialKey
	write := transaction{
		conditions: []clientv3.Cmp{unchanged(leader, m.term), unchanged(serial, m.serial)},
		then:       append(nest(ops), clientv3.OpPut(serial, "")),
		otherwise:  []clientv3.Op{clientv3.OpGet(leader), clientv3.OpGet(serial)},
	}

	warnings := rate.Sometimes{Interval: warningInterval}
	// A request that meets a change of etcd's leader is never answered, so the first attempts are short.
	timeout := m.attemptTimeout()
	for {
		ctx, cancel := context.WithTimeout(m.ctx, timeout)
		response, err := m.transact(ctx, write)
		cancel()
		if err == nil {
			return m.handleWriteResponse(response)
		}

		if isPermanent(err) || m.isLastAttempt(timeout) {
			return cmp.Or(context.Cause(m.ctx), fmt.Errorf("cannot write to etcd: %w", err))
		}
		if err := sleep(m.ctx, retryPause); err != nil {
			return err
		}
		warnings.Do(func() { m.log.Warn("cannot write to etcd; signalling waits", "error", err) })
		timeout = min(2*timeout, requestTimeout)
	}
}

func (m *Member) handleWriteResponse(response *clientv3.TxnResponse) error {
	if response.Succeeded {
		m.serial = response.Header.Revision
		return nil
	}

	leader, serial := recordAt(response, 0), recordAt(response, 1)
	if leader.ModRevision != m.term {
		m.cancel(ErrLeaseLost)
		return ErrLeaseLost
	}
	// Nobody else can have written, so an earlier attempt has been applied.
	m.serial = serial.ModRevision
	return nil
}

// isLastAttempt reports whether the process is stopping, and the timeout has doubled twice or reached its limit.
func (m *Member) isLastAttempt(timeout time.Duration) bool {
	return m.stopping.Load() && (timeout > 2*m.attemptTimeout() || timeout == requestTimeout)
}

// isPermanent reports whether repeating a request cannot help.
func isPermanent(err error) bool {
	return errors.Is(err, rpctypes.ErrPermissionDenied) ||
		errors.Is(err, rpctypes.ErrRequestTooLarge) ||
		errors.Is(err, rpctypes.ErrTooManyOps)
}
