// Package packet builds the few IPv4 packets that Go itself has to send.
package packet

import (
	"encoding/binary"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/flow"
)

// The header sizes, without options.
const (
	EthernetSize = 14
	IPv4Size     = 20
	UDPSize      = 8
)

// Ethernet returns a header for an IPv4 packet, with no addresses.
func Ethernet() []byte { return []byte{12: 0x08, 13: 0x00} }

// Checksum returns the Internet checksum of parts that are all of even length but the last.
func Checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for i, octet := range part {
			sum += uint32(octet) << (8 * (1 - i%2))
		}
	}
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}

// AppendIPv4 appends the header of a packet that carries size octets.
func AppendIPv4(b []byte, protocol uint8, source, destination netip.Addr, size int) []byte {
	at := len(b)
	b = binary.BigEndian.AppendUint16(append(b, 0x45, 0), uint16(IPv4Size+size))
	b = append(append(append(b, 0, 0, 0x40, 0, 64, protocol, 0, 0), source.AsSlice()...), destination.AsSlice()...)
	binary.BigEndian.PutUint16(b[at+10:], Checksum(b[at:]))
	return b
}

// AppendUDP appends an IPv4 packet with a UDP datagram that has no checksum.
func AppendUDP(b []byte, source, destination netip.AddrPort, payload []byte) []byte {
	b = AppendIPv4(b, flow.UDP, source.Addr(), destination.Addr(), UDPSize+len(payload))
	for _, field := range [...]uint16{source.Port(), destination.Port(), uint16(UDPSize + len(payload)), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	return append(b, payload...)
}

// Number returns an IPv4 address as a number.
func Number(address netip.Addr) uint32 {
	octets := address.As4()
	return binary.BigEndian.Uint32(octets[:])
}

// Address is the inverse of Number.
func Address(number uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(make([]byte, 0, 4), number)))
}
