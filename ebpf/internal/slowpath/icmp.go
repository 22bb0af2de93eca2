package slowpath

import (
	"cmp"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/table"
)

// The gateway's own ICMP messages are not charged, and their rate is limited (RFC 1812, 4.3.2.8; RFC 4443, 2.4).

// answerNeighbourDiscovery acts as the router on the UE's IPv6 link (RFC 4861).
func (p *Path) answerNeighbourDiscovery(pkt *sessionPacket) {
	prefix := pkt.session.Prefix()
	if !prefix.IsValid() {
		return
	}
	mtu := cmp.Or(pkt.session.MTU(), p.config.MTU)
	p.sendICMPToUE(pkt.session, pkt.AnswerSolicitation(prefix, mtu))
}

// reportTooBig tells a packet's source the MTU.
func (p *Path) reportTooBig(pkt *sessionPacket, mtu int) {
	if pkt.direction == bindings.Uplink {
		p.sendICMPToUE(pkt.session, pkt.TooBig(p.icmpSource(pkt.Destination), mtu))
		return
	}
	// It is sent in the UE's name, since the host takes none of its own addresses from the TUN device.
	message := pkt.TooBig(pkt.Destination, mtu)
	if message != nil && p.admitICMP() {
		p.config.ToHost(message)
	}
}

// sendICMPToUE sends a message, if there is one, on the default bearer.
func (p *Path) sendICMPToUE(session table.Entry, message []byte) {
	if message != nil && p.admitICMP() {
		p.Handlers.Send(p.defaultPeer(session), session.IsBare(), 0, message)
	}
}

// admitICMP takes one message's share of the rate, if there is any left.
func (p *Path) admitICMP() bool { return p.config.Mode == Simulated || p.icmpLimiter.Allow() }

// icmpSource returns the source for an error about a packet to a destination: SGi's address of that family, or the
// destination itself if there is none.
func (p *Path) icmpSource(destination netip.Addr) netip.Addr {
	for _, address := range p.config.SGiAddresses {
		if address.Is6() == destination.Is6() {
			return address
		}
	}
	return destination
}
