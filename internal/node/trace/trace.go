// Package trace captures the messages and packets of single subscribers. While
// there is no capture, a tap costs one atomic load.
package trace

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The limits of a process's captures.
const (
	maxCaptures = 4
	maxQueued   = 4096 // frames that wait for a capture's reader; any more are counted as lost
	maxNames    = 4096 // by which a capture knows its subscriber's sessions; the oldest are forgotten
)

// Frame is one message or packet.
type Frame struct {
	Protocol string // Wireshark's name for it
	From, To netip.AddrPort
	Data     []byte
	at       time.Time
}

// Capture is one subscriber's frames on their way to one reader.
type Capture struct {
	IMSI    mobile.IMSI
	Packets bool

	frames chan Frame
	lost   atomic.Uint64
	mu     sync.Mutex
	names  []string
}

// Tracer is a process's captures. The zero value has none, and so has nil.
type Tracer struct {
	mu       sync.Mutex
	captures atomic.Pointer[[]*Capture]
}

// ErrBusy is returned when there are as many captures as there may be.
var ErrBusy = fmt.Errorf("%d traces are running already", maxCaptures)

// Captures returns those that are running.
func (t *Tracer) Captures() []*Capture {
	if t != nil {
		if captures := t.captures.Load(); captures != nil {
			return *captures
		}
	}
	return nil
}

// Start begins a capture.
func (t *Tracer) Start(imsi mobile.IMSI, packets bool) (*Capture, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.Captures()) == maxCaptures {
		return nil, ErrBusy
	}
	c := &Capture{IMSI: imsi, Packets: packets, frames: make(chan Frame, maxQueued)}
	t.captures.Store(new(append(slices.Clone(t.Captures()), c)))
	return c, nil
}

// Stop ends one.
func (t *Tracer) Stop(c *Capture) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.captures.Store(new(slices.DeleteFunc(slices.Clone(t.Captures()), func(other *Capture) bool { return other == c })))
}

// Learn notes names that belong to the subscriber, such as Session-Ids and tunnels.
func (c *Capture) Learn(names ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		if name != "" && !slices.Contains(c.names, name) {
			c.names = append(c.names[max(0, len(c.names)+1-maxNames):], name)
		}
	}
}

// Knows reports whether any of the names has been learnt.
func (c *Capture) Knows(names ...string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(c.names, name) })
}

// Add queues a copy of a frame. It never waits.
func (c *Capture) Add(f Frame) {
	f.Data, f.at = bytes.Clone(f.Data), time.Now()
	select {
	case c.frames <- f:
	default:
		c.lost.Add(1)
	}
}

// Diameter shows the captures a message. One that names their subscriber teaches them its session.
func (t *Tracer) Diameter(from, to netip.AddrPort, m diameter.Message) {
	for _, c := range t.Captures() {
		avps, id := m.AVPs(), string(m.SessionID())
		imsi, _ := tgpp.ReadSubscriber(avps)
		if imsi == "" { // as in an accounting request
			imsi, _ = tgpp.ReadSubscriber(avps.Find(avp.ServiceInformation))
		}
		// An application function names only the handset's address.
		if address := avps.Address(avp.FramedIPAddress); imsi == c.IMSI || c.Knows(id) || imsi == "" && address.IsValid() && c.Knows(address.String()) {
			if c.Learn(id[:min(len(id), 512)]); address.IsValid() {
				c.Learn(address.String())
			}
			c.Add(Frame{Protocol: "diameter", From: from, To: to, Data: m})
		}
	}
}
