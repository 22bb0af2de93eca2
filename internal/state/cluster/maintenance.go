package cluster

import (
	"cmp"
	"context"
	"errors"
	"sort"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"
)

const (
	maintenancePeriod = time.Second           // how often etcd's size is read
	shortHistory      = 2 * maintenancePeriod // what is kept once half of the quota is in use
	compactTimeout    = time.Minute
	reclaimTimeout    = 5 * time.Minute
)

// Maintain compacts etcd's history and watches its size, until the context ends. Any number of processes may do that at
// once.
func (c *Client) Maintain(ctx context.Context) {
	m := maintainer{Client: c, lastCompaction: time.Now()}
	warnings := rate.Sometimes{Interval: time.Minute}
	for {
		if err := sleep(ctx, maintenancePeriod); err != nil {
			return
		}
		if err := m.runOnce(ctx); err != nil && ctx.Err() == nil {
			warnings.Do(func() {
				c.log.Error("cannot compact or defragment etcd, which may need its root role", "error", err)
			})
		}
	}
}

// maintainer remembers when etcd was at which revision, since etcd compacts by revision and history is set as a time.
type maintainer struct {
	*Client
	samples        []revisionSample // oldest first
	lastCompaction time.Time
}

type revisionSample struct {
	at       time.Time
	revision int64
}

func (m *maintainer) runOnce(ctx context.Context) error {
	status := m.readStatus(ctx)
	if status.revision == 0 {
		return nil // no member has answered
	}
	m.updateFull(status)
	m.samples = append(m.samples, revisionSample{at: time.Now(), revision: status.revision})

	if status.noSpace {
		return m.reclaimSpace(ctx, status.revision)
	}
	history := m.settings.History
	if status.octetsInUse > int64(m.settings.Quota)/2 {
		history = min(history, shortHistory)
	}
	return m.compactOlderThan(ctx, history)
}

// updateFull has new sessions refused above three quarters of the quota. The rest is for the sessions that there are,
// and for their history until it is compacted.
func (m *maintainer) updateFull(status etcdStatus) {
	full := status.noSpace || status.octetsInUse > int64(m.settings.Quota)/4*3
	wasFull := m.full.Swap(full)
	if full != wasFull {
		m.log.Warn("etcd's size has changed",
			"refusing_new_sessions", full, "octets_in_use", status.octetsInUse, "store.quota", m.settings.Quota)
	}
}

// compactOlderThan compacts at most four times in the length of the history.
func (m *maintainer) compactOlderThan(ctx context.Context, history time.Duration) error {
	expired := sort.Search(len(m.samples), func(i int) bool { return time.Since(m.samples[i].at) < history })
	if expired == 0 || time.Since(m.lastCompaction) < history/4 {
		return nil
	}

	err := m.compact(ctx, m.samples[expired-1].revision)
	m.samples = m.samples[expired:]
	m.lastCompaction = time.Now()
	return err
}

// etcdStatus is the highest of each figure among the members of etcd that answer.
type etcdStatus struct {
	revision    int64
	octetsInUse int64
	noSpace     bool // the alarm is raised, and etcd takes no writes
}

func (c *Client) readStatus(ctx context.Context) (status etcdStatus) {
	for _, endpoint := range c.settings.Endpoints() {
		member, err := c.readMemberStatus(ctx, endpoint)
		if err != nil {
			continue
		}
		status.revision = max(status.revision, member.Header.Revision)
		status.octetsInUse = max(status.octetsInUse, member.DbSizeInUse)
		for _, text := range member.Errors {
			if strings.Contains(text, etcdserverpb.AlarmType_NOSPACE.String()) {
				status.noSpace = true
			}
		}
	}
	return status
}

func (c *Client) readMemberStatus(ctx context.Context, endpoint string) (*clientv3.StatusResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, maintenancePeriod)
	defer cancel()
	return c.etcd.Status(ctx, endpoint)
}

func (c *Client) compact(ctx context.Context, revision int64, options ...clientv3.CompactOption) error {
	ctx, cancel := context.WithTimeout(ctx, compactTimeout)
	defer cancel()

	_, err := c.etcd.Compact(ctx, revision, options...)
	if errors.Is(err, rpctypes.ErrCompacted) { // another process has been quicker
		return nil
	}
	return err
}

// reclaimSpace gets etcd out of the state in which it takes no writes because its file has reached the quota. It frees
// all that it can despite errors, but clears the alarm only if there were none.
func (c *Client) reclaimSpace(ctx context.Context, revision int64) error {
	c.log.Warn("etcd is out of space; compacting and defragmenting it")
	ctx, cancel := context.WithTimeout(ctx, reclaimTimeout)
	defer cancel()

	compactErr := c.compact(ctx, revision, clientv3.WithCompactPhysical())
	defragmentErr := c.defragment(ctx)
	if err := cmp.Or(compactErr, defragmentErr); err != nil {
		return err
	}
	return c.clearNoSpaceAlarms(ctx)
}

// defragment passes over the members that do not answer.
func (c *Client) defragment(ctx context.Context) (firstErr error) {
	for _, endpoint := range c.settings.Endpoints() {
		if _, err := c.readMemberStatus(ctx, endpoint); err != nil {
			continue
		}
		_, err := c.etcd.Defragment(ctx, endpoint)
		firstErr = cmp.Or(firstErr, err)
	}
	return firstErr
}

func (c *Client) clearNoSpaceAlarms(ctx context.Context) (firstErr error) {
	raised, err := c.etcd.AlarmList(ctx)
	if err != nil {
		return err
	}
	for _, alarm := range raised.Alarms {
		if alarm.Alarm == etcdserverpb.AlarmType_NOSPACE {
			_, err := c.etcd.AlarmDisarm(ctx, (*clientv3.AlarmMember)(alarm))
			firstErr = cmp.Or(firstErr, err)
		}
	}
	return firstErr
}
