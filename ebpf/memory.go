package ebpf

import (
	"log/slog"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

// The MTUs of the interfaces that a plane in memory pretends to have.
const (
	memoryAccessMTU = 1600
	memorySGiMTU    = 1500
)

// OpenInMemory returns a plane for simulations. It needs no privileges, touches nothing on the host and starts no
// goroutine. Uplink, UplinkBare and Downlink run the slow path at once, without Attach, and a packet leaves through
// Handlers.Forward or Handlers.Send before they return, with its TTL as it came.
//
// The access interface has an MTU of 1600 and SGi one of 1500, and every unicast destination is reachable. A packet
// that would have to wait is dropped. Wake-ups reach Handlers.Wake only while Serve runs, and may be lost. Close leaves
// the sessions as they are, so the plane can be handed to the next gateway as pinned maps would be.
func OpenInMemory(config Config, log *slog.Logger) (*Plane, error) {
	config.Userspace = true
	config.PinDir = ""
	p := &Plane{config: config, log: log, inMemory: true, peers: peerTable{numbers: map[netip.Addr]uint32{}}}
	p.interfaces = [2]*net.Interface{{Index: 1, MTU: memoryAccessMTU}, {Index: 2, MTU: memorySGiMTU}}
	p.slow.wakeups = make(chan uint32, 1<<10)
	p.slow.messages = rate.NewLimiter(rate.Inf, 0)
	p.slow.room.closed = true
	p.slow.toHost = func(ip []byte) {
		if p.handlers.Forward != nil {
			p.handlers.Forward(ip)
		}
	}
	if err := p.load(); err != nil {
		return nil, err
	}
	if err := p.MakeRoom(config.Pools, config.Prefixes); err != nil {
		return nil, err
	}
	return p, p.configure()
}

// Downlink takes a packet for a UE, as the host would route it to the slow path.
func (p *Plane) Downlink(ip []byte) {
	if p.admits(downlink) {
		p.count(downlink, p.sendDown(ip))
	}
}

func (p *Plane) now() time.Duration {
	if p.inMemory && p.config.Clock != nil {
		return p.config.Clock()
	}
	return kernelNow()
}

func (p *Plane) recentNow() time.Duration {
	if p.inMemory && p.config.Clock != nil {
		return p.config.Clock()
	}
	return recentKernelNow()
}
