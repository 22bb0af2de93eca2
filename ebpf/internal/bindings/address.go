package bindings

import (
	"encoding/binary"
	"net/netip"
)

// The program is compiled for little-endian hosts, and keeps the octets of addresses in network order.

// AddressOf returns an address as the program has it. IPv4 is mapped into IPv6, and no address is all zeros.
func AddressOf(address netip.Addr) Address {
	octets := address.As16()
	var a Address
	for i := range a.Words {
		a.Words[i] = binary.LittleEndian.Uint32(octets[4*i:])
	}
	return a
}

// Addr is the inverse of AddressOf for IPv6.
func (a Address) Addr() netip.Addr {
	var octets [16]byte
	for i, word := range a.Words {
		binary.LittleEndian.PutUint32(octets[4*i:], word)
	}
	return netip.AddrFrom16(octets)
}

// FirstWord returns an address's first four octets as the program reads them from a packet, or zero for no address.
func FirstWord(address netip.Addr) uint32 {
	octets := address.As16()
	if address.Is6() {
		return binary.LittleEndian.Uint32(octets[:])
	}
	return binary.LittleEndian.Uint32(octets[12:])
}
