package shard

import (
	"iter"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Timer is embedded in whatever waits in Timers. It is not stored.
type Timer struct {
	position int // the owner's index in the heap plus one; zero while the timer is stopped
}

func (t *Timer) timer() *Timer { return t }

// Timers is a shard's timer queue, with one timer for each owner. The shard's lock guards it.
type Timers[T interface{ timer() *Timer }] struct {
	heap []timerEntry[T] // a binary heap with the earliest first
}

type timerEntry[T any] struct {
	at    mobile.Time
	owner T
}

// Next returns when the earliest timer is due, or zero.
func (t *Timers[T]) Next() mobile.Time {
	if len(t.heap) == 0 {
		return 0
	}
	return t.heap[0].at
}

// Set starts or moves an owner's timer. Zero stops it.
func (t *Timers[T]) Set(owner T, at mobile.Time) {
	i := owner.timer().position - 1
	running := i >= 0

	if at == 0 {
		if running {
			t.remove(i)
		}
		return
	}
	if !running {
		i = len(t.heap)
		t.heap = append(t.heap, timerEntry[T]{})
	}
	t.sift(i, timerEntry[T]{at: at, owner: owner})
}

// wakeBatch bounds how long one Wake holds its shard's lock.
const wakeBatch = 64

// Due stops some of the timers that are due and yields their owners, the earliest first.
func (t *Timers[T]) Due(now mobile.Time) iter.Seq[T] {
	return func(yield func(T) bool) {
		for count := 0; count < wakeBatch && t.Next().Due(now); count++ {
			owner := t.heap[0].owner
			t.remove(0)
			if !yield(owner) {
				return
			}
		}
	}
}

// remove takes out the entry at i, and fills the hole with the last one.
func (t *Timers[T]) remove(i int) {
	t.heap[i].owner.timer().position = 0

	end := len(t.heap) - 1
	last := t.heap[end]
	t.heap[end] = timerEntry[T]{}
	t.heap = t.heap[:end]
	if i < end {
		t.sift(i, last)
	}
}

// sift puts an entry in the hole at i, or as far above or below it as the heap's order needs.
func (t *Timers[T]) sift(i int, entry timerEntry[T]) {
	for i > 0 {
		parent := (i - 1) / 2
		if t.heap[parent].at <= entry.at {
			break
		}
		t.place(i, t.heap[parent])
		i = parent
	}

	for 2*i+1 < len(t.heap) {
		child := 2*i + 1
		if child+1 < len(t.heap) && t.heap[child+1].at < t.heap[child].at {
			child++
		}
		if t.heap[child].at >= entry.at {
			break
		}
		t.place(i, t.heap[child])
		i = child
	}

	t.place(i, entry)
}

func (t *Timers[T]) place(i int, entry timerEntry[T]) {
	t.heap[i] = entry
	entry.owner.timer().position = i + 1
}
