package gtp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The limits of a traffic flow template (TS 24.008, 10.5.6.12).
const (
	MaxPacketFilters = 15
	MaxTFT           = 255
)

// TFTOperation is what a template does to a bearer's packet filters.
type TFTOperation uint8

// The operations.
const (
	CreateTFT     TFTOperation = 1
	AddFilters    TFTOperation = 3
	DeleteFilters TFTOperation = 5
)

// PacketFilter is one filter of a template.
type PacketFilter struct {
	ID         uint8 `cbor:"1,keyasint,omitzero"`
	Precedence uint8 `cbor:"2,keyasint,omitzero"` // unique among all the bearers of a connection
	Match      Match `cbor:"3,keyasint,omitzero"`
}

// Match is what a packet filter selects.
type Match struct {
	Directions flow.Directions `cbor:"1,keyasint,omitzero"`
	Components mobile.Binary   `cbor:"2,keyasint,omitzero"`
}

// The component types.
const (
	remoteAddress  = 0x10
	remoteAddress6 = 0x20
	protocol       = 0x30
	localPort      = 0x40 // a range of ports is the type after
	remotePort     = 0x50
	typeOfService  = 0x70
)

// Matches returns the packet filters that together stand for a filter, for packets of some families.
func Matches(f flow.Filter, families flow.Families) (matches []Match) {
	network, head := f.Remote.Network, []byte(nil)
	// A filter needs a component, so "any" is written as the network of all addresses.
	if !network.IsValid() && f.Protocol == 0 {
		for i, all := range [...]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
			if f.Remote.Network = netip.PrefixFrom(all, 0); families&(flow.IPv4<<i) != 0 {
				matches = append(matches, Matches(f, families)...)
			}
		}
		return matches
	}
	if address := network.Addr(); address.IsValid() {
		head = slices.Concat([]byte{map[bool]byte{true: remoteAddress, false: remoteAddress6}[address.Is4()]}, address.AsSlice(), net.CIDRMask(network.Bits(), address.BitLen()))
	}
	if f.Protocol != 0 {
		head = append(head, protocol, f.Protocol)
	}
	for _, local := range f.UE.Ranges() {
		for _, remote := range f.Remote.Ranges() {
			components := appendPorts(appendPorts(slices.Clip(head), localPort, local), remotePort, remote)
			if f.TOSMask != 0 {
				components = append(components, typeOfService, f.TOS, f.TOSMask)
			}
			matches = append(matches, Match{f.Directions, mobile.Binary(components)})
		}
	}
	return matches
}

func appendPorts(b []byte, single byte, ports flow.Ports) []byte {
	switch {
	case ports == flow.AllPorts:
		return b
	case ports.First == ports.Last:
		return binary.BigEndian.AppendUint16(append(b, single), ports.First)
	}
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(append(b, single+1), ports.First), ports.Last)
}

// TFT returns the value of a Bearer TFT element, or nil if there are no filters.
func TFT(operation TFTOperation, filters []PacketFilter) []byte {
	if len(filters) == 0 {
		return nil
	}
	b := []byte{byte(operation)<<5 | byte(len(filters))}
	for _, f := range filters {
		if operation == DeleteFilters {
			b = append(b, f.ID)
		} else { // directions are numbered as on Gx
			b = append(append(b, byte(f.Match.Directions)<<4|f.ID, f.Precedence, byte(len(f.Match.Components))), f.Match.Components...)
		}
	}
	return b
}
