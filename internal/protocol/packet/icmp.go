package packet

import (
	"encoding/binary"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// MinIPv6MTU is what every IPv6 link carries (RFC 8200, 5).
const MinIPv6MTU = 1280

// maxICMPv4Error is the most that an error's packet may have (RFC 1812, 4.3.2.3). For IPv6 that is MinIPv6MTU.
const maxICMPv4Error = 576

// icmpChecksum is the offset of the checksum in a message of either family.
const icmpChecksum = 2

// The types and codes of ICMP (RFC 792).
const (
	icmpEchoReply              = 0
	icmpDestinationUnreachable = 3
	icmpEchoRequest            = 8
	icmpTimeExceeded           = 11

	codeFragmentationNeeded = 4
)

// The types of ICMPv6 (RFC 4443, 2.1).
const (
	icmpv6PacketTooBig       = 2
	icmpv6TimeExceeded       = 3
	icmpv6FirstInformational = 128
)

// TooBig returns the ICMP error that tells a packet's source the MTU, or nil if none may be sent.
func (p *Packet) TooBig(from netip.Addr, mtu int) []byte {
	if p.Source.Is6() {
		return p.icmpError(from, icmpv6PacketTooBig, 0, uint32(mtu))
	}
	return p.icmpError(from, icmpDestinationUnreachable, codeFragmentationNeeded, uint32(mtu))
}

// TimeExceeded returns the ICMP error for a packet with no hops left, or nil if none may be sent.
func (p *Packet) TimeExceeded(from netip.Addr) []byte {
	if p.Source.Is6() {
		return p.icmpError(from, icmpv6TimeExceeded, 0, 0)
	}
	return p.icmpError(from, icmpTimeExceeded, 0, 0)
}

// icmpError returns an error that quotes as much of the packet as fits.
func (p *Packet) icmpError(from netip.Addr, icmpType, code byte, parameter uint32) []byte {
	if !p.allowsICMPError() {
		return nil
	}
	protocol, maxSize := uint8(flow.ICMP), maxICMPv4Error
	if p.Source.Is6() {
		protocol = flow.ICMPv6
		maxSize = MinIPv6MTU
	}

	message := binary.BigEndian.AppendUint32([]byte{icmpType, code, 0, 0}, parameter)
	quoted := min(len(p.Octets), maxSize-HeaderSize(from)-len(message))
	message = append(message, p.Octets[:quoted]...)
	return AppendIP(nil, protocol, from, p.Source, message, icmpChecksum)
}

// allowsICMPError follows RFC 1812, 4.3.2.7: none is sent about a later fragment, about a packet that is not between
// two single hosts, or about another error.
func (p *Packet) allowsICMPError() bool {
	unicast := p.Source.IsGlobalUnicast() && p.Destination.IsGlobalUnicast()
	return unicast && !p.LaterFragment && !p.mayBeICMPError()
}

func (p *Packet) mayBeICMPError() bool {
	message := p.Octets[p.Transport:]
	switch {
	case p.Source.Is6() && p.Protocol == flow.ICMPv6:
		return len(message) == 0 || message[0] < icmpv6FirstInformational
	case p.Source.Is4() && p.Protocol == flow.ICMP:
		return len(message) == 0 || (message[0] != icmpEchoRequest && message[0] != icmpEchoReply)
	}
	return false
}
