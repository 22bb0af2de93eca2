package shard

import (
	"iter"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Timer is embedded in whatever waits in Timers. It is not stored.
type Timer struct {
	position int // in the heap, plus one
}

func (a *Timer) alarm() *Timer { return a }

// Timers is a shard's queue of things to wake, with one alarm for each.
type Timers[T interface{ alarm() *Timer }] struct{ heap []timer[T] }

type timer[T any] struct {
	at    mobile.Time
	owner T
}

// Next returns the earliest alarm, or zero.
func (t *Timers[T]) Next() mobile.Time {
	if len(t.heap) == 0 {
		return 0
	}
	return t.heap[0].at
}

// Set moves an alarm. Zero turns it off.
func (t *Timers[T]) Set(owner T, at mobile.Time) {
	i := owner.alarm().position - 1
	switch {
	case at != 0 && i < 0:
		t.heap = append(t.heap, timer[T]{})
		t.settle(len(t.heap)-1, timer[T]{at, owner})
	case at != 0:
		t.settle(i, timer[T]{at, owner})
	case i >= 0:
		end := len(t.heap) - 1
		last := t.heap[end]
		t.heap[end], t.heap, owner.alarm().position = timer[T]{}, t.heap[:end], 0
		if i < end {
			t.settle(i, last)
		}
	}
}

// wakeBatch bounds how long one Wake holds its shard's lock.
const wakeBatch = 64

// Due turns off and yields some of the alarms that are due.
func (t *Timers[T]) Due(now mobile.Time) iter.Seq[T] {
	return func(yield func(T) bool) {
		for count := 0; count < wakeBatch && t.Next().Due(now); count++ {
			owner := t.heap[0].owner
			if t.Set(owner, 0); !yield(owner) {
				return
			}
		}
	}
}

// settle puts an entry in the hole at i, or as far above or below as the heap's order needs.
func (t *Timers[T]) settle(i int, entry timer[T]) {
	for parent := (i - 1) / 2; i > 0 && t.heap[parent].at > entry.at; i, parent = parent, (parent-1)/2 {
		t.place(i, t.heap[parent])
	}
	for child := 2*i + 1; child < len(t.heap); i, child = child, 2*child+1 {
		if child+1 < len(t.heap) && t.heap[child+1].at < t.heap[child].at {
			child++
		}
		if t.heap[child].at >= entry.at {
			break
		}
		t.place(i, t.heap[child])
	}
	t.place(i, entry)
}

func (t *Timers[T]) place(i int, entry timer[T]) {
	t.heap[i], entry.owner.alarm().position = entry, i+1
}
