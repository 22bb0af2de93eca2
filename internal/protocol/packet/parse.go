package packet

import (
	"encoding/binary"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// The header sizes, without options.
const (
	IPv4Size = 20
	IPv6Size = 40
	UDPSize  = 8
	TCPSize  = 20
)

// HeaderSize returns the size of the IP header for an address's family.
func HeaderSize(address netip.Addr) int {
	if address.Is6() {
		return IPv6Size
	}
	return IPv4Size
}

// The offsets in an IPv4 header (RFC 791, 3.1).
const (
	ipv4TOS         = 1
	ipv4TotalLength = 2
	ipv4ID          = 4
	ipv4Fragment    = 6
	ipv4TTL         = 8
	ipv4Protocol    = 9
	ipv4Checksum    = 10
	ipv4Source      = 12
	ipv4Destination = 16
)

// The parts of the 16 bits at ipv4Fragment.
const (
	dontFragment       = 0x4000
	moreFragments      = 0x2000
	fragmentOffsetMask = 0x1fff
)

// The offsets in an IPv6 header (RFC 8200, 3).
const (
	ipv6PayloadLength = 4
	ipv6NextHeader    = 6
	ipv6HopLimit      = 7
	ipv6Source        = 8
	ipv6Destination   = 24
)

// The IPv6 extension headers (RFC 8200, 4).
const (
	hopByHopHeader           = 0
	routingHeader            = 43
	fragmentHeader           = 44
	authenticationHeader     = 51
	destinationOptionsHeader = 60

	minExtensionSize = 8
	maxExtensions    = 8 // a packet with more is malformed to us
)

// Packet is a subscriber's IP packet, and what its headers say.
type Packet struct {
	Octets              []byte // a part of the buffer that was parsed, without what followed the packet
	Source, Destination netip.Addr
	Protocol            uint8 // behind any extension headers
	TOS                 uint8 // or the traffic class
	TTL                 uint8 // or the hop limit

	Transport int // the offset of the transport header; at most len(Octets)
	HasPorts  bool
	Ports     [2]uint16 // source and destination

	MayFragment   bool   // it is IPv4 without Don't Fragment
	Fragment      bool   // it is a fragment
	LaterFragment bool   // it is a fragment but not the first, and so has no transport header
	ID            uint32 // what the fragments of one packet have in common, with their addresses
}

// Parse reads a packet of either family, and reports whether it is well formed.
func Parse(b []byte) (p Packet, ok bool) {
	var size int
	switch {
	case len(b) >= IPv4Size && b[0]>>4 == 4 && ipv4HeaderSize(b) >= IPv4Size:
		size = p.readIPv4(b)
	case len(b) >= IPv6Size && b[0]>>4 == 6:
		size = p.readIPv6(b)
		if p.Source.Is4In6() || p.Destination.Is4In6() {
			return p, false
		}
		if ok := p.readExtensions(b); !ok {
			return p, false
		}
	default:
		return p, false
	}
	if size > len(b) || p.Transport > size {
		return p, false
	}
	p.Octets = b[:size]

	p.HasPorts = !p.LaterFragment && hasPorts(p.Protocol)
	if !p.HasPorts {
		return p, true
	}
	const portsSize = 4
	transport := p.Octets[p.Transport:]
	if len(transport) < portsSize {
		return p, false
	}
	p.Ports = [2]uint16{binary.BigEndian.Uint16(transport), binary.BigEndian.Uint16(transport[2:])}
	return p, true
}

func hasPorts(protocol uint8) bool {
	return protocol == flow.TCP || protocol == flow.UDP || protocol == flow.SCTP
}

func ipv4HeaderSize(b []byte) int { return int(b[0]&0x0f) * 4 }

// readIPv4 reads the fixed header, and returns the size that it gives the packet.
func (p *Packet) readIPv4(b []byte) int {
	p.Source = netip.AddrFrom4([4]byte(b[ipv4Source:]))
	p.Destination = netip.AddrFrom4([4]byte(b[ipv4Destination:]))
	p.Protocol = b[ipv4Protocol]
	p.TOS = b[ipv4TOS]
	p.TTL = b[ipv4TTL]
	p.Transport = ipv4HeaderSize(b)

	fragment := binary.BigEndian.Uint16(b[ipv4Fragment:])
	p.MayFragment = fragment&dontFragment == 0
	p.Fragment = fragment&(moreFragments|fragmentOffsetMask) != 0
	p.LaterFragment = fragment&fragmentOffsetMask != 0
	p.ID = uint32(p.Protocol)<<16 | uint32(binary.BigEndian.Uint16(b[ipv4ID:])) // each protocol has its own numbers

	return int(binary.BigEndian.Uint16(b[ipv4TotalLength:]))
}

// readIPv6 reads the fixed header, and returns the size that it gives the packet.
func (p *Packet) readIPv6(b []byte) int {
	p.Source = netip.AddrFrom16([16]byte(b[ipv6Source:]))
	p.Destination = netip.AddrFrom16([16]byte(b[ipv6Destination:]))
	p.Protocol = b[ipv6NextHeader]
	p.TOS = b[0]<<4 | b[1]>>4
	p.TTL = b[ipv6HopLimit]
	p.Transport = IPv6Size

	return IPv6Size + int(binary.BigEndian.Uint16(b[ipv6PayloadLength:]))
}

// readExtensions moves Transport and Protocol past the extension headers, and reports whether those are well formed.
func (p *Packet) readExtensions(b []byte) bool {
	for count := 0; !p.LaterFragment && isExtension(p.Protocol); count++ {
		if count == maxExtensions || p.Transport+minExtensionSize > len(b) {
			return false
		}

		header := b[p.Transport:]
		switch p.Protocol {
		case fragmentHeader:
			offset := binary.BigEndian.Uint16(header[2:]) >> 3
			p.Fragment = true
			p.LaterFragment = offset != 0
			p.ID = binary.BigEndian.Uint32(header[4:])
			p.Transport += minExtensionSize
		case authenticationHeader: // which counts its length differently (RFC 4302, 2.2)
			p.Transport += (int(header[1]) + 2) * 4
		default:
			p.Transport += (int(header[1]) + 1) * 8
		}
		p.Protocol = header[0]
	}
	return true
}

func isExtension(nextHeader uint8) bool {
	switch nextHeader {
	case hopByHopHeader, routingHeader, fragmentHeader, authenticationHeader, destinationOptionsHeader:
		return true
	}
	return false
}
