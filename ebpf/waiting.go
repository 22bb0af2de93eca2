package ebpf

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
)

// The limits on packets that wait for a neighbour's address, a first grant or a first fragment.
const (
	maxWaiting     = 16 << 20 // octets in all
	maxWaitingEach = 2 << 20
	maxAwaited     = 4096
	maxWait        = 10 * time.Second
	maxRounds      = 4
	waitingPoll    = time.Millisecond
)

// awaited is a neighbour on an interface (no slot), a bucket of a slot (no address), or a slot's fragmented packet.
type awaited struct {
	slot      Slot
	number    uint32
	addresses [2]netip.Addr
}

type queue struct {
	parcels []parcel
	ready   func() bool
	size    int
	since   time.Time
}

// waitingRoom holds undebited packets until they can go on.
type waitingRoom struct {
	arrived chan struct{}
	closed  bool // nothing may wait

	mu     sync.Mutex
	queues map[awaited]*queue
	size   int
}

func (w *waitingRoom) admit(c *parcel, what awaited, ready func() bool) outcome {
	if w.closed {
		return xdp.XOutcomeABANDONED
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	q, size := cmp.Or(w.queues[what], &queue{ready: ready, since: time.Now()}), len(c.Octets)+int(unsafe.Sizeof(*c))
	if c.rounds == maxRounds || w.size+size > maxWaiting || q.size+size > maxWaitingEach || q.size == 0 && len(w.queues) == maxAwaited {
		return xdp.XOutcomeABANDONED
	}
	kept := *c
	kept.Octets, kept.rounds = bytes.Clone(c.Octets), c.rounds+1
	w.queues[what], q.parcels, q.size, w.size = q, append(q.parcels, kept), q.size+size, w.size+size
	select {
	case w.arrived <- struct{}{}:
	default:
	}
	return xdp.XOutcomeHELD
}

// tendWaiting sends packets on when they can go, until the context ends.
func (p *Plane) tendWaiting(ctx context.Context) {
	for w := &p.slow.room; ; {
		select {
		case <-ctx.Done():
			return
		case <-w.arrived:
		}
		for started := time.Now(); ctx.Err() == nil && p.reviewWaiting(); started = time.Now() {
			// Pausing for longer than the review took keeps a crowded room from using a whole processor.
			time.Sleep(waitingPoll + min(4*time.Since(started), 100*time.Millisecond))
		}
	}
}

// reviewWaiting reports whether anything was waiting.
func (p *Plane) reviewWaiting() bool {
	w := &p.slow.room
	w.mu.Lock()
	waiting := maps.Clone(w.queues)
	w.mu.Unlock()
	for what, q := range waiting {
		ready := q.ready()
		if !ready && time.Since(q.since) < maxWait {
			continue
		}
		w.mu.Lock()
		delete(w.queues, what)
		w.size -= q.size
		w.mu.Unlock()
		for i := range q.parcels {
			if c := &q.parcels[i]; ready {
				p.count(c.direction, c.session.noting(p.carry(c)))
			} else {
				p.count(c.direction, c.session.noting(xdp.XOutcomeABANDONED))
			}
		}
	}
	return len(waiting) > 0
}
