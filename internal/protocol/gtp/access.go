package gtp

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Dialect is how one interface numbers its F-TEIDs: their interface types, and the instances that they have in bearer contexts.
type Dialect struct {
	PeerControl, PeerUser, OwnControl, OwnUser uint8
	// In a Create Session Request and Response, and a Create Bearer Request and Response.
	Asked, Given, Offered, Taken Tag
}

var dialects = map[mobile.Interface]Dialect{
	mobile.S5:  {6, 4, 7, 5, FTEID.Instance(2), FTEID.Instance(2), FTEID.Instance(1), FTEID.Instance(2)},
	mobile.S2a: {35, 34, 36, 37, FTEID.Instance(6), FTEID.Instance(5), FTEID.Instance(5), FTEID.Instance(10)},
	mobile.S2b: {30, 31, 32, 33, FTEID.Instance(5), FTEID.Instance(4), FTEID.Instance(4), FTEID.Instance(8)},
}

// DialectOf returns an interface's dialect. Gn is translated into that of S5.
func DialectOf(i mobile.Interface) Dialect { return cmp.Or(dialects[i], dialects[mobile.S5]) }

// Interface returns the interface that the sender's F-TEID is for.
func (ies IEs) Interface() mobile.Interface {
	kind, _ := ies.Octet(FTEID)
	for _, i := range [...]mobile.Interface{mobile.S2a, mobile.S2b} {
		if dialects[i].PeerControl == kind&63 {
			return i
		}
	}
	return mobile.S5
}

// Flag is a bit of the Indication element: its octet above, its mask below.
type Flag uint16

// The flags in use (TS 29.274, 8.12).
const (
	DualAddressBearer Flag = 0x080
	Handover          Flag = 0x020
	ChangeReporting   Flag = 0x110
)

// Indicates reports whether a flag is set.
func (ies IEs) Indicates(flag Flag) bool {
	value := ies.Find(Indication)
	return int(flag>>8) < len(value) && value[flag>>8]&byte(flag) != 0
}

// DropIPv4 has every F-TEID with both families read as IPv6, for a node that has no IPv4. It changes them in place.
func (ies IEs) DropIPv4() {
	for tag, value, rest, ok := ies.next(); ok; tag, value, rest, ok = rest.next() {
		if tag&0xff == BearerContext {
			value.DropIPv4()
		} else if tag&0xff == FTEID && len(value) >= 25 && value[0]&hasIPv4 != 0 && value[0]&hasIPv6 != 0 {
			value[0] &^= hasIPv4
			copy(value[5:], value[9:])
		}
	}
}
