package packet

import (
	"encoding/binary"
	"net/netip"
)

// uePrefixBits is the length of a UE's IPv6 prefix, which is the unit in which IPv6 addresses are counted.
const uePrefixBits = 64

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
	binary.BigEndian.PutUint64(octets[:], Number(network.Addr())+n)
	if network.Addr().Is4() {
		return netip.AddrFrom4([4]byte(octets[4:]))
	}
	return netip.AddrFrom16(octets)
}

// Count returns how many addresses a network has, or for IPv6 how many /64s. An IPv6 network must be a /64 or larger.
func Count(network netip.Prefix) uint64 {
	return 1 << (min(network.Addr().BitLen(), uePrefixBits) - network.Bits())
}
