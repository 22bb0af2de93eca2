package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"
)

// upkeepPeriod is how often etcd's size is looked at.
const upkeepPeriod = time.Second

type milestone struct {
	at       time.Time
	revision int64
}

// Upkeep compacts etcd's history and watches its size, until the context ends. Any number of processes may do that at once.
func (c *Client) Upkeep(ctx context.Context) {
	var milestones []milestone
	complaints := rate.Sometimes{Interval: time.Minute}
	for compacted := time.Now(); pause(ctx, upkeepPeriod); {
		revision, inUse, alarmed := c.measure(ctx)
		if revision == 0 {
			continue
		}
		// The rest is for the sessions that there are, and for their history until it is compacted.
		if full := alarmed || inUse > int64(c.settings.Quota)/4*3; c.full.Swap(full) != full {
			c.log.Warn("etcd's size has changed", "refusing_new_sessions", full, "octets_in_use", inUse, "store.quota", c.settings.Quota)
		}
		history := c.settings.History
		if inUse > int64(c.settings.Quota)/2 {
			history = min(history, 2*upkeepPeriod)
		}
		milestones = append(milestones, milestone{time.Now(), revision})
		old := sort.Search(len(milestones), func(i int) bool { return time.Since(milestones[i].at) < history })
		var err error
		if alarmed {
			err = c.makeRoom(ctx, revision)
		} else if old > 0 && time.Since(compacted) >= history/4 {
			err, milestones, compacted = c.compact(ctx, milestones[old-1].revision), milestones[old:], time.Now()
		}
		if err != nil && ctx.Err() == nil {
			complaints.Do(func() { c.log.Error("cannot compact or defragment etcd, which may need its root role", "error", err) })
		}
	}
}

// measure asks each member of etcd that answers.
func (c *Client) measure(ctx context.Context) (revision, inUse int64, alarmed bool) {
	for _, endpoint := range c.settings.Endpoints() {
		if status, err := c.measureOne(ctx, endpoint); err == nil {
			revision, inUse = max(revision, status.Header.Revision), max(inUse, status.DbSizeInUse)
			alarmed = alarmed || slices.ContainsFunc(status.Errors, func(text string) bool { return strings.Contains(text, etcdserverpb.AlarmType_NOSPACE.String()) })
		}
	}
	return revision, inUse, alarmed
}

func (c *Client) compact(ctx context.Context, revision int64, options ...clientv3.CompactOption) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if _, err := c.etcd.Compact(ctx, revision, options...); !errors.Is(err, rpctypes.ErrCompacted) { // as when another has been quicker
		return err
	}
	return nil
}

// makeRoom gets etcd out of the state in which it takes no writes because its file has reached the quota.
func (c *Client) makeRoom(ctx context.Context, revision int64) error {
	c.log.Warn("etcd is out of space; compacting and defragmenting it")
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	err := c.compact(ctx, revision, clientv3.WithCompactPhysical())
	for _, endpoint := range c.settings.Endpoints() {
		if _, unreachable := c.measureOne(ctx, endpoint); unreachable == nil {
			_, failure := c.etcd.Defragment(ctx, endpoint)
			err = cmp.Or(err, failure)
		}
	}
	alarms, failure := c.etcd.AlarmList(ctx)
	if err = cmp.Or(err, failure); err != nil {
		return err
	}
	for _, alarm := range alarms.Alarms {
		if alarm.Alarm == etcdserverpb.AlarmType_NOSPACE {
			_, failure := c.etcd.AlarmDisarm(ctx, (*clientv3.AlarmMember)(alarm))
			err = cmp.Or(err, failure)
		}
	}
	return err
}

func (c *Client) measureOne(ctx context.Context, endpoint string) (*clientv3.StatusResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, upkeepPeriod)
	defer cancel()
	return c.etcd.Status(ctx, endpoint)
}
