package ebpf

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/meter"
)

// The limits on packets that wait for a neighbour's address or a first grant.
const (
	maxWaiting     = 16 << 20 // octets in all
	maxWaitingEach = 2 << 20
	maxAwaited     = 4096 // neighbours and buckets
	maxWait        = 10 * time.Second
	maxReentries   = 3
	waitingPoll    = time.Millisecond
)

// awaited is a neighbour on an interface, or a bucket of a slot.
type awaited struct {
	errand       xdp.XErrand
	where, which uint32
}

type queue struct {
	frames [][]byte
	size   int
	since  time.Time
}

// waitingRoom holds undebited frames, and gives them back to the program when they can go on.
type waitingRoom struct {
	plane   *Plane
	arrived chan struct{}

	mu     sync.Mutex
	queues map[awaited]*queue
	size   int
}

func newWaitingRoom(p *Plane) *waitingRoom {
	return &waitingRoom{plane: p, arrived: make(chan struct{}, 1), queues: map[awaited]*queue{}}
}

func (w *waitingRoom) admit(h *xdp.XHandover, frame []byte) {
	what := awaited{xdp.XErrand(h.Errand), h.Where, h.Which}
	// The Ethernet header has done its work, so its first octet counts the frame's rounds.
	frame = bytes.Clone(frame)
	if frame[0]++; h.Reentered == 0 {
		frame[0] = 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	q := cmp.Or(w.queues[what], &queue{since: time.Now()})
	if frame[0] > maxReentries || w.size+len(frame) > maxWaiting || q.size+len(frame) > maxWaitingEach || q.size == 0 && len(w.queues) == maxAwaited {
		w.plane.abandoned.Add(1)
		return
	}
	w.queues[what], q.frames, q.size, w.size = q, append(q.frames, frame), q.size+len(frame), w.size+len(frame)
	select {
	case w.arrived <- struct{}{}:
	default:
	}
}

func (w *waitingRoom) run(ctx context.Context) {
	asked := map[awaited]time.Time{}
	var poll <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-w.arrived:
		case <-poll:
		}
		started := time.Now()
		w.mu.Lock()
		waiting := maps.Clone(w.queues)
		w.mu.Unlock()
		maps.DeleteFunc(asked, func(_ awaited, at time.Time) bool { return time.Since(at) > time.Second })
		w.review(waiting, asked)
		if poll = nil; len(waiting) > 0 {
			// Pausing for longer than the review took keeps a crowded room from using a whole processor.
			time.Sleep(waitingPoll + 4*time.Since(started))
			poll = time.After(0)
		}
	}
}

func (w *waitingRoom) review(waiting map[awaited]*queue, asked map[awaited]time.Time) {
	resolved := sync.OnceValue(resolvedNeighbours)
	for what, q := range waiting {
		var ready bool
		if what.errand == xdp.XErrandAWAIT_CREDIT {
			s, _ := w.plane.Session(Slot(what.where))
			ready = s.state() != xdp.XStateLIVE || xdp.XMode(atomic.LoadUint32(&s.bucket(meter.Bucket(what.which)).Mode))&xdp.XModeHOLDS == 0
		} else {
			if asked[what].IsZero() {
				asked[what] = time.Now()
				// NTF_USE has the kernel resolve it as if it had a packet of its own to send. A failure ends in maxWait.
				_ = netlink.NeighSet(&netlink.Neigh{LinkIndex: int(what.where), IP: binary.NativeEndian.AppendUint32(nil, what.which), Flags: unix.NTF_USE})
			}
			ready = resolved()[what]
		}
		if ready || time.Since(q.since) > maxWait {
			w.dismiss(what, q, ready)
		}
	}
}

func (w *waitingRoom) dismiss(what awaited, q *queue, ready bool) {
	w.mu.Lock()
	delete(w.queues, what)
	w.size -= q.size
	w.mu.Unlock()
	if !ready {
		w.plane.abandoned.Add(uint64(len(q.frames)))
		return
	}
	for _, frame := range q.frames {
		w.plane.reenter(frame)
	}
}

func resolvedNeighbours() map[awaited]bool {
	resolved := map[awaited]bool{}
	neighbours, _ := netlink.NeighList(0, netlink.FAMILY_V4)
	for _, n := range neighbours {
		if n.State&^(netlink.NUD_INCOMPLETE|netlink.NUD_FAILED) != 0 && n.IP.To4() != nil {
			resolved[awaited{xdp.XErrandRESOLVE_NEIGHBOUR, uint32(n.LinkIndex), binary.NativeEndian.Uint32(n.IP.To4())}] = true
		}
	}
	return resolved
}

// Abandoned counts the packets that were held and never sent on.
func (p *Plane) Abandoned() uint64 { return p.abandoned.Load() }
