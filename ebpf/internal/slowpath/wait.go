package slowpath

import (
	"bytes"
	"context"
	"maps"
	"sync"
	"time"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/routes"
)

// The limits on packets that wait for a neighbour's address, a first grant or a first fragment.
const (
	maxWaitingOctets = 16 << 20 // in all
	maxQueueOctets   = 2 << 20
	maxQueues        = 4096
	maxWait          = 10 * time.Second
	maxWaits         = 4 // of one packet
)

// The pause between two polls of the queues.
const (
	pollInterval = time.Millisecond
	// Pausing for longer than the last poll took keeps many queues from using a whole CPU.
	pollBackoff    = 4
	maxPollBackoff = 100 * time.Millisecond
)

// waitKey says what a queue waits for. One of its fields is set.
type waitKey struct {
	neighbour routes.Neighbour
	credit    bucketKey
	fragment  fragmentKey
}

type bucketKey struct {
	slot  uint32
	index uint8
}

type waitQueue struct {
	ready func() bool // called without the lock
	since time.Time

	packets []sessionPacket
	octets  int // of memory
}

// waitQueues holds packets, not yet debited, until they can go on.
type waitQueues struct {
	added chan struct{} // has a value when a packet was added

	mu     sync.Mutex // guards the rest, and the packets and octets of the queues that are in the map
	queues map[waitKey]*waitQueue
	octets int
}

func (p *Path) waitForNeighbour(pkt *sessionPacket, neighbour routes.Neighbour) bindings.Outcome {
	return p.wait(pkt, waitKey{neighbour: neighbour}, func() bool { return p.config.Router.Resolve(neighbour) })
}

func (p *Path) waitForFirstFragment(pkt *sessionPacket) bindings.Outcome {
	key := pkt.fragmentKey()
	return p.wait(pkt, waitKey{fragment: key}, func() bool {
		_, found := p.fragments.find(key)
		return found
	})
}

func (p *Path) waitForCredit(pkt *sessionPacket, index uint8) bindings.Outcome {
	session := pkt.session
	key := waitKey{credit: bucketKey{slot: session.Slot, index: index}}
	return p.wait(pkt, key, func() bool {
		return !session.Forwards() || !hasMode(session.Bucket(index), bindings.Holds)
	})
}

// wait queues a copy of a packet and returns Held, or returns Abandoned.
func (p *Path) wait(pkt *sessionPacket, key waitKey, ready func() bool) bindings.Outcome {
	if p.config.Mode == Simulated || pkt.waits == maxWaits {
		return bindings.Abandoned
	}
	if !p.waiting.add(pkt, key, ready) {
		return bindings.Abandoned
	}
	return bindings.Held
}

// add reports whether there was room.
func (w *waitQueues) add(pkt *sessionPacket, key waitKey, ready func() bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()

	queue := w.queues[key]
	if queue == nil {
		if len(w.queues) == maxQueues {
			return false
		}
		queue = &waitQueue{ready: ready, since: time.Now()}
	}
	size := len(pkt.Octets) + int(unsafe.Sizeof(*pkt))
	if w.octets+size > maxWaitingOctets || queue.octets+size > maxQueueOctets {
		return false
	}

	kept := *pkt
	kept.Octets = bytes.Clone(pkt.Octets)
	kept.waits++
	queue.packets = append(queue.packets, kept)
	queue.octets += size
	w.queues[key] = queue
	w.octets += size

	select {
	case w.added <- struct{}{}:
	default:
	}
	return true
}

func (w *waitQueues) snapshot() map[waitKey]*waitQueue {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.queues)
}

// remove takes a queue out, and returns its packets.
func (w *waitQueues) remove(key waitKey) []sessionPacket {
	w.mu.Lock()
	defer w.mu.Unlock()
	queue := w.queues[key]
	delete(w.queues, key)
	w.octets -= queue.octets
	return queue.packets
}

// RunQueues sends waiting packets on when they can go, until the context ends. Only one goroutine may run it.
func (p *Path) RunQueues(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.waiting.added:
		}

		for ctx.Err() == nil {
			started := time.Now()
			queues := p.waiting.snapshot()
			if len(queues) == 0 {
				break
			}
			for key, queue := range queues {
				p.poll(key, queue)
			}
			time.Sleep(pollInterval + min(pollBackoff*time.Since(started), maxPollBackoff))
		}
	}
}

// poll forwards a queue's packets, in order, if it is ready, and drops them if they have waited too long.
func (p *Path) poll(key waitKey, queue *waitQueue) {
	ready := queue.ready()
	if !ready && time.Since(queue.since) < maxWait {
		return
	}

	packets := p.waiting.remove(key)
	for i := range packets {
		pkt := &packets[i]
		outcome := bindings.Abandoned
		if ready {
			outcome = p.forward(pkt)
		}
		p.countFor(pkt.session, pkt.direction, outcome)
	}
}
