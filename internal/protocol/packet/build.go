package packet

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Checksum returns the Internet checksum (RFC 1071) of parts that are all of even length but the last.
func Checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for i, octet := range part {
			shift := 8 * (1 - i%2) // the first of each pair is the high octet
			sum += uint32(octet) << shift
		}
	}
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}

const (
	defaultTTL  = 64
	maxHopLimit = 255 // which neighbour discovery demands (RFC 4861, 6.1.2)

	udpChecksum = 6 // the offset in a UDP header
	noChecksum  = -1
)

// AppendIP appends a packet of either family. If checksumAt is not negative, the payload's checksum is filled in at
// that offset in it.
func AppendIP(b []byte, protocol uint8, source, destination netip.Addr, payload []byte, checksumAt int) []byte {
	addresses := append(source.AsSlice(), destination.AsSlice()...)
	if source.Is6() {
		b = appendIPv6Header(b, protocol, addresses, len(payload))
	} else {
		b = appendIPv4Header(b, protocol, addresses, len(payload))
	}

	start := len(b)
	b = append(b, payload...)
	if checksumAt >= 0 {
		binary.BigEndian.PutUint16(b[start+checksumAt:], payloadChecksum(protocol, addresses, payload))
	}
	return b
}

func appendIPv4Header(b []byte, protocol uint8, addresses []byte, payloadSize int) []byte {
	start := len(b)
	b = append(b, 4<<4|IPv4Size/4, 0) // version, header length and TOS
	b = binary.BigEndian.AppendUint16(b, uint16(IPv4Size+payloadSize))
	b = append(b, 0, 0) // identification
	b = binary.BigEndian.AppendUint16(b, dontFragment)
	b = append(b, defaultTTL, protocol, 0, 0)
	b = append(b, addresses...)
	binary.BigEndian.PutUint16(b[start+ipv4Checksum:], Checksum(b[start:]))
	return b
}

func appendIPv6Header(b []byte, protocol uint8, addresses []byte, payloadSize int) []byte {
	b = append(b, 6<<4, 0, 0, 0) // version, traffic class and flow label
	b = binary.BigEndian.AppendUint16(b, uint16(payloadSize))
	b = append(b, protocol, maxHopLimit)
	return append(b, addresses...)
}

func payloadChecksum(protocol uint8, addresses, payload []byte) uint16 {
	if protocol == flow.ICMP { // the only one without a pseudo-header
		return Checksum(payload)
	}

	// The pseudo-headers of the two families differ only in order and in zeros, which do not change the sum.
	protocolAndLength := []byte{0, protocol, byte(len(payload) >> 8), byte(len(payload))}
	sum := Checksum(addresses, protocolAndLength, payload)
	if protocol == flow.UDP && sum == 0 { // which would say that there is none (RFC 768)
		return math.MaxUint16
	}
	return sum
}

// AppendUDP appends a packet with a UDP datagram, which has a checksum only over IPv6.
func AppendUDP(b []byte, source, destination netip.AddrPort, payload []byte) []byte {
	datagram := make([]byte, 0, UDPSize+len(payload))
	datagram = binary.BigEndian.AppendUint16(datagram, source.Port())
	datagram = binary.BigEndian.AppendUint16(datagram, destination.Port())
	datagram = binary.BigEndian.AppendUint16(datagram, uint16(UDPSize+len(payload)))
	datagram = append(datagram, 0, 0)
	datagram = append(datagram, payload...)

	checksumAt := noChecksum
	if source.Addr().Is6() {
		checksumAt = udpChecksum
	}
	return AppendIP(b, flow.UDP, source.Addr(), destination.Addr(), datagram, checksumAt)
}
