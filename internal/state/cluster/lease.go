package cluster

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func (m *Member) leaseSeconds() int64           { return int64(m.settings.Lease / time.Second) }
func (m *Member) renewalPeriod() time.Duration  { return m.settings.Lease / 12 }
func (m *Member) attemptTimeout() time.Duration { return m.settings.Lease / 4 }

// clockMargin is for clocks that differ in rate or are coarse.
func (m *Member) clockMargin() time.Duration { return m.settings.Lease / 20 }

// fence is the time until which no other member can be active, and who wants to know it.
type fence struct {
	mu        sync.Mutex // guards the rest, and is held while observers are called
	deadline  time.Time
	observers []func(time.Time)
}

// extendDeadline counts from when the lease was requested, since it cannot have begun earlier.
func (m *Member) extendDeadline(requested time.Time) {
	m.fence.mu.Lock()
	defer m.fence.mu.Unlock()

	m.fence.deadline = requested.Add(m.settings.Lease - m.clockMargin())
	for _, observe := range m.fence.observers {
		observe(m.fence.deadline)
	}
}

// Observe has a function told, now and at each renewal, until when this member may act.
func (m *Member) Observe(observe func(deadline time.Time)) {
	m.fence.mu.Lock()
	defer m.fence.mu.Unlock()

	m.fence.observers = append(m.fence.observers, observe)
	observe(m.fence.deadline)
}

// InLease reports whether the deadline is still ahead.
func (m *Member) InLease() bool {
	m.fence.mu.Lock()
	defer m.fence.mu.Unlock()
	return time.Until(m.fence.deadline) > 0
}

// LeaseLost is closed when the member has lost its lease, or has been closed.
func (m *Member) LeaseLost() <-chan struct{} { return m.ctx.Done() }

// SwitchoverRequested is closed when an operator has asked for another member to take over.
func (m *Member) SwitchoverRequested() <-chan struct{} { return m.switchoverRequested }

// keepLease renews the leader's lease until it is lost or the member is closed.
func (m *Member) keepLease() {
	requestSwitchover := sync.OnceFunc(func() { close(m.switchoverRequested) })
	wasRenewed := true
	for {
		if err := sleep(m.ctx, m.renewalPeriod()); err != nil {
			return
		}

		requested := time.Now()
		successor, err := m.renewLease()
		if errors.Is(err, ErrLeaseLost) {
			m.cancel(err)
			return
		}

		renewed := err == nil
		if renewed || m.settings.QuorumLoss == "serve" {
			m.extendDeadline(requested)
		}
		if successor != "" && successor != m.name {
			requestSwitchover()
		}
		if renewed != wasRenewed && m.ctx.Err() == nil {
			wasRenewed = renewed
			m.log.Warn("the lease's state has changed",
				"renewed", renewed, "quorum_loss", m.settings.QuorumLoss, "error", err)
		}
	}
}

// renewLease also returns the name of the member that an operator wants to be active, if any.
func (m *Member) renewLease() (successor string, err error) {
	ctx, cancel := context.WithTimeout(m.ctx, m.attemptTimeout())
	defer cancel()

	_, err = m.etcd.KeepAliveOnce(ctx, m.leaderLease)
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return "", ErrLeaseLost
	}
	if err != nil {
		return "", err
	}

	// This read goes through the quorum. A member of etcd that has just ceased to lead it may still renew leases.
	response, err := m.readTogether(ctx, clientv3.OpGet(m.prefix+leaderKey), clientv3.OpGet(m.prefix+successorKey))
	if err != nil {
		return "", err
	}
	if recordAt(response, 0).ModRevision != m.term {
		return "", ErrLeaseLost
	}
	return string(recordAt(response, 1).Value), nil
}
