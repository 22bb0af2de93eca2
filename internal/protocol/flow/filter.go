// Package flow describes which packets a rule is about, and reads that from
// an IPFilterRule (RFC 6733, 4.3.1).
package flow

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Directions is a set of directions, numbered as Flow-Direction is.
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
var AllPorts = Ports{0, math.MaxUint16}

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

// Filter matches packets between a remote end and the handset.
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

// maxPortRanges bounds a port list.
const maxPortRanges = 32

// Parse reads "permit out PROTOCOL from REMOTE [PORTS] to HANDSET [PORTS]", or
// the same with "in" and the ends swapped. The filter's direction is as written.
func Parse(text string) (f Filter, err error) {
	words := strings.Fields(strings.ReplaceAll(strings.ToLower(text), ", ", ","))
	to := slices.Index(words, "to")
	if len(words) < 7 || words[3] != "from" || to < 5 || to == len(words)-1 ||
		words[0] != "permit" && words[0] != "deny" || words[1] != "out" && words[1] != "in" {
		return f, fmt.Errorf(`%q is not a filter: write it like "permit out 17 from 192.0.2.0/24 53 to assigned"`, text)
	}
	f.Deny, f.Directions = words[0] == "deny", Downlink
	source, destination := words[4:to], words[to+1:]
	// Some PCRFs write an uplink flow as "out" from "assigned"; the handset is where that word is.
	if words[1] == "in" || source[0] == "assigned" {
		f.Directions, source, destination = Uplink, destination, source
	}
	if err = cmp.Or(f.parseProtocol(words[2]), f.Remote.parse(source), f.UE.parse(destination)); err != nil {
		return Filter{}, fmt.Errorf("in the filter %q, %w", text, err)
	}
	return f, nil
}

func (f *Filter) parseProtocol(word string) (err error) {
	f.Protocol, err = ParseProtocol(word)
	return err
}

// ParseProtocol reads a protocol's number or its name. Zero, or ip, is any.
func ParseProtocol(word string) (uint8, error) {
	if i := slices.Index([]string{"ip", "icmp", "tcp", "udp"}, word); i >= 0 {
		return [...]uint8{0, ICMP, TCP, UDP}[i], nil
	}
	number, err := strconv.ParseUint(word, 10, 8)
	if err != nil {
		return 0, fmt.Errorf("%q is not a protocol number", word)
	}
	return uint8(number), nil
}

func (e *End) parse(words []string) error {
	if len(words) > 2 {
		return fmt.Errorf("the option %q is not supported", words[2])
	}
	if address, err := netip.ParseAddr(words[0]); err == nil {
		e.Network = netip.PrefixFrom(address, address.BitLen())
	} else if network, err := netip.ParsePrefix(words[0]); err == nil {
		e.Network = network.Masked()
	} else if words[0] != "any" && words[0] != "assigned" {
		return fmt.Errorf("%q is not an address, a prefix, any or assigned", words[0])
	}
	if len(words) == 1 {
		return nil
	}
	for item := range strings.SplitSeq(words[1], ",") {
		low, high, isRange := strings.Cut(item, "-")
		if !isRange {
			high = low
		}
		first, firstErr := strconv.ParseUint(low, 10, 16)
		last, lastErr := strconv.ParseUint(high, 10, 16)
		if firstErr != nil || lastErr != nil || first > last || len(e.Ports) == maxPortRanges {
			return fmt.Errorf("%q is not a list of up to %d ports and ranges", words[1], maxPortRanges)
		}
		e.Ports = append(e.Ports, Ports{uint16(first), uint16(last)})
	}
	return nil
}

// UnmarshalText reads a filter from the configuration, where "out" holds in both directions.
func (f *Filter) UnmarshalText(text []byte) (err error) {
	if *f, err = Parse(string(text)); f.Deny {
		return fmt.Errorf("%q denies: write permit, and close the rule's gate instead", text)
	}
	if f.Directions == Downlink {
		f.Directions = Both
	}
	return err
}

// String writes the filter from the remote end to the handset, as Gx wants it for either direction.
func (f Filter) String() string {
	action, protocol := "permit", "ip"
	if f.Deny {
		action = "deny"
	}
	if f.Protocol != 0 {
		protocol = strconv.Itoa(int(f.Protocol))
	}
	return action + " out " + protocol + " from " + f.Remote.text("any") + " to " + f.UE.text("assigned")
}

// Written is the filter as a configuration has it, with a remark for what that cannot say.
func (f Filter) Written() string {
	text := f.String()
	switch f.Directions {
	case Uplink:
		lead, _, _ := strings.Cut(strings.Replace(text, " out ", " in ", 1), " from ")
		text = lead + " from " + f.UE.text("assigned") + " to " + f.Remote.text("any")
	case Downlink:
		text += " (downlink only)"
	}
	if f.TOSMask != 0 {
		text += fmt.Sprintf(" (TOS %#02x/%#02x)", f.TOS, f.TOSMask)
	}
	return text
}

func (e End) text(anywhere string) string {
	text, separator := anywhere, " "
	if e.Network.IsValid() {
		text = e.Network.String()
	}
	for _, ports := range e.Ports {
		text += separator + strconv.Itoa(int(ports.First))
		if separator = ","; ports.Last != ports.First {
			text += "-" + strconv.Itoa(int(ports.Last))
		}
	}
	return text
}

// Families is a set of IP versions.
type Families uint8

// The families, numbered as PDN types are.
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

// PDPTypes gives the PDP type number of each set of families.
var PDPTypes = []byte{IPv4: 0x21, IPv6: 0x57, IPv4 | IPv6: 0x8d}

// PDPType returns the two octets that name the families in GTPv1 and in records: the IETF, and its number.
func (f Families) PDPType() []byte { return []byte{0xf1, PDPTypes[f]} }

// UE is the addresses of a connection. It may lack either.
type UE struct {
	Address netip.Addr
	Prefix  netip.Prefix
}

// Families returns the families that the handset has.
func (h UE) Families() Families { return Filter{}.Families(h) }

// Families returns the families of a handset's packets that the filter can match.
// Handsets choose their own interface identifiers, so an IPv6 address stands for its /64.
func (f Filter) Families(h UE) (families Families) {
	near, far := f.UE.Network, f.Remote.Network
	if h.Address.IsValid() && !far.Addr().Is6() && (!near.IsValid() || near.Contains(h.Address)) {
		families |= IPv4
	}
	if h.Prefix.IsValid() && !far.Addr().Is4() && (!near.IsValid() || near.Overlaps(h.Prefix)) {
		families |= IPv6
	}
	return families
}

// Size is how many simple filters, each with one range of ports at each end, this one stands for.
func (f Filter) Size() int { return max(1, len(f.Remote.Ports)) * max(1, len(f.UE.Ports)) }
