package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// load returns a member of the group "pgw" that has copied the data.
func load(t *testing.T, c *Client, name string) *Member {
	t.Helper()
	m := c.Join("pgw", name)
	t.Cleanup(func() { _ = m.Close() })
	must(t, m.Load(t.Context()))
	return m
}

func wins(t *testing.T, m *Member) bool {
	t.Helper()
	won, err := m.Campaign(t.Context())
	must(t, err)
	return won
}

func activate(t *testing.T, c *Client, name string) *Member {
	t.Helper()
	m := load(t, c, name)
	if !wins(t, m) {
		t.Fatalf("%s has not become active", name)
	}
	return m
}

// follow runs Follow in the background, and returns where its result will be.
func follow(t *testing.T, m *Member, f Follower) <-chan error {
	if f.Changed == nil {
		f.Changed = func(store.Write) error { return nil }
	}
	result := make(chan error, 1)
	var running sync.WaitGroup
	running.Go(func() { result <- m.Follow(t.Context(), f) })
	t.Cleanup(running.Wait)
	return result
}

func put(key, value string) store.Write { return store.Write{Key: []byte(key), Value: []byte(value)} }

func remove(key string) store.Write { return store.Write{Key: []byte(key)} }

func commit(t *testing.T, m *Member, writes ...store.Write) {
	t.Helper()
	must(t, m.Commit(writes))
}

func scan(t *testing.T, m *Member, prefix string) map[string]string {
	t.Helper()
	records := map[string]string{}
	must(t, m.Scan([]byte(prefix), func(key, value []byte) error {
		records[string(key)] = string(value)
		return nil
	}))
	return records
}

func expectRecords(t *testing.T, m *Member, want map[string]string) {
	t.Helper()
	if got := scan(t, m, ""); !maps.Equal(got, want) {
		t.Errorf("%s has %q, want %q", m.Name(), got, want)
	}
}

func TestOnlyOneMemberIsActiveAndOnlyItCanWrite(t *testing.T) {
	c := commonEtcd.connect(t)
	first := load(t, c, "first")
	second := load(t, c, "second") // which also sees a group without a leader
	if !wins(t, first) {
		t.Fatal("the first has lost")
	}
	if wins(t, second) || wins(t, load(t, c, "third")) {
		t.Fatal("two members are active")
	}

	if second.Commit([]store.Write{put("key", "value")}) == nil || second.InLease() {
		t.Error("a standby may act")
	}
	if previous, own := first.Terms(); previous != 0 || own == 0 || !first.InLease() {
		t.Errorf("the first has term %d after %d", own, previous)
	}
}

func TestTheKeysOfAGroup(t *testing.T) {
	c := commonEtcd.connect(t)
	commit(t, activate(t, c, "a"), put("key", "value"))

	got := map[string]string{}
	must(t, c.scan(t.Context(), keyRange{prefix: c.settings.Prefix}, func(key string, value []byte) error {
		got[key] = string(value)
		return nil
	}))
	want := map[string]string{
		"groups/pgw/leader":   "a",
		"groups/pgw/term":     "a",
		"groups/pgw/serial":   "",
		"groups/pgw/data/key": "value",
	}
	if !maps.Equal(got, want) {
		t.Errorf("etcd has %q, want %q", got, want)
	}
}

func TestTheLastWriteOfAKeyInACommitCounts(t *testing.T) {
	m := activate(t, commonEtcd.connect(t), "a")
	commit(t, m, put("k1", "old"), put("k2", "old"), remove("k3"), put("k1", "new"), remove("k2"), put("k3", "new"))

	want := map[string]string{"k1": "new", "k3": "new"}
	expectRecords(t, m, want)
	m.DropMirror()
	expectRecords(t, m, want)
	if got := scan(t, m, "k3"); !maps.Equal(got, map[string]string{"k3": "new"}) {
		t.Errorf("under k3 there is %q", got)
	}
}

func TestCommitsAndScansBeyondTheLimitsOfOneRequest(t *testing.T) {
	m := activate(t, commonEtcd.connect(t), "a")
	m.DropMirror()
	want := map[string]string{}
	for n := range scanPageSize + 1 {
		want[fmt.Sprint("small", n)] = "x"
	}
	for n := range 4 {
		want[fmt.Sprint("large", n)] = strings.Repeat("x", 500<<10)
	}

	var writes []store.Write
	for _, key := range slices.Sorted(maps.Keys(want)) {
		writes = append(writes, put(key, want[key]))
	}
	commit(t, m, writes...)
	if got := scan(t, m, ""); !maps.Equal(got, want) {
		t.Errorf("read %d records of %d", len(got), len(want))
	}
}

func TestACommitWhoseResponseWasLostIsNotAppliedAgain(t *testing.T) {
	m := activate(t, commonEtcd.connect(t), "a")
	m.DropMirror()
	before := m.serial
	commit(t, m, put("key", "first attempt"))

	m.serial = before
	commit(t, m, put("key", "second attempt"))
	commit(t, m, put("next", "commit"))
	expectRecords(t, m, map[string]string{"key": "first attempt", "next": "commit"})
}

func TestAStandbyTakesOverWithEveryWrite(t *testing.T) {
	c := commonEtcd.connect(t)
	active := activate(t, c, "active")
	commit(t, active, put("g1", "loaded"), put("m1", "loaded"), put("m2", "loaded"))

	standby := load(t, c, "standby")
	var changes []string
	result := follow(t, standby, Follower{Unmirrored: 'g', Changed: func(write store.Write) error {
		changes = append(changes, fmt.Sprintf("%s=%s", write.Key, write.Value))
		return nil
	}})
	commit(t, active, put("g2", "watched"), remove("m2"), put("m3", "watched"))
	must(t, active.Close())
	must(t, receive(t, "the takeover", result))

	if want := []string{"g1=loaded", "g2=watched", "m2=", "m3=watched"}; !slices.Equal(changes, want) {
		t.Errorf("the follower was told %q, want %q", changes, want)
	}
	expectRecords(t, standby, map[string]string{"m1": "loaded", "m3": "watched"})
	_, oldTerm := active.Terms()
	if previous, own := standby.Terms(); previous != oldTerm || own <= oldTerm {
		t.Errorf("term %d after %d, but the old one was %d", own, previous, oldTerm)
	}
	commit(t, standby, put("m4", "its own"))
}

func TestAMemberThatHasMissedAWriteCannotTakeOver(t *testing.T) {
	c := commonEtcd.connect(t)
	dead := activate(t, c, "a")
	restarted := load(t, c, "a")
	commit(t, dead, put("key", "late"))
	if wins(t, restarted) {
		t.Fatal("it took over without the last write")
	}

	must(t, receive(t, "the takeover", follow(t, restarted, Follower{})))
	expectRecords(t, restarted, map[string]string{"key": "late"})
}

func TestAReplacedMemberCannotWrite(t *testing.T) {
	c := commonEtcd.connect(t)
	old := activate(t, c, "a")
	restarted := activate(t, c, "a") // which need not wait for the lease of its own name

	if err := old.Commit([]store.Write{put("key", "stale")}); !errors.Is(err, ErrLeaseLost) {
		t.Errorf("the old member's commit returned %v", err)
	}
	receive(t, "the old member to notice", old.LeaseLost())
	restarted.DropMirror()
	expectRecords(t, restarted, nil)
}

func TestAMemberNoticesALostLeaseWithoutWriting(t *testing.T) {
	t.Parallel()
	c := commonEtcd.connect(t)
	m := activate(t, c, "a")
	_, err := c.etcd.Revoke(t.Context(), m.leaderLease)
	must(t, err)

	receive(t, "the member to notice", m.LeaseLost())
	if cause := context.Cause(m.ctx); !errors.Is(cause, ErrLeaseLost) {
		t.Errorf("it ended with %v", cause)
	}
}

func TestEachRenewalMovesTheDeadlineButNotPastTheLease(t *testing.T) {
	t.Parallel()
	c := commonEtcd.connect(t)
	deadlines := make(chan time.Time, 100)
	activate(t, c, "a").Observe(func(deadline time.Time) { deadlines <- deadline })

	first := receive(t, "the first deadline", deadlines)
	second := receive(t, "a renewal", deadlines)
	if !second.After(first) || time.Until(second) > c.settings.Lease*19/20 {
		t.Errorf("the deadline went from %v to %v", first, second)
	}
}

func TestAFollowersErrorEndsFollowAfterTheWholeCommit(t *testing.T) {
	c := commonEtcd.connect(t)
	active := activate(t, c, "active")
	standby := load(t, c, "standby")
	result := follow(t, standby, Follower{Changed: func(store.Write) error { return io.ErrClosedPipe }})

	commit(t, active, put("k1", "x"), put("k2", "x"))
	if err := receive(t, "Follow to end", result); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("Follow returned %v", err)
	}
	expectRecords(t, standby, map[string]string{"k1": "x", "k2": "x"})
}

func TestImportedDataHasNoPreviousTerm(t *testing.T) {
	c := commonEtcd.connect(t)
	importer := activate(t, c, "importer")
	must(t, importer.ClearTerm())
	must(t, importer.Close())

	if previous, _ := activate(t, c, "a").Terms(); previous != 0 {
		t.Errorf("the previous term is %d", previous)
	}
}

func TestASwitchoverGoesToTheStandbyThatIsReady(t *testing.T) {
	t.Parallel()
	c := commonEtcd.connect(t)
	active := activate(t, c, "active")
	operator := c.Join("pgw", "")
	defer operator.Close()
	if _, err := operator.Switchover(t.Context(), testTimeout); !errors.Is(err, errNoSuccessor) {
		t.Errorf("without a standby: %v", err)
	}

	follow(t, load(t, c, "not ready"), Follower{})
	ready := load(t, c, "ready")
	result := follow(t, ready, Follower{Ready: true})
	waitUntil(t, "the standby is listed", ready.IsReadyStandby)
	members, err := operator.Membership(t.Context())
	if err != nil || members.Active != "active" || !slices.Equal(members.Standbys, []string{"ready"}) {
		t.Errorf("the members are %+v: %v", members, err)
	}

	go func() {
		select {
		case <-active.SwitchoverRequested():
			_ = active.Close()
		case <-t.Context().Done():
		}
	}()
	if successor, err := operator.Switchover(t.Context(), testTimeout); err != nil || successor != "ready" {
		t.Fatalf("%q has taken over: %v", successor, err)
	}
	must(t, receive(t, "the takeover", result))
}

func TestWithoutEtcdTheDeadlineMovesOnlyIfQuorumLossIsServe(t *testing.T) {
	t.Parallel()
	server := ownEtcd(t)
	members := map[string]*Member{}
	for _, quorumLoss := range []string{"stop", "serve"} {
		c := server.connect(t)
		c.settings.Lease = 3 * time.Second
		c.settings.QuorumLoss = quorumLoss
		members[quorumLoss] = activate(t, c, "a")
	}
	server.stop()
	lastPossible := time.Now().Add(3 * time.Second)
	moved := make(chan struct{}, 100)
	members["serve"].Observe(func(deadline time.Time) {
		if deadline.After(lastPossible) {
			moved <- struct{}{}
		}
	})

	waitUntil(t, "the deadline of stop has passed", func() bool { return !members["stop"].InLease() })
	receive(t, "the deadline of serve to move", moved)
	for _, m := range members {
		m.cancel(nil)
		m.workers.Wait()
		m.leaderLease = clientv3.NoLease // so that Close does not wait for etcd to revoke it
	}
}

func TestAStoppingMemberGivesUpACommit(t *testing.T) {
	c := commonEtcd.connect(t)
	must(t, c.Close())
	c.settings.Lease = 40 * time.Millisecond // which sets the timeouts
	m := c.Join("pgw", "a")
	m.term = 1

	m.BeginShutdown()
	err := m.Commit([]store.Write{put("key", "value")})
	if err == nil || !strings.Contains(err.Error(), "cannot write to etcd") {
		t.Errorf("the commit returned %v", err)
	}
}
