package shard

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// The journal's limits, in writes and actions that wait for the disk.
const (
	congestedBacklog = 1 << 15 // new sessions are refused
	maxBacklog       = 1 << 18 // every event waits
)

// A group takes no further step once it has this much, so that it fits one transaction of any store.
const (
	groupWrites = 2048
	groupOctets = 768 << 10
)

const (
	// A sync costs as much as some dozens of writes. So each write of a group
	// holds the next one back a little, which makes it larger; a quiet journal commits at once.
	pausePerWrite = 10 * time.Microsecond
	shortestPause = time.Millisecond
	longestPause  = 4 * time.Millisecond
	// leisure is how long deletions that no action waits for may wait for company. A crash only brings their records back.
	leisure = 50 * time.Millisecond
)

// Journal commits the steps of every role in groups: all that has gathered
// during one commit goes into the next. It then runs their actions in order.
type Journal struct {
	store   *store.Interned
	now     func() mobile.Time
	still   bool
	backlog atomic.Int64
	flushes atomic.Pointer[func()]

	mu      sync.Mutex
	waiting []*Step // groups, of which the last takes more
	spare   *Step
	urgent  bool
	memos   []memoKey
	closed  bool

	wake chan struct{}
	done chan struct{}
	err  error
}

// NewJournal returns a journal that is already committing to the store.
func NewJournal(s store.Store) *Journal {
	j := NewManualJournal(s, mobile.Now)
	j.still = false
	go j.run()
	return j
}

// NewManualJournal returns a journal for a simulation: it has the given clock, and commits only in Turn.
func NewManualJournal(s store.Store, now func() mobile.Time) *Journal {
	return &Journal{store: &store.Interned{Store: s}, now: now, still: true, wake: make(chan struct{}, 1), done: make(chan struct{})}
}

// Now reads the journal's clock.
func (j *Journal) Now() mobile.Time { return j.now() }

// Idle reports whether nothing waits in the journal.
func (j *Journal) Idle() bool { return j.backlog.Load() == 0 }

// Commit commits what waits in a still journal, and returns the actions that are to follow.
func (j *Journal) Commit() (actions []func(), err error) {
	for _, group := range j.waiting {
		j.fileMemos(group)
		actions, err = append(actions, group.Actions...), cmp.Or(err, j.store.Commit(group.Writes))
		group.reset()
		j.spare = group
	}
	j.waiting = j.waiting[:0]
	j.backlog.Store(0)
	return actions, err
}

// Store returns the store, for reading at start.
func (j *Journal) Store() store.Store { return j.store }

// Intern loads the store's glossary, and adds terms to it.
func (j *Journal) Intern(terms ...string) error { return j.store.Intern(terms...) }

// AfterActions sets what is called after each group's actions, to send what they have queued.
func (j *Journal) AfterActions(flush func()) { j.flushes.Store(&flush) }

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
	if step.size() == 0 { // a memo comes with an action
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		return
	}
	last := len(j.waiting) - 1
	if last < 0 || len(j.waiting[last].Writes) >= groupWrites || len(j.waiting[last].room)+len(j.waiting[last].memos) >= groupOctets {
		if j.spare == nil {
			j.spare = new(Step)
		}
		j.waiting, j.spare, last = append(j.waiting, j.spare), nil, last+1
	}
	group := j.waiting[last]
	pressing := len(step.Actions) > 0 || last > 0
	for _, write := range step.Writes {
		group.Put(write.Key, write.Value)
		pressing = pressing || write.Value != nil
	}
	group.Actions, group.memos = append(group.Actions, step.Actions...), append(group.memos, step.memos...)
	if j.backlog.Add(int64(step.size())); pressing {
		j.hurry()
	}
}

func (j *Journal) hurry() {
	if !j.urgent {
		j.urgent = true
		select {
		case j.wake <- struct{}{}:
		default:
		}
	}
}

func (j *Journal) run() {
	defer close(j.done)
	for ticks := time.Tick(leisure); j.err == nil; {
		select {
		case <-j.wake:
		case <-ticks:
		}
		if group, behind, closed := j.take(); group != nil {
			j.err = j.commit(group, !behind)
		} else if closed {
			return
		}
	}
}

// take returns the oldest group, if any, and whether there is more to do at once.
func (j *Journal) take() (group *Step, behind, closed bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) > 0 {
		group = j.waiting[0]
		j.waiting = slices.Delete(j.waiting, 0, 1)
	}
	if j.urgent = false; len(j.waiting) > 0 || j.closed {
		j.hurry()
	}
	return group, j.urgent, j.closed
}

func (j *Journal) commit(group *Step, mayPause bool) error {
	began, size := time.Now(), group.size()
	if j.fileMemos(group); len(group.Writes) > 0 {
		if err := j.store.Commit(group.Writes); err != nil {
			return err
		}
	}
	for _, action := range group.Actions {
		action()
	}
	if flush := j.flushes.Load(); flush != nil {
		(*flush)()
	}
	pause := min(time.Duration(len(group.Writes))*pausePerWrite, longestPause)
	group.reset()
	j.mu.Lock()
	j.spare = group
	j.mu.Unlock()
	if j.backlog.Add(-int64(size)); mayPause && pause >= shortestPause {
		time.Sleep(pause - time.Since(began))
	}
	return nil
}

// Forget deletes a record that belongs to no machine.
func (j *Journal) Forget(key []byte) { j.append(&Step{Writes: []store.Write{{Key: key}}}) }

// Flush waits until all that is in the journal has been committed and acted on.
func (j *Journal) Flush() {
	// The second action runs after whatever follows the first one's group.
	for range 2 {
		flushed := make(chan struct{})
		j.append(&Step{Actions: []func(){func() { close(flushed) }}})
		select {
		case <-flushed:
		case <-j.done:
		}
	}
}

// Done is closed when a commit has failed, or after Close. No action runs from then on.
func (j *Journal) Done() <-chan struct{} { return j.done }

// Close commits what is waiting, and returns the error that stopped the journal, if any.
func (j *Journal) Close() error {
	j.mu.Lock()
	j.closed, j.urgent = true, false
	j.hurry()
	j.mu.Unlock()
	<-j.done
	return j.err
}
