package shard

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

type sleeper struct {
	Timer
	at mobile.Time
}

func TestTimersWakeInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var timers Timers[*sleeper]
		sleepers := make([]sleeper, 20)
		for range rapid.IntRange(0, 100).Draw(t, "changes") {
			s := &sleepers[rapid.IntRange(0, len(sleepers)-1).Draw(t, "who")]
			s.at = mobile.Time(rapid.IntRange(0, 30).Draw(t, "when"))
			timers.Set(s, s.at)
		}
		var want, got []mobile.Time
		for _, s := range sleepers {
			if s.at.Due(20) {
				want = append(want, s.at)
			}
		}
		for s := range timers.Due(20) {
			got = append(got, s.at)
		}
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Fatalf("woke %v, want %v", got, want)
		}
	})
}

// gatedStore commits only when told how that went.
type gatedStore struct {
	store.Memory
	outcomes chan error
	batches  []int
}

func (s *gatedStore) Commit(writes []store.Write) error {
	s.batches = append(s.batches, len(writes))
	return <-s.outcomes
}

func TestActionsWaitForTheirCommitAndCommitsAreGrouped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &gatedStore{outcomes: make(chan error)}
		journal := NewJournal(disk)
		var sent []int
		submit := func(n int) {
			var step Step
			step.Put([]byte{1}, []byte{2})
			step.Then(func() { sent = append(sent, n) })
			journal.append(&step)
			synctest.Wait()
		}
		for n := range 3 {
			submit(n)
		}
		if len(sent) > 0 {
			t.Fatalf("sent %v before anything was durable", sent)
		}
		disk.outcomes <- nil
		disk.outcomes <- nil
		synctest.Wait()
		submit(3)
		disk.outcomes <- io.ErrShortWrite
		if err := journal.Close(); !errors.Is(err, io.ErrShortWrite) || !slices.Equal(sent, []int{0, 1, 2}) || !slices.Equal(disk.batches, []int{1, 2, 1}) {
			t.Fatalf("sent %v in batches of %v, then %v", sent, disk.batches, err)
		}
	})
}

func TestASlowDiskCongestsTheJournal(t *testing.T) {
	disk := &gatedStore{outcomes: make(chan error)}
	journal := NewJournal(disk)
	journal.append(&Step{Writes: make([]store.Write, congestedBacklog+1)})
	if !journal.Congested() {
		t.Error("not congested")
	}
	close(disk.outcomes)
	if err := journal.Close(); err != nil || journal.Congested() {
		t.Errorf("still congested: %v", err)
	}
}
