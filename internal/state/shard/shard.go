// Package shard is the runtime of every role. A role is a state machine for
// each shard of its subscribers. The runtime calls a machine under that
// shard's lock with an event and a Step; the machine notes in the Step what to
// store and what to do after that. Nothing leaves before it is durable.
package shard

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Count is the number of shards. It is part of the stored format.
const Count = 64

// Index numbers a shard.
type Index = uint8

// Of returns the shard of a subscriber. The hash (FNV-1a) is part of the stored format.
func Of[Text ~string](subscriber Text) Index {
	hash := uint32(2166136261)
	for i := range len(subscriber) {
		hash = (hash ^ uint32(subscriber[i])) * 16777619
	}
	return Index(hash >> 16 % Count)
}

// Machine is one shard of a role. It reads no clock and starts no goroutine.
type Machine interface {
	// Restore loads the shard's records, before any other call.
	Restore(*Step, store.Store) error
	// NextWake says when Wake is next due, or zero.
	NextWake() mobile.Time
	// Wake handles some of what is due, and is called again for the rest.
	Wake(*Step)
}

// Group runs the machines of one role.
type Group[M Machine] struct {
	journal *Journal
	shards  [Count]locked[M]
}

type locked[M Machine] struct {
	mu       sync.Mutex
	machine  M
	step     Step
	nextWake atomic.Int64
}

// NewGroup makes a machine for each shard.
func NewGroup[M Machine](journal *Journal, newMachine func(Index) M) *Group[M] {
	g := &Group[M]{journal: journal}
	for i := range g.shards {
		g.shards[i].machine, g.shards[i].step.glossary = newMachine(Index(i)), &journal.store.StringTable
	}
	return g
}

// Do gives one event to one shard. It waits while the journal is full, which
// pushes back on whoever reads from the network.
func (g *Group[M]) Do(index Index, event func(M, *Step)) {
	g.journal.awaitRoom()
	s := &g.shards[index%Count]
	s.mu.Lock()
	defer s.mu.Unlock()
	s.step.Now = g.journal.now()
	event(s.machine, &s.step)
	s.nextWake.Store(int64(s.machine.NextWake()))
	g.journal.append(&s.step)
	s.step.reset()
}

// Each gives one event to every shard in turn.
func (g *Group[M]) Each(event func(M, *Step)) {
	for i := range Index(Count) {
		g.Do(i, event)
	}
}

// Restore loads every shard, on all processors unless this is a simulation.
func (g *Group[M]) Restore() error {
	var workers sync.WaitGroup
	var next atomic.Int32
	var failures [Count]error
	for worker := 0; worker == 0 || worker < runtime.GOMAXPROCS(0) && !g.journal.still; worker++ {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < Count; i = next.Add(1) - 1 {
				g.Do(Index(i), func(m M, step *Step) { failures[i] = m.Restore(step, g.journal.store) })
			}
		})
	}
	workers.Wait()
	return cmp.Or(failures[:]...)
}

// tick is how late a timer can be.
const tick = 10 * time.Millisecond

// Run wakes machines as their timers come due, until the context ends.
func (g *Group[M]) Run(ctx context.Context) {
	for ticks := time.Tick(tick); ctx.Err() == nil; <-ticks {
		g.WakeDue()
	}
}

// WakeDue wakes machines until none has a timer that was due when it began.
func (g *Group[M]) WakeDue() {
	for now, busy := g.journal.now(), true; busy; {
		busy = false
		for i := range Index(Count) {
			if mobile.Time(g.shards[i].nextWake.Load()).Due(now) {
				g.Do(i, M.Wake)
				busy = true
			}
		}
	}
}
