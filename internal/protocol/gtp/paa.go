package gtp

import (
	"net"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// A PDN Address Allocation is the PDN type; then for IPv6 a prefix length and an address; then for IPv4 an address
// (TS 29.274, 8.14).
const (
	pdnTypeMask  = 0x07
	paaSizeIPv6  = 1 + net.IPv6len
	uePrefixBits = 64
)

// Addresses reads a PDN Address Allocation. An address of zeros is none.
func (ies IEs) Addresses() (ue flow.UE) {
	value := ies.Find(PAA)
	if len(value) == 0 {
		return ue
	}
	families := flow.Families(value[0])
	rest := value[1:]

	if families&flow.IPv6 != 0 && len(rest) >= paaSizeIPv6 {
		prefix := netip.PrefixFrom(netip.AddrFrom16([16]byte(rest[1:])), uePrefixBits).Masked()
		if !prefix.Addr().IsUnspecified() {
			ue.Prefix = prefix
		}
		rest = rest[paaSizeIPv6:]
	}
	if families&flow.IPv4 != 0 && len(rest) >= net.IPv4len {
		address := netip.AddrFrom4([4]byte(rest))
		if !address.IsUnspecified() {
			ue.Address = address
		}
	}
	return ue
}

// Addresses appends a PDN Address Allocation, unless there are none.
func (b *Builder) Addresses(ue flow.UE) *Builder {
	families := ue.Families()
	if families == 0 {
		return b
	}

	return b.Group(PAA, func() {
		b.buf = append(b.buf, byte(families))
		if ue.Prefix.IsValid() {
			// The interface identifier is for the UE's link-local address. It is 2, since the router's is 1.
			withIdentifier := ue.Prefix.Masked().Addr().Next().Next()
			b.buf = append(b.buf, uePrefixBits)
			b.buf = append(b.buf, withIdentifier.AsSlice()...)
		}
		b.buf = append(b.buf, ue.Address.AsSlice()...)
	})
}
