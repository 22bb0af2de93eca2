package shard

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// gatedStore finishes a commit only when it is given the outcome.
type gatedStore struct {
	store.Memory
	outcomes chan error
	batches  []int
}

func (s *gatedStore) Commit(writes []store.Write) error {
	s.batches = append(s.batches, len(writes))
	return <-s.outcomes
}

// records returns all that a store has.
func records(t *testing.T, s store.Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	err := s.Scan(nil, func(key, value []byte) error {
		all[string(key)] = string(value)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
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
		<-journal.Done()
		if err := journal.Close(); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("the journal stopped with %v", err)
		}
		if !slices.Equal(sent, []int{0, 1, 2}) || !slices.Equal(disk.batches, []int{1, 2, 1}) {
			t.Errorf("sent %v in batches of %v", sent, disk.batches)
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

func TestAFullJournalHoldsEventsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &gatedStore{outcomes: make(chan error)}
		journal := NewJournal(disk)
		journal.append(&Step{Writes: make([]store.Write, maxBacklog+1)})
		handled := make(chan struct{}, 1)
		go newTestGroup(journal).Do(0, func(*testMachine, *Step) { handled <- struct{}{} })

		time.Sleep(time.Second)
		if len(handled) > 0 {
			t.Error("an event was handled while the journal was full")
		}

		close(disk.outcomes)
		<-handled
		if err := journal.Close(); err != nil {
			t.Error(err)
		}
	})
}

func TestAStepIsNeverSplitBetweenBatches(t *testing.T) {
	disk := &gatedStore{outcomes: make(chan error)}
	close(disk.outcomes)
	journal := NewManualJournal(disk, new(clock).read)
	for _, writes := range []int{batchWrites - 1, 3, 5} {
		journal.append(&Step{Writes: make([]store.Write, writes)})
	}

	commit(t, journal)
	if want := []int{batchWrites + 2, 5}; !slices.Equal(disk.batches, want) {
		t.Errorf("batches of %v, want %v", disk.batches, want)
	}
}

func TestADeletionAloneWaitsToShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := new(store.Memory)
		_ = disk.Commit([]store.Write{{Key: []byte("key"), Value: []byte("value")}})
		journal := NewJournal(disk)
		defer journal.Close()

		journal.Delete([]byte("key"))
		synctest.Wait()
		if len(records(t, disk)) != 1 || journal.IsEmpty() {
			t.Error("the deletion had a commit to itself at once")
		}

		time.Sleep(maxDeleteDelay)
		synctest.Wait()
		if len(records(t, disk)) != 0 || !journal.IsEmpty() {
			t.Error("the deletion is still waiting")
		}
	})
}

func TestFlushWaitsUntilQueuedMessagesAreSent(t *testing.T) {
	journal := NewJournal(new(store.Memory))
	defer journal.Close()
	queued := 0
	sent := make(chan int, 1)
	journal.AfterActions(func() {
		if queued > 0 {
			sent <- queued
			queued = 0
		}
	})

	journal.append(&Step{Actions: []func(){func() { queued++ }}})
	journal.Flush()
	if len(sent) != 1 {
		t.Error("Flush returned before the message was sent")
	}
}
