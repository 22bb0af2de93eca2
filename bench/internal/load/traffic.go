package load

import (
	"context"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/protocol/udp"
)

// IMIX is the simple Internet mix of IP packet sizes: seven small, four medium and one large.
var IMIX = []int{40, 576, 40, 40, 576, 40, 1500, 40, 576, 40, 576, 40}

// Traffic is UDP between the S-GW's handsets and one server, for each of them in turn.
type Traffic struct {
	Tunnels, Server  *net.UDPConn // at the S-GW's user port, and beyond SGi
	Uplink, Downlink bool
	Sizes            []int   // of the IP packets, in turn
	Rate             float64 // packets a second; zero for as fast as they are delivered
	Senders          int
	Duration         time.Duration
	Progress         func(Carried)
}

// Carried counts inner IP packets.
type Carried struct {
	Sent, Delivered int64
	Octets          mobile.Octets // delivered
}

const (
	// inFlight keeps the receiving sockets from overflowing, which would lose packets that the gateway has delivered.
	inFlight = 4096
	// lossPatience is how long packets are waited for before they count as lost.
	lossPatience = 100 * time.Millisecond
)

type carrier struct {
	Traffic
	sgw                           *SGW
	handsets                      []Handset
	sent, delivered, octets, lost atomic.Int64
}

func (c *carrier) carried() Carried {
	return Carried{c.sent.Load(), c.delivered.Load(), mobile.Octets(c.octets.Load())}
}

// Carry sends traffic, and waits until no more arrives.
func (s *SGW) Carry(ctx context.Context, t Traffic) Carried {
	s.mu.Lock()
	c := &carrier{Traffic: t, sgw: s, handsets: slices.DeleteFunc(slices.Clone(s.handsets), func(h Handset) bool { return !h.attached })}
	s.mu.Unlock()
	receiving, stop := context.WithCancel(ctx)
	var senders, receivers sync.WaitGroup
	count := func(size int) {
		c.delivered.Add(1)
		c.octets.Add(int64(size))
	}
	receivers.Go(func() {
		udp.Receive(receiving, t.Server, math.MaxUint16, func(_ netip.AddrPort, payload []byte) { count(plainHeaders + len(payload)) })
	})
	receivers.Go(func() {
		udp.Receive(receiving, t.Tunnels, math.MaxUint16, func(_ netip.AddrPort, datagram []byte) {
			if m, _ := gtp.ParseUser(datagram); m.Type == gtp.GPDU {
				count(len(m.Payload))
			}
		})
	})
	for sender := range min(t.Senders, len(c.handsets)*t.Senders) {
		senders.Go(func() { c.send(ctx, sender) })
	}
	senders.Wait()
	for before := int64(-1); before != c.delivered.Load(); time.Sleep(2 * lossPatience) {
		before = c.delivered.Load()
	}
	stop()
	receivers.Wait()
	return c.carried()
}

const plainHeaders = 20 + packet.UDPSize

func (c *carrier) send(ctx context.Context, sender int) {
	up, down := udp.NewWriter(c.Tunnels), udp.NewWriter(c.Server)
	server, gateway := c.Server.LocalAddr().(*net.UDPAddr).AddrPort(), netip.AddrPortFrom(c.sgw.Gateway, gtp.UserPort)
	zeros, buffers := make([]byte, math.MaxUint16), make([][]byte, udp.Batch)
	var ip []byte
	began, shown, n := time.Now(), time.Now(), 0
	for time.Since(began) < c.Duration && ctx.Err() == nil {
		burst := udp.Batch
		if c.Rate != 0 {
			burst = min(burst, int(time.Since(began).Seconds()*c.Rate/float64(c.Senders))-n)
		}
		for i := range burst {
			// The direction changes after each round of the handsets, so that each of them has both.
			turn := n*c.Senders + sender
			h, payload := &c.handsets[turn%len(c.handsets)], zeros[:c.Sizes[n%len(c.Sizes)]-plainHeaders]
			handset := netip.AddrPortFrom(netip.AddrFrom4(h.address), sim.HandsetPort)
			if n++; c.Uplink && (!c.Downlink || turn/len(c.handsets)%2 == 0) {
				ip = packet.AppendUDP(ip[:0], handset, server, payload)
				buffers[i] = gtp.UserMessage{Type: gtp.GPDU, TEID: h.user, Payload: ip}.Append(buffers[i][:0])
				up.Queue(gateway, buffers[i])
			} else {
				down.Queue(handset, payload)
			}
		}
		up.Flush()
		down.Flush()
		if c.sent.Add(int64(burst)); burst < udp.Batch {
			sleep(time.Millisecond)
		}
		c.awaitRoom()
		if sender == 0 && time.Since(shown) > time.Second/2 {
			shown = time.Now()
			c.Progress(c.carried())
		}
	}
}

func (c *carrier) awaitRoom() {
	for began := time.Now(); c.sent.Load()-c.delivered.Load()-c.lost.Load() > inFlight; sleep(shortPause) {
		if c.Rate != 0 || time.Since(began) > lossPatience { // a rate is kept to, whatever is lost
			c.lost.Store(c.sent.Load() - c.delivered.Load())
			return
		}
	}
}
