package packet

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Packet is a subscriber's IP packet, and what its headers say.
type Packet struct {
	Octets              []byte // without what followed it
	Source, Destination netip.Addr
	Protocol, TOS, TTL  uint8
	Transport           int // where that header is
	HasPorts            bool
	Ports               [2]uint16 // source and destination
	MayFragment         bool
	Fragment, Later     bool   // it is a fragment; and not the first
	ID                  uint32 // of the fragments' packet
}

// The IPv6 extension headers.
const (
	hopByHop           = 0
	routing            = 43
	fragment           = 44
	authentication     = 51
	destinationOptions = 60

	maxExtensions = 8
)

// Parse reads a packet of either family, and reports whether it is well formed.
func Parse(b []byte) (p Packet, ok bool) {
	size := 0
	switch {
	case len(b) >= IPv4Size && b[0] >= 0x45 && b[0] <= 0x4f:
		flags := binary.BigEndian.Uint16(b[6:])
		p = Packet{
			Source: netip.AddrFrom4([4]byte(b[12:])), Destination: netip.AddrFrom4([4]byte(b[16:])), Protocol: b[9], TOS: b[1], TTL: b[8], Transport: int(b[0]&15) * 4,
			MayFragment: flags&0x4000 == 0, Fragment: flags&0x3fff != 0, Later: flags&0x1fff != 0, ID: uint32(b[9])<<16 | uint32(binary.BigEndian.Uint16(b[4:])),
		}
		size = int(binary.BigEndian.Uint16(b[2:]))
	case len(b) >= IPv6Size && b[0]>>4 == 6:
		p = Packet{Source: netip.AddrFrom16([16]byte(b[8:])), Destination: netip.AddrFrom16([16]byte(b[24:])), Protocol: b[6], TOS: b[0]<<4 | b[1]>>4, TTL: b[7], Transport: IPv6Size}
		if size = IPv6Size + int(binary.BigEndian.Uint16(b[4:])); p.Source.Is4In6() || p.Destination.Is4In6() || !p.skipExtensions(b) {
			return p, false
		}
	default:
		return p, false
	}
	if size > len(b) || p.Transport > size {
		return p, false
	}
	p.Octets = b[:size]
	if p.HasPorts = !p.Later && (p.Protocol == flow.TCP || p.Protocol == flow.UDP || p.Protocol == flow.SCTP); p.HasPorts {
		if p.Transport+4 > size {
			return p, false
		}
		p.Ports = [2]uint16{binary.BigEndian.Uint16(b[p.Transport:]), binary.BigEndian.Uint16(b[p.Transport+2:])}
	}
	return p, true
}

func (p *Packet) skipExtensions(b []byte) bool {
	for count := 0; !p.Later && slices.Contains([]uint8{hopByHop, routing, fragment, authentication, destinationOptions}, p.Protocol); count++ {
		if count == maxExtensions || p.Transport+8 > len(b) {
			return false
		}
		header := b[p.Transport:]
		switch p.Protocol {
		case fragment:
			p.Fragment, p.Later, p.ID = true, binary.BigEndian.Uint16(header[2:])>>3 != 0, binary.BigEndian.Uint32(header[4:])
			p.Transport += 8
		case authentication:
			p.Transport += (int(header[1]) + 2) * 4
		default:
			p.Transport += (int(header[1]) + 1) * 8
		}
		p.Protocol = header[0]
	}
	return true
}

// set writes octets at a place, and mends the checksum that covers them (RFC 1624).
func (p *Packet) set(at, checksumAt int, octets ...byte) {
	words := p.Octets[at&^1 : (at+len(octets)+1)&^1]
	before := Checksum(words)
	copy(p.Octets[at:], octets)
	old := ^binary.BigEndian.Uint16(p.Octets[checksumAt:])
	binary.BigEndian.PutUint16(p.Octets[checksumAt:], Checksum([]byte{byte(old >> 8), byte(old), byte(before >> 8), byte(before)}, words))
}

const ipv4ChecksumAt = 10

// Age lowers the TTL.
func (p *Packet) Age() {
	if p.TTL--; p.Source.Is6() {
		p.Octets[7] = p.TTL
	} else {
		p.set(8, ipv4ChecksumAt, p.TTL)
	}
}

// Mark sets the DSCP.
func (p *Packet) Mark(dscp uint8) {
	if p.TOS = dscp<<2 | p.TOS&3; p.Source.Is6() {
		p.Octets[0], p.Octets[1] = 0x60|p.TOS>>4, p.TOS<<4|p.Octets[1]&15
	} else {
		p.set(1, ipv4ChecksumAt, p.TOS)
	}
}

// Clamp lowers the maximum segment size that a SYN offers, so that its segments fit an MTU.
func (p *Packet) Clamp(mtu int) {
	const syn, end, nothing, segmentSize, checksumAt, maxOptions = 2, 0, 1, 2, 16, 16
	segment, most := p.Octets[p.Transport:], uint16(mtu-TCPSize-HeaderSize(p.Source))
	if p.Protocol != flow.TCP || p.Later || len(segment) < TCPSize || segment[13]&syn == 0 || int(segment[12]>>4)*4 > len(segment) {
		return
	}
	for at, count := TCPSize, 0; count < maxOptions && at+4 <= int(segment[12]>>4)*4 && segment[at] != end; count++ {
		switch {
		case segment[at] == nothing:
			at++
		case segment[at] != segmentSize || segment[at+1] != 4:
			at += int(segment[at+1])
		case binary.BigEndian.Uint16(segment[at+2:]) > most:
			p.set(p.Transport+at+2, p.Transport+checksumAt, byte(most>>8), byte(most))
			return
		default:
			return
		}
	}
}
