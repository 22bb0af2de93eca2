package ebpf

import (
	"cmp"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The slow path forwards what the program leaves to it, and in a userspace plane everything.
// It takes the steps of general.h in the same order, on the same rules and counters.

type outcome = xdp.XOutcome

const (
	uplink    = int(xdp.XDirectionUPLINK)
	downlink  = int(xdp.XDirectionDOWNLINK)
	forwarded = xdp.XOutcomeFORWARDED
)

// parcel is a packet whose session is known.
type parcel struct {
	packet.Packet
	session   Session
	teid      mobile.TEID // by which the session is known again after a wait
	direction int
	rounds    int // in the waiting room
}

// ends returns the remote address, and the remote's and the handset's ports.
func (c *parcel) ends() (remote netip.Addr, remotePort, handsetPort uint16) {
	if c.direction == uplink {
		return c.Destination, c.Ports[1], c.Ports[0]
	}
	return c.Source, c.Ports[0], c.Ports[1]
}

func (p *Plane) count(direction int, what outcome) { p.slow.packets[direction][what].Add(1) }

// admits keeps a flood on the slow path from starving the control plane.
func (p *Plane) admits(direction int) bool {
	if !p.config.Userspace && !p.slow.limiter.Allow() {
		p.count(direction, xdp.XOutcomeSLOW_PATH_FULL)
		return false
	}
	return true
}

// Uplink takes a G-PDU from the socket, and reports whether its tunnel exists.
func (p *Plane) Uplink(teid mobile.TEID, ip []byte) bool {
	s, exists := p.Session(Slot(p.config.Key.Reveal(teid) % MaxSlots))
	if !exists || teid == 0 || !s.forwards() || !s.hasTunnel(teid) {
		p.count(uplink, xdp.XOutcomeNO_SESSION)
		return false
	}
	if p.admits(uplink) {
		s.capture(ip)
		p.count(uplink, s.noting(p.sendUp(s, ip)))
	}
	return true
}

// UplinkBare takes a packet that came in plain UDP, if it came from where its handset is bound.
func (p *Plane) UplinkBare(from netip.AddrPort, ip []byte) {
	parsed, _ := packet.Parse(ip)
	if s, found := p.holder(parsed.Source); found && s.isBare() && s.Peer(0) == (mobile.Tunnel{Address: from.Addr(), TEID: mobile.TEID(from.Port())}) {
		p.Uplink(s.teid(), ip)
	}
}

func (p *Plane) sendUp(s Session, ip []byte) outcome {
	parsed, wellFormed := packet.Parse(ip)
	c := &parcel{Packet: parsed, session: s, teid: s.teid(), direction: uplink}
	switch {
	case !wellFormed:
		return xdp.XOutcomeMALFORMED
	case c.Protocol == flow.ICMPv6 && c.Source.Is6() && !p.routable(c.Destination):
		if prefix := s.prefix(); prefix.IsValid() {
			p.tell(s, c.Discover(prefix, cmp.Or(s.mtu(), p.MTU())))
		}
		return xdp.XOutcomeFORBIDDEN_DESTINATION
	case !s.has(c.Source):
		return xdp.XOutcomeFORGED_SOURCE
	}
	return p.carry(c)
}

// sendDown takes a packet that the host has routed to the pools, and so aged already.
func (p *Plane) sendDown(ip []byte) outcome {
	parsed, wellFormed := packet.Parse(ip)
	s, found := p.holder(parsed.Destination)
	if !wellFormed {
		return xdp.XOutcomeMALFORMED
	} else if !found {
		return xdp.XOutcomeNO_SESSION
	}
	s.capture(ip)
	return s.noting(p.carry(&parcel{Packet: parsed, session: s, teid: s.teid(), direction: downlink}))
}

// holder returns the session that has an address.
func (p *Plane) holder(address netip.Addr) (Session, bool) {
	slot, _ := p.slotOf(address)
	s, exists := p.Session(slot)
	return s, exists && s.has(address)
}

// OwnerOf returns the owner of the session that has an address, or zero.
func (p *Plane) OwnerOf(address netip.Addr) uint32 {
	if s, found := p.holder(address); found {
		return s.Owner()
	}
	return 0
}

// tell sends a handset a packet of the gateway's own, if there is one. It is not charged.
func (p *Plane) tell(s Session, ip []byte) {
	if ip != nil && p.slow.messages.Allow() {
		p.handlers.Send(s.Peer(0), s.isBare(), 0, ip)
	}
}

func (p *Plane) carry(c *parcel) outcome {
	s := c.session
	if !s.forwards() || s.teid() != c.teid {
		return xdp.XOutcomeNO_SESSION
	}
	if c.Fragment && !p.slow.fragments.complete(c) {
		known := *c
		return p.slow.room.admit(c, fragmentsOf(c), func() bool { return p.slow.fragments.complete(&known) })
	}
	remote, port, _ := c.ends()
	if c.direction == uplink && (port == gtp.UserPort || port == gtp.ControlPort) && slices.ContainsFunc(p.config.Peers, func(n netip.Prefix) bool { return n.Contains(remote) }) {
		return xdp.XOutcomeFORBIDDEN_DESTINATION
	}
	if c.direction == uplink && c.TTL <= 1 {
		p.tell(s, c.Expired(p.ownAddress(remote)))
		return xdp.XOutcomeTTL_EXPIRED
	}
	f := p.firstMatch(List(atomic.LoadUint32(&s.raw.Filters)), c, none)
	if f == nil {
		return xdp.XOutcomeNO_RULE
	} else if xdp.XVerdict(f.Verdict[c.direction]) != xdp.XVerdictALLOW {
		return xdp.XOutcomeGATE_CLOSED
	}
	peer := cmp.Or(s.Peer(int(f.Bearer)), s.Peer(0))
	_, betweenHandsets := p.slotOf(remote)
	if betweenHandsets = betweenHandsets && c.direction == uplink; !betweenHandsets {
		if result := p.checkWay(c, peer); result != forwarded {
			return result
		}
	}
	if result := p.pay(c, f); result != forwarded {
		return result
	}
	p.slow.octets[c.direction].Add(uint64(len(c.Octets)))
	if mtu := s.mtu(); mtu != 0 {
		c.Clamp(mtu)
	}
	if c.direction == downlink {
		p.handlers.Send(peer, s.isBare(), f.Dscp%none, c.Octets)
		return forwarded
	}
	if f.Dscp != none {
		c.Mark(f.Dscp)
	}
	if betweenHandsets {
		c.Age()
		p.count(downlink, p.sendDown(c.Octets))
	} else {
		p.slow.toHost(c.Octets)
	}
	return forwarded
}

// checkWay sees that the packet can leave. One that may be fragmented is never too big: the host
// fragments it, or its tunnel's packet, so that what is charged is what the two ends exchange.
func (p *Plane) checkWay(c *parcel, peer mobile.Tunnel) outcome {
	to, overhead := c.Destination, 0
	if c.direction == downlink {
		to, overhead = peer.Address, gtp.Overhead(peer.Address)
	}
	way := p.wayTo(to, c.direction)
	if way.outcome != forwarded {
		return way.outcome
	}
	if !p.inMemory && !p.slow.routes.resolved(way.neighbour) {
		return p.slow.room.admit(c, way.neighbour, func() bool { return p.slow.routes.resolved(way.neighbour) })
	}
	mtu := way.mtu - overhead
	if c.Source.Is6() {
		mtu = max(mtu, packet.MinIPv6MTU)
	}
	if len(c.Octets) <= mtu || c.MayFragment {
		return forwarded
	}
	if c.direction == uplink {
		p.tell(c.session, c.TooBig(p.ownAddress(to), mtu))
	} else if message := c.TooBig(c.Destination, mtu); message != nil && p.slow.messages.Allow() {
		p.slow.toHost(message) // in the handset's name, since the host takes none of its own addresses from here
	}
	return xdp.XOutcomeTOO_BIG
}

func (p *Plane) firstMatch(list List, c *parcel, bucket uint8) *xdp.XFilter {
	return matchAmong(p.lists.cells[list.first():][:list.count()], c, bucket)
}

func matchAmong(cells []xdp.XFilter, c *parcel, bucket uint8) *xdp.XFilter {
	remote, remotePort, handsetPort := c.ends()
	traits := uint64(c.Protocol)<<xdp.XTraitPROTOCOL_SHIFT | uint64(c.TOS)<<xdp.XTraitTOS_SHIFT | uint64(wireOrder(remote))<<xdp.XTraitREMOTE_SHIFT
	for trait, has := range [...]bool{c.HasPorts, c.direction == downlink, remote.Is6()} { // which are neighbours in this order
		if has {
			traits |= uint64(xdp.XTraitHAS_PORTS) << trait
		}
	}
	middle, low := restOf(remote)
	for i := range cells {
		f := &cells[i]
		if (traits^f.Traits)&f.TraitsMask == 0 && remotePort-f.RemotePort <= f.RemoteSpan && handsetPort-f.HandsetPort <= f.HandsetSpan &&
			(bucket == none || bucket == f.Bucket) && (middle^f.RemoteMiddle)>>f.Shifts[0] == 0 && (low^f.RemoteLow)>>f.Shifts[1]>>f.Shifts[2] == 0 {
			return f
		}
	}
	return nil
}

// pay polices, debits and counts a packet, or says what has become of it instead.
func (p *Plane) pay(c *parcel, f *xdp.XFilter) outcome {
	s, size, now := c.session, uint64(len(c.Octets)), uint64(p.now())
	if p.fenced(now) {
		return xdp.XOutcomeFENCED
	}
	if !s.police(f, c.direction, size, now) {
		return xdp.XOutcomeOVER_RATE
	}
	if bucket := meter.Bucket(f.Bucket); f.Bucket != none && !s.debit(bucket, c.direction, size, now) {
		mode := func() xdp.XMode { return xdp.XMode(atomic.LoadUint32(&s.bucket(bucket).Mode)) }
		free := p.firstMatch(List(atomic.LoadUint32(&s.more.FreeFilters)), c, f.Bucket)
		switch {
		case mode()&xdp.XModeHOLDS != 0:
			return p.slow.room.admit(c, awaited{slot: s.slot, number: uint32(bucket)}, func() bool { return !s.forwards() || mode()&xdp.XModeHOLDS == 0 })
		case mode()&xdp.XModeRESTRICTS == 0 || free == nil || xdp.XVerdict(free.Verdict[uplink]) == xdp.XVerdictBLOCK:
			return xdp.XOutcomeNO_CREDIT
		case xdp.XVerdict(free.Verdict[uplink]) == xdp.XVerdictREDIRECT:
			p.handlers.Redirect(s.Owner(), bucket, &c.Packet)
			return xdp.XOutcomeREDIRECTED
		}
	}
	s.countMonitored(f.Monitors, c.direction, size)
	return forwarded
}
