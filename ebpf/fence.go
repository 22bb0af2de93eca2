package ebpf

import (
	"sync/atomic"
	"time"
)

// ForwardUntil has the program and the slow path drop every packet after a time, unless they are given a later one.
func (p *Plane) ForwardUntil(deadline time.Time) {
	now := p.now() // first, so that a pause between the two readings can only bring the deadline forward
	atomic.StoreUint64(&p.settings.Deadline, uint64(max(1, now+time.Until(deadline))))
}

// ForwardAlways removes the deadline.
func (p *Plane) ForwardAlways() { atomic.StoreUint64(&p.settings.Deadline, 0) }

// Fence stops all forwarding, and waits until no packet is under way.
func (p *Plane) Fence() {
	const longestJiffy = 10 * time.Millisecond // each processor looks at the deadline once in a jiffy
	if atomic.SwapUint64(&p.settings.Deadline, 1) != 1 && !p.inMemory {
		time.Sleep(2 * longestJiffy)
	}
}

func (p *Plane) fenced(now uint64) bool { return atomic.LoadUint64(&p.settings.Deadline)-1 < now }

// Term returns what SetTerm has set, in this process or an earlier one. New maps have zero.
func (p *Plane) Term() uint64 { return p.settings.Term }

// SetTerm notes whose the counters are.
func (p *Plane) SetTerm(term uint64) { p.settings.Term = term }
