// Package trace captures the messages and packets of single subscribers, and streams them as pcapng.
//
// Most messages do not carry the IMSI. So a capture learns keys from those that do, such as Session-Ids, TEIDs and UE
// addresses, and takes every later message that has one of them.
//
// Invariants: traffic never waits for a capture, whose frames are dropped and counted if its reader falls behind; and
// while there is no capture, a tap costs one atomic load.
//
// Start at Tracer.Start, then read Tracer.Diameter for a tap and Capture.Stream for the output.
package trace

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The limits of a process's captures.
const (
	maxCaptures = 4
	maxQueued   = 4096 // frames that wait for a capture's reader; any more are counted as lost
	maxKeys     = 4096 // by which a capture knows its subscriber's sessions; the oldest are forgotten
)

// ErrBusy is returned when there are as many captures as there may be.
var ErrBusy = fmt.Errorf("%d traces are running already", maxCaptures)

// The protocols of frames, by Wireshark's names for them.
const (
	ProtocolDiameter = "diameter"
	ProtocolGTP      = "gtp" // GTP-C of either version
	ProtocolIP       = "ip"  // a UE's packet of either family
)

// Frame is one message or packet.
type Frame struct {
	Protocol string
	From, To netip.AddrPort // invalid for a UE's packet, which has its own
	Data     []byte
	Time     time.Time // set by Capture.Add
}

// Tracer is a process's captures. The zero value has none, and so has nil.
type Tracer struct {
	mu       sync.Mutex                 // held to change captures; the taps read it without
	captures atomic.Pointer[[]*Capture] // replaced whole, never changed in place
}

// Captures returns those that are running. The caller must not change the slice.
func (t *Tracer) Captures() []*Capture {
	if t == nil {
		return nil
	}
	if captures := t.captures.Load(); captures != nil {
		return *captures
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
	captures := append(slices.Clone(t.Captures()), c)
	t.captures.Store(&captures)
	return c, nil
}

// Stop ends a capture.
func (t *Tracer) Stop(c *Capture) {
	t.mu.Lock()
	defer t.mu.Unlock()

	captures := slices.DeleteFunc(slices.Clone(t.Captures()), func(other *Capture) bool { return other == c })
	t.captures.Store(&captures)
}

// Capture is one subscriber's frames on their way to one reader.
type Capture struct {
	IMSI    mobile.IMSI
	Packets bool // the UE's packets are wanted too

	frames chan Frame
	lost   atomic.Uint64

	mu   sync.Mutex // guards keys
	keys []string   // oldest first
}

// Learn notes keys that belong to the subscriber, such as Session-Ids and tunnels.
func (c *Capture) Learn(keys ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()

	for _, key := range keys {
		if key == "" || slices.Contains(c.keys, key) {
			continue
		}
		if len(c.keys) == maxKeys {
			c.keys = c.keys[1:]
		}
		c.keys = append(c.keys, key)
	}
}

// Knows reports whether any of the keys has been learnt.
func (c *Capture) Knows(keys ...string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	return slices.ContainsFunc(keys, func(key string) bool { return slices.Contains(c.keys, key) })
}

// Add queues a copy of a frame. It never waits.
func (c *Capture) Add(f Frame) {
	f.Data = bytes.Clone(f.Data)
	f.Time = time.Now()

	select {
	case c.frames <- f:
	default:
		c.lost.Add(1)
	}
}
