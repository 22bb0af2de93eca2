package flow

import (
	"net/netip"
	"slices"
)

// Fit says whether a filter can match any of a UE's packets, and if not, why.
type Fit uint8

// The fits.
const (
	Matches      Fit = iota
	OtherFamily      // it is for an IP version that the UE does not have
	NeverMatches     // for another reason
)

// For returns the filter as it is to be enforced for a UE. One that has the UE's own address at its remote end was
// written from the UE, as some PCRFs write an uplink flow, and is turned round.
func (f Filter) For(ue UE) (Filter, Fit) {
	if ue.owns(f.Remote.Network) && !ue.owns(f.UE.Network) {
		f.Remote, f.UE = f.UE, f.Remote
	}

	named := f.namedFamilies()
	switch {
	case f.isContradictory():
		return f, NeverMatches
	case named != 0 && named&ue.Families() == 0:
		return f, OtherFamily
	case f.Families(ue) == 0:
		return f, NeverMatches
	}
	return f, Matches
}

// owns reports whether all of a network is the UE's.
func (ue UE) owns(network netip.Prefix) bool {
	if network.Addr().Is4() {
		return network.IsSingleIP() && network.Addr() == ue.Address
	}
	return ue.Prefix.Contains(network.Addr()) && network.Bits() >= ue.Prefix.Bits()
}

// namedFamilies returns the families of the addresses that the filter has.
func (f Filter) namedFamilies() (families Families) {
	for _, network := range [...]netip.Prefix{f.Remote.Network, f.UE.Network} {
		if network.IsValid() {
			families |= FamilyOf(network.Addr())
		}
	}
	return families
}

// isContradictory reports whether no packet of any UE can match.
func (f Filter) isContradictory() bool {
	hasPorts := len(f.Remote.Ports)+len(f.UE.Ports) > 0
	mayHavePorts := slices.Contains([]uint8{0, TCP, UDP, SCTP}, f.Protocol)
	if hasPorts && !mayHavePorts {
		return true
	}

	remote := f.Remote.Network
	isNoHost := remote.Addr().Is4In6() || (remote.IsSingleIP() && remote.Addr().IsUnspecified())
	return isNoHost || f.namedFamilies() == IPv4|IPv6
}
