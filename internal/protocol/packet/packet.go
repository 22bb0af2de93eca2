// Package packet reads, mends and builds the IP packets that Go itself has to handle.
package packet

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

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

// AppendIP appends a packet of either family. If checksumAt is not negative, the payload's checksum is filled in there.
func AppendIP(b []byte, protocol uint8, source, destination netip.Addr, payload []byte, checksumAt int) []byte {
	at, addresses := len(b), append(source.AsSlice(), destination.AsSlice()...)
	if source.Is6() {
		// Neighbour discovery demands the highest hop limit.
		b = append(append(binary.BigEndian.AppendUint16(append(b, 0x60, 0, 0, 0), uint16(len(payload))), protocol, 255), addresses...)
	} else {
		b = append(append(binary.BigEndian.AppendUint16(append(b, 0x45, 0), uint16(IPv4Size+len(payload))), 0, 0, 0x40, 0, 64, protocol, 0, 0), addresses...)
		binary.BigEndian.PutUint16(b[at+10:], Checksum(b[at:]))
	}
	pseudo := slices.Concat(addresses, []byte{0, protocol, byte(len(payload) >> 8), byte(len(payload))})
	if protocol == flow.ICMP {
		pseudo = nil
	}
	if b = append(b, payload...); checksumAt >= 0 {
		sum := Checksum(pseudo, payload)
		if protocol == flow.UDP {
			sum = cmp.Or(sum, math.MaxUint16)
		}
		binary.BigEndian.PutUint16(b[len(b)-len(payload)+checksumAt:], sum)
	}
	return b
}

// AppendUDP appends a packet with a UDP datagram, which has a checksum only over IPv6.
func AppendUDP(b []byte, source, destination netip.AddrPort, payload []byte) []byte {
	datagram := make([]byte, 0, UDPSize+len(payload))
	for _, field := range [...]uint16{source.Port(), destination.Port(), uint16(UDPSize + len(payload)), 0} {
		datagram = binary.BigEndian.AppendUint16(datagram, field)
	}
	checksumAt := -1
	if source.Addr().Is6() {
		checksumAt = 6
	}
	return AppendIP(b, flow.UDP, source.Addr(), destination.Addr(), append(datagram, payload...), checksumAt)
}

// Number returns an IPv4 address as a number, or the upper half of an IPv6 one.
func Number(address netip.Addr) uint64 {
	if address.Is4() {
		return uint64(binary.BigEndian.Uint32(address.AsSlice()))
	}
	octets := address.As16()
	return binary.BigEndian.Uint64(octets[:])
}

// Nth returns a network's nth address, or for IPv6 its nth /64.
func Nth(network netip.Prefix, n uint64) netip.Addr {
	var octets [16]byte
	if binary.BigEndian.PutUint64(octets[:], Number(network.Addr())+n); network.Addr().Is4() {
		return netip.AddrFrom4([4]byte(octets[4:]))
	}
	return netip.AddrFrom16(octets)
}

// Count returns how many addresses a network has, or for IPv6 how many /64s.
func Count(network netip.Prefix) uint64 {
	return 1 << (min(network.Addr().BitLen(), 64) - network.Bits())
}
