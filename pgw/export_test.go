package pgw

import (
	"log/slog"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/mip"
)

// Simulation is what a simulated gateway has in place of sockets and a kernel.
type Simulation struct {
	Config  *config.Config
	Journal *shard.Journal
	Network client.Network
	// Key is the TEID key of a new store.
	Key gtp.Key
	// OpenPlane returns the same plane after every restart, as pinned maps outlive the process.
	OpenPlane func(ebpf.Config, *slog.Logger) (*ebpf.Plane, error)
	// Send is given each datagram that leaves, with the gateway's port.
	Send func(port uint16, to netip.AddrPort, datagram []byte)
	// Locate stands in for the location registry, and may be nil.
	Locate func(mobile.IMSI, func(diameter.Host))
}

// MobilityPort is the home agent's UDP port.
const MobilityPort = mip.Port

// Simulated is a gateway with no goroutines: its caller brings the events and runs the timers.
type Simulated struct {
	*Gateway
	receivers map[uint16]func(netip.AddrPort, []byte)
}

type simulatedWire struct{ Simulation }

func (w simulatedWire) control(to netip.AddrPort, data []byte)       { w.Send(gtp.ControlPort, to, data) }
func (w simulatedWire) user(to netip.AddrPort, _ uint8, data []byte) { w.Send(gtp.UserPort, to, data) }
func (w simulatedWire) mobility(to netip.AddrPort, data []byte)      { w.Send(mip.Port, to, data) }
func (w simulatedWire) flush()                                       {}

// Start restores a gateway from the journal's store.
func (s Simulation) Start() (*Simulated, error) {
	stored, err := store.LoadMeta[identity](s.Journal.Store(), identityName)
	if err == nil && stored.UserKey == (gtp.Key{}) {
		err = store.SaveMeta(s.Journal.Store(), identityName, &identity{ControlKey: s.Key, UserKey: s.Key})
	}
	if err != nil {
		return nil, err
	}
	c, err := newCore(s.Config, s.Journal, s.Network, simulatedWire{s}, s.OpenPlane, Term{}, slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	if err := c.restore(); err != nil {
		return nil, err
	}
	g := &Simulated{Gateway: &Gateway{core: c}}
	g.receivers = map[uint16]func(netip.AddrPort, []byte){gtp.ControlPort: c.receiveControl, gtp.UserPort: c.userReceiver()}
	if s.Config.Gateway.HomeAgent != nil {
		g.receivers[mip.Port] = newHomeAgent(c, s.Locate).receive
	}
	g.WakeDue()
	return g, nil
}

// Receive gives the gateway a datagram on one of its ports.
func (g *Simulated) Receive(port uint16, from netip.AddrPort, datagram []byte) {
	g.receivers[port](from, datagram)
}

// WakeDue does what the gateway's goroutines would have done by now.
func (g *Simulated) WakeDue() {
	g.machines.WakeDue()
	g.pathMachines.WakeDue()
	select {
	case <-g.pathsChanged:
		g.reviewAll()
	case tunnel := <-g.lostTunnels:
		g.machines.Each(func(m *machine, step *shard.Step) { m.loseTunnels(step, map[mobile.Tunnel]bool{tunnel: true}) })
	default:
	}
}

// WakeSession is the user plane's wake-up for the session that has a UE address, if there is one.
func (g *Simulated) WakeSession(address netip.Addr) {
	if key := g.plane.OwnerOf(address); key != 0 {
		g.withSession(key, turn.advance)
	}
}

// BeginDrain starts to end every session.
func (g *Simulated) BeginDrain() {
	g.draining.Store(true)
	g.reviewAll()
}

// FlushRecords writes the waiting CDRs to their files.
func (g *Simulated) FlushRecords() error { return g.spool.Flush() }

// Counted returns the user plane's counter of each of the first few online rating groups of a session.
func (g *Simulated) Counted(control mobile.TEID) map[mobile.RatingGroup]mobile.Octets {
	octets := map[mobile.RatingGroup]mobile.Octets{}
	g.withSession(g.identity.ControlKey.Reveal(control), func(t turn) {
		for group := range mobile.RatingGroup(4) {
			if bucket, counted := t.Charging.Bucket(charging.Need{Group: group, Online: true}); counted {
				octets[group] = t.kernel.Read(bucket).Volume.Total()
			}
		}
	})
	return octets
}

// Held is what a gateway has in memory.
type Held struct{ Sessions, ResponseBlocks, FreeAddresses int }

// Held counts it. The addresses are those of an APN's first pool.
func (g *Simulated) Held(apn mobile.APN) Held {
	held := Held{Sessions: int(g.sessions.Load()), FreeAddresses: g.addresses.Load().pools[apn][0].available(g.journal.Now())}
	g.machines.Each(func(m *machine, _ *shard.Step) { held.ResponseBlocks += len(m.replies.blocks) })
	return held
}

// LeaveRoomToOpen makes a subscriber's shard so busy that it takes only that many more attaches at once.
func (g *Simulated) LeaveRoomToOpen(imsi mobile.IMSI, room int) {
	g.machines.Do(shard.Of(imsi), func(m *machine, _ *shard.Step) { m.opening = maxOpening - room })
}
