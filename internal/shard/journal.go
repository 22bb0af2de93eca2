package shard

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/store"
)

// The journal's limits, in writes and actions that wait for the disk.
const (
	congestedBacklog = 1 << 15 // new sessions are refused
	maxBacklog       = 1 << 18 // every event waits
)

// A sync costs as much as some dozens of writes. So once groups are this large
// they are spaced out, which makes them larger; a quiet journal commits at once.
const (
	busyGroup  = 32
	busyPeriod = 4 * time.Millisecond
)

// Journal commits the steps of every role in groups: all that has gathered
// during one commit goes into the next. It then runs their actions in order.
type Journal struct {
	store   store.Store
	now     func() mobile.Time
	backlog atomic.Int64

	mu      sync.Mutex
	changed sync.Cond
	waiting Step
	closed  bool
	done    chan struct{}
	err     error
}

// NewJournal returns a journal that is already committing to the store.
func NewJournal(s store.Store) *Journal {
	j := NewStillJournal(s, mobile.Now)
	go j.run()
	return j
}

// NewStillJournal returns a journal for a simulation: it has the given clock, and commits only in Turn.
func NewStillJournal(s store.Store, now func() mobile.Time) *Journal {
	j := &Journal{store: s, now: now, done: make(chan struct{})}
	j.changed.L = &j.mu
	return j
}

// Idle reports whether nothing waits in the journal.
func (j *Journal) Idle() bool { return j.backlog.Load() == 0 }

// Turn commits what waits in a still journal, and returns the actions that are to follow.
func (j *Journal) Turn() ([]func(), error) {
	group := j.waiting
	j.waiting = Step{}
	j.backlog.Store(0)
	return group.Actions, j.store.Commit(group.Writes)
}

// Store returns the store, for reading at start.
func (j *Journal) Store() store.Store { return j.store }

// Congested reports whether new sessions should be refused because the disk is behind or full.
func (j *Journal) Congested() bool { return j.backlog.Load() > congestedBacklog || j.store.Full() }

func (j *Journal) awaitRoom() {
	for j.backlog.Load() > maxBacklog {
		select {
		case <-j.done:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

func (j *Journal) append(step *Step) {
	size := len(step.Writes) + len(step.Actions)
	if size == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.closed {
		j.waiting.Writes = append(j.waiting.Writes, step.Writes...)
		j.waiting.Actions = append(j.waiting.Actions, step.Actions...)
		j.backlog.Add(int64(size))
		j.changed.Signal()
	}
}

func (j *Journal) run() {
	defer close(j.done)
	for group := (Step{}); j.take(&group); {
		began := time.Now()
		if len(group.Writes) > 0 {
			if j.err = j.store.Commit(group.Writes); j.err != nil {
				return
			}
		}
		for _, action := range group.Actions {
			action()
		}
		if j.backlog.Add(-int64(len(group.Writes) + len(group.Actions))); len(group.Writes) >= busyGroup {
			time.Sleep(busyPeriod - time.Since(began))
		}
	}
}

// take waits for work and swaps it for the finished group, whose buffers are reused.
func (j *Journal) take(group *Step) bool {
	clear(group.Writes)
	clear(group.Actions)
	j.mu.Lock()
	defer j.mu.Unlock()
	for len(j.waiting.Writes)+len(j.waiting.Actions) == 0 {
		if j.closed {
			return false
		}
		j.changed.Wait()
	}
	*group, j.waiting = j.waiting, Step{Writes: group.Writes[:0], Actions: group.Actions[:0]}
	return true
}

// Forget deletes a record that belongs to no machine.
func (j *Journal) Forget(key []byte) { j.append(&Step{Writes: []store.Write{{Key: key}}}) }

// Flush waits until all that is in the journal has been committed and acted on.
func (j *Journal) Flush() {
	flushed := make(chan struct{})
	j.append(&Step{Actions: []func(){func() { close(flushed) }}})
	select {
	case <-flushed:
	case <-j.done:
	}
}

// Done is closed when a commit has failed, or after Close. No action runs from then on.
func (j *Journal) Done() <-chan struct{} { return j.done }

// Close commits what is waiting, and returns the error that stopped the journal, if any.
func (j *Journal) Close() error {
	j.mu.Lock()
	j.closed = true
	j.changed.Signal()
	j.mu.Unlock()
	<-j.done
	return j.err
}
