package flow

import "net/netip"

// Families is a set of IP versions.
type Families uint8

// The families. Their sets are numbered as PDN types are (TS 29.274, 8.34).
const (
	IPv4 Families = 1
	IPv6 Families = 2
)

// FamilyOf returns an address's family.
func FamilyOf(address netip.Addr) Families {
	if address.Is4() {
		return IPv4
	}
	return IPv6
}

// PDPTypes gives the PDP type number of each set of families (TS 29.060, 7.7.27).
var PDPTypes = []byte{IPv4: 0x21, IPv6: 0x57, IPv4 | IPv6: 0x8d}

// PDPType returns the two octets that name the families in GTPv1 and in CDRs: the organisation, and its number.
func (f Families) PDPType() []byte {
	const organisationIETF = 0xf1 // with the spare bits, which are ones
	return []byte{organisationIETF, PDPTypes[f]}
}

// UE is the addresses of a PDN connection. It may lack either.
type UE struct {
	Address netip.Addr   // IPv4
	Prefix  netip.Prefix // an IPv6 /64
}

// Families returns the families that the UE has.
func (ue UE) Families() (families Families) {
	if ue.Address.IsValid() {
		families |= IPv4
	}
	if ue.Prefix.IsValid() {
		families |= IPv6
	}
	return families
}
