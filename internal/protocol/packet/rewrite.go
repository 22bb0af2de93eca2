package packet

import (
	"encoding/binary"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// DecrementTTL lowers the TTL or the hop limit by one.
func (p *Packet) DecrementTTL() {
	p.TTL--
	if p.Source.Is6() {
		p.Octets[ipv6HopLimit] = p.TTL
	} else {
		p.rewrite(ipv4TTL, ipv4Checksum, p.TTL)
	}
}

// SetDSCP sets the DSCP, and keeps the ECN bits.
func (p *Packet) SetDSCP(dscp uint8) {
	const ecnMask = 0x03
	p.TOS = dscp<<2 | p.TOS&ecnMask
	if p.Source.Is6() { // where the traffic class lies between the version and the flow label
		p.Octets[0] = 6<<4 | p.TOS>>4
		p.Octets[1] = p.TOS<<4 | p.Octets[1]&0x0f
	} else {
		p.rewrite(ipv4TOS, ipv4Checksum, p.TOS)
	}
}

// The TCP header (RFC 9293, 3.1).
const (
	tcpDataOffset = 12
	tcpFlags      = 13
	tcpChecksum   = 16
	tcpSYN        = 0x02

	optionEnd     = 0
	optionNOP     = 1
	optionMSS     = 2
	optionMSSSize = 4  // kind, length and value
	maxTCPOptions = 16 // no more are looked at
)

// ClampMSS lowers the maximum segment size that a SYN offers, so that its segments fit an MTU.
func (p *Packet) ClampMSS(mtu int) {
	at, ok := p.findMSS()
	if !ok {
		return
	}
	limit := uint16(mtu - TCPSize - HeaderSize(p.Source))
	if binary.BigEndian.Uint16(p.Octets[at:]) > limit {
		p.rewrite(at, p.Transport+tcpChecksum, byte(limit>>8), byte(limit))
	}
}

// findMSS returns where in the packet the value of a SYN's maximum segment size is.
func (p *Packet) findMSS() (offset int, ok bool) {
	segment := p.Octets[p.Transport:]
	if p.Protocol != flow.TCP || p.LaterFragment || len(segment) < TCPSize {
		return 0, false
	}
	headerSize := int(segment[tcpDataOffset]>>4) * 4
	if segment[tcpFlags]&tcpSYN == 0 || headerSize > len(segment) {
		return 0, false
	}

	at := TCPSize
	for range maxTCPOptions {
		if at+optionMSSSize > headerSize {
			break
		}
		kind, length := segment[at], int(segment[at+1])
		switch {
		case kind == optionEnd:
			return 0, false
		case kind == optionNOP:
			at++
		case kind == optionMSS && length == optionMSSSize:
			return p.Transport + at + 2, true
		default:
			at += length
		}
	}
	return 0, false
}

// rewrite writes octets at an offset, and updates the checksum that covers them: HC' = ~(~HC + ~m + m') in the terms of
// RFC 1624, 3.
func (p *Packet) rewrite(at, checksumAt int, octets ...byte) {
	words := p.Octets[at&^1 : (at+len(octets)+1)&^1] // widened to whole 16-bit words

	var old [4]byte
	binary.BigEndian.PutUint16(old[2:], Checksum(words))
	copy(p.Octets[at:], octets)
	binary.BigEndian.PutUint16(old[:], ^binary.BigEndian.Uint16(p.Octets[checksumAt:]))
	binary.BigEndian.PutUint16(p.Octets[checksumAt:], Checksum(old[:], words))
}
