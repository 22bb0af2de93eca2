// Package flow describes which packets a rule is about, and reads and writes that as an IPFilterRule (RFC 6733, 4.3.1).
//
// A [Filter] names its ends as the remote one and the UE, never as source and destination, so it means the same in
// whichever direction it was written. Start with filter.go; rule.go is the text form.
package flow

import (
	"math"
	"net/netip"
)

// Directions is a set of directions, numbered as Flow-Direction is (TS 29.212).
type Directions uint8

// The directions.
const (
	Downlink Directions = 1
	Uplink   Directions = 2
	Both                = Downlink | Uplink
)

// Ports is a range of ports, both ends included.
type Ports struct {
	First uint16 `cbor:"1,keyasint,omitzero"`
	Last  uint16 `cbor:"2,keyasint,omitzero"`
}

// AllPorts is the range that is no condition.
var AllPorts = Ports{First: 0, Last: math.MaxUint16}

// End is one end of a flow. The zero value matches anything.
type End struct {
	Network netip.Prefix `cbor:"1,keyasint,omitzero"`
	Ports   []Ports      `cbor:"2,keyasint,omitzero"`
}

// Ranges returns the port ranges, of which there is at least one.
func (e End) Ranges() []Ports {
	if len(e.Ports) == 0 {
		return []Ports{AllPorts}
	}
	return e.Ports
}

// Filter matches packets between a remote end and the UE.
type Filter struct {
	Directions Directions `cbor:"1,keyasint,omitzero"`
	Protocol   uint8      `cbor:"2,keyasint,omitzero"` // zero for any
	Remote     End        `cbor:"3,keyasint,omitzero"`
	UE         End        `cbor:"4,keyasint,omitzero"`
	TOS        uint8      `cbor:"5,keyasint,omitzero"`
	TOSMask    uint8      `cbor:"6,keyasint,omitzero"`
	Deny       bool       `cbor:"7,keyasint,omitzero"`
}

// The protocol numbers that have names.
const (
	ICMP   = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
	SCTP   = 132
)

// Size is how many simple filters, each with one range of ports at each end, this one stands for.
func (f Filter) Size() int { return max(1, len(f.Remote.Ports)) * max(1, len(f.UE.Ports)) }

// Families returns the families of a UE's packets that the filter can match. UEs choose their own interface
// identifiers, so an IPv6 address stands for its /64.
func (f Filter) Families(ue UE) (families Families) {
	local, remote := f.UE.Network, f.Remote.Network
	if ue.Address.IsValid() && !remote.Addr().Is6() {
		if !local.IsValid() || local.Contains(ue.Address) {
			families |= IPv4
		}
	}
	if ue.Prefix.IsValid() && !remote.Addr().Is4() {
		if !local.IsValid() || local.Overlaps(ue.Prefix) {
			families |= IPv6
		}
	}
	return families
}
