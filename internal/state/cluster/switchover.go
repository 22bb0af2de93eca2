package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Membership is the names of a group's members.
type Membership struct {
	Active   string   `json:"active"`
	Standbys []string `json:"standbys"` // those that have caught up
}

// Membership reads who the group's members are.
func (m *Member) Membership(ctx context.Context) (Membership, error) {
	standbys := m.prefix + standbyPrefix
	readLeader := clientv3.OpGet(m.prefix + leaderKey)
	readStandbys := clientv3.OpGet(standbys, clientv3.WithPrefix())
	response, err := m.readTogether(ctx, readLeader, readStandbys)
	if err != nil {
		return Membership{}, err
	}

	members := Membership{Active: string(recordAt(response, 0).Value)}
	for _, record := range response.Responses[1].GetResponseRange().Kvs {
		members.Standbys = append(members.Standbys, string(record.Key[len(standbys):]))
	}
	return members, nil
}

var errNoSuccessor = errors.New(
	"a switchover needs an active member and a standby that has caught up: see tollgate status on each")

// Switchover has the group's active member hand over to a standby, and returns the one that has taken over.
func (m *Member) Switchover(ctx context.Context, timeout time.Duration) (string, error) {
	before, err := m.Membership(ctx)
	if err != nil {
		return "", err
	}
	if before.Active == "" || len(before.Standbys) == 0 {
		return "", errNoSuccessor
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	lease, err := m.etcd.Grant(ctx, int64(timeout/time.Second)+1)
	if err != nil {
		return "", err
	}
	m.noticeLease = lease.ID // so that Close withdraws the request
	if _, err := m.etcd.Put(ctx, m.prefix+successorKey, before.Standbys[0], clientv3.WithLease(lease.ID)); err != nil {
		return "", err
	}

	for {
		if err := sleep(ctx, retryPause); err != nil {
			return "", fmt.Errorf("no standby has taken over from %s within %s", before.Active, timeout)
		}
		now, _ := m.Membership(ctx) // a read that fails is made again
		if now.Active != "" && now.Active != before.Active {
			return now.Active, nil
		}
	}
}
