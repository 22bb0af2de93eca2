package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func (m *Member) leaseSeconds() int64          { return int64(m.settings.Lease / time.Second) }
func (m *Member) renewalPeriod() time.Duration { return m.settings.Lease / 12 }
func (m *Member) attemptTime() time.Duration   { return m.settings.Lease / 4 }

// fence is the time until which no other member can be active, and who wants to know it.
type fence struct {
	mu        sync.Mutex
	deadline  time.Time
	observers []func(time.Time)
}

// renewed moves the deadline. The lease began no earlier than it was asked for; the margin is for clocks that differ in rate or are coarse.
func (m *Member) renewed(asked time.Time) {
	f := &m.fence
	f.mu.Lock()
	defer f.mu.Unlock()
	f.deadline = asked.Add(m.settings.Lease - m.settings.Lease/20)
	for _, observe := range f.observers {
		observe(f.deadline)
	}
}

// Observe has a function told, now and at each renewal, until when this member may act.
func (m *Member) Observe(observe func(deadline time.Time)) {
	f := &m.fence
	f.mu.Lock()
	defer f.mu.Unlock()
	f.observers = append(f.observers, observe)
	observe(f.deadline)
}

// InLease reports whether the deadline is still ahead.
func (m *Member) InLease() bool {
	m.fence.mu.Lock()
	defer m.fence.mu.Unlock()
	return time.Until(m.fence.deadline) > 0
}

// Deposed is closed when the member has lost its lease.
func (m *Member) Deposed() <-chan struct{} { return m.life.Done() }

// Relieved is closed when an operator has asked for another member to take over.
func (m *Member) Relieved() <-chan struct{} { return m.relieved }

func (m *Member) keepLease() {
	relieve, away := sync.OnceFunc(func() { close(m.relieved) }), false
	for pause(m.life, m.renewalPeriod()) {
		asked := time.Now()
		successor, err := m.renew()
		if errors.Is(err, ErrDeposed) {
			m.end(err)
			return
		}
		if err == nil || m.settings.QuorumLoss == "serve" {
			m.renewed(asked)
		}
		if successor != "" && successor != m.name {
			relieve()
		}
		if (err != nil) != away && m.life.Err() == nil {
			away = err != nil
			m.log.Warn("the lease's standing has changed", "renewed", !away, "quorum_loss", m.settings.QuorumLoss, "error", err)
		}
	}
}

// renew also reads the leader key through the quorum, because a member of etcd that has just been deposed may still renew leases.
func (m *Member) renew() (successor string, err error) {
	ctx, cancel := context.WithTimeout(m.life, m.attemptTime())
	defer cancel()
	if _, err := m.etcd.KeepAliveOnce(ctx, m.lease); errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return "", ErrDeposed
	} else if err != nil {
		return "", err
	}
	response, err := m.transact(ctx, nil, []clientv3.Op{clientv3.OpGet(m.group + leaderKey), clientv3.OpGet(m.group + successorKey)})
	if err != nil {
		return "", err
	} else if found(response, 0).ModRevision != m.term {
		return "", ErrDeposed
	}
	return string(found(response, 1).Value), nil
}

// Roll is who a group has.
type Roll struct {
	Active   string   `json:"active"`
	Standbys []string `json:"standbys"`
}

// Roll reads the group's members.
func (m *Member) Roll(ctx context.Context) (roll Roll, err error) {
	standbys := m.group + standbyPrefix
	response, err := m.transact(ctx, nil, []clientv3.Op{clientv3.OpGet(m.group + leaderKey), clientv3.OpGet(standbys, clientv3.WithPrefix())})
	if err != nil {
		return roll, err
	}
	roll.Active = string(found(response, 0).Value)
	for _, record := range response.Responses[1].GetResponseRange().Kvs {
		roll.Standbys = append(roll.Standbys, string(record.Key[len(standbys):]))
	}
	return roll, nil
}

// Switchover has the group's active member hand over to a standby, and returns the one that has taken over.
func (m *Member) Switchover(ctx context.Context, limit time.Duration) (string, error) {
	before, err := m.Roll(ctx)
	if err != nil || before.Active == "" || len(before.Standbys) == 0 {
		return "", cmp.Or(err, errors.New("a switchover needs an active member and a standby that has caught up: see tollgate status on each"))
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	granted, err := m.etcd.Grant(ctx, int64(limit/time.Second)+1)
	if err == nil {
		m.presence = granted.ID // so that Close withdraws the request
		_, err = m.etcd.Put(ctx, m.group+successorKey, before.Standbys[0], clientv3.WithLease(granted.ID))
	}
	for err == nil && pause(ctx, retryPause) {
		if now, _ := m.Roll(ctx); now.Active != "" && now.Active != before.Active {
			return now.Active, nil
		}
	}
	return "", cmp.Or(err, fmt.Errorf("no standby has taken over from %s within %s", before.Active, limit))
}
