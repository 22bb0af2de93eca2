package cluster

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// putRaw writes outside any group, and returns the revision.
func putRaw(t *testing.T, c *Client) int64 {
	t.Helper()
	response, err := c.etcd.Put(t.Context(), "key", "value")
	must(t, err)
	return response.Header.Revision
}

func TestOnlyHistoryThatIsOldEnoughIsCompacted(t *testing.T) {
	t.Parallel()
	c := ownEtcd(t).connect(t)
	putRaw(t, c)
	old, recent := putRaw(t, c), putRaw(t, c)
	m := maintainer{Client: c, samples: []revisionSample{
		{at: time.Now().Add(-2 * c.settings.History), revision: old},
		{at: time.Now(), revision: recent},
	}}
	waitUntil(t, "etcd has answered in time", func() bool {
		must(t, m.runOnce(t.Context()))
		return !m.lastCompaction.IsZero()
	})

	if _, err := c.get(t.Context(), "key", clientv3.WithRev(old-1)); !errors.Is(err, rpctypes.ErrCompacted) {
		t.Errorf("reading before the old revision: %v", err)
	}
	if _, err := c.get(t.Context(), "key", clientv3.WithRev(old)); err != nil {
		t.Errorf("reading at the old revision: %v", err)
	}
	if err := c.compact(t.Context(), old); err != nil {
		t.Errorf("compacting what another has compacted: %v", err)
	}
}

func TestAStandbyThatCompactionHasOvertakenMustStartAfresh(t *testing.T) {
	t.Parallel()
	c := ownEtcd(t).connect(t)
	active := activate(t, c, "active")
	standby := load(t, c, "standby")
	standby.stopWatching()
	waitUntil(t, "the watch has ended", func() bool {
		_, open := <-standby.changes
		return !open
	})
	commit(t, active, put("key", "missed"))
	must(t, c.compact(t.Context(), putRaw(t, c)))

	if err := receive(t, "Follow to end", follow(t, standby, Follower{})); !errors.Is(err, ErrBehind) {
		t.Errorf("Follow returned %v", err)
	}
}

func TestNewSessionsAreRefusedAboveThreeQuartersOfTheQuota(t *testing.T) {
	c := commonEtcd.connect(t)
	c.settings.Quota = 4000
	m := maintainer{Client: c}
	for status, want := range map[etcdStatus]bool{
		{octetsInUse: 3000}: false,
		{octetsInUse: 3001}: true,
		{noSpace: true}:     true,
	} {
		m.updateFull(status)
		if c.Join("pgw", "a").Full() != want || c.Shared("realm").Full() != want {
			t.Errorf("with %+v, full is not %t", status, want)
		}
	}
}

func TestAnEtcdThatIsOutOfSpaceTakesWritesAgain(t *testing.T) {
	t.Parallel()
	c := ownEtcd(t, "--quota-backend-bytes=2000000").connect(t)
	value := strings.Repeat("x", 100<<10)
	waitUntil(t, "etcd is out of space", func() bool {
		_, err := c.etcd.Put(t.Context(), "key", value)
		return errors.Is(err, rpctypes.ErrNoSpace)
	})

	var running sync.WaitGroup
	running.Go(func() { c.Maintain(t.Context()) })
	t.Cleanup(running.Wait)
	waitUntil(t, "etcd takes a write", func() bool {
		_, err := c.etcd.Put(t.Context(), "key", "small")
		return err == nil
	})
}
