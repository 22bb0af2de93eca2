package gtp

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// An F-TEID is an octet of flags and interface type, a TEID, and then an IPv4 address, an IPv6 address or both in that
// order (TS 29.274, 8.22).
const (
	fteidV4           = 0x80
	fteidV6           = 0x40
	interfaceTypeMask = 0x3f

	fteidAddressOffset = 1 + teidSize
	fteidSizeV4        = fteidAddressOffset + net.IPv4len
	fteidSizeV6        = fteidAddressOffset + net.IPv6len
	fteidSizeBoth      = fteidSizeV4 + net.IPv6len
)

// Tunnel reads an F-TEID. Of two addresses it takes the IPv4 one.
func (ies IEs) Tunnel(tag Tag) mobile.Tunnel {
	value := ies.Find(tag)
	if len(value) < fteidAddressOffset {
		return mobile.Tunnel{}
	}

	tunnel := mobile.Tunnel{TEID: mobile.TEID(binary.BigEndian.Uint32(value[1:]))}
	switch {
	case value[0]&fteidV4 != 0 && len(value) >= fteidSizeV4:
		tunnel.Address = netip.AddrFrom4([4]byte(value[fteidAddressOffset:]))
	case value[0]&fteidV6 != 0 && len(value) >= fteidSizeV6:
		tunnel.Address = netip.AddrFrom16([16]byte(value[fteidAddressOffset:])).Unmap()
	}
	return tunnel
}

// Tunnel appends an F-TEID.
func (b *Builder) Tunnel(tag Tag, interfaceType uint8, tunnel mobile.Tunnel) *Builder {
	return b.Group(tag, func() {
		family := byte(fteidV4)
		if tunnel.Address.Is6() {
			family = fteidV6
		}
		b.buf = append(b.buf, family|interfaceType)
		b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(tunnel.TEID))
		b.buf = append(b.buf, tunnel.Address.AsSlice()...)
	})
}

// Reachable reports whether a tunnel ends at a unicast address.
func Reachable(tunnel mobile.Tunnel) bool {
	return tunnel.Address.IsGlobalUnicast() || tunnel.Address.IsLoopback()
}

// DropIPv4 has every F-TEID with both families read as IPv6, for a node that has no IPv4. It changes them in place.
func (ies IEs) DropIPv4() {
	const both = fteidV4 | fteidV6
	for tag, value := range ies.each {
		switch tag.Instance(0) {
		case BearerContext:
			value.DropIPv4()
		case FTEID:
			if len(value) >= fteidSizeBoth && value[0]&both == both {
				value[0] &^= fteidV4
				copy(value[fteidAddressOffset:], value[fteidSizeV4:])
			}
		}
	}
}

// FTEIDs is how one interface numbers its F-TEIDs.
type FTEIDs struct {
	// The interface types (TS 29.274, 8.22).
	PeerControl, PeerUser uint8
	OwnControl, OwnUser   uint8

	// The instances of the user plane's F-TEIDs in a bearer context.
	CreateSessionRequest  Tag // the peer's, in a Create Session Request (7.2.1)
	CreateSessionResponse Tag // ours, in a Create Session Response (7.2.2)
	CreateBearerRequest   Tag // ours, in a Create Bearer Request (7.2.3)
	CreateBearerResponse  Tag // the peer's, in a Create Bearer Response (7.2.4)
}

var (
	s5FTEIDs = FTEIDs{
		PeerControl:           6,
		PeerUser:              4,
		OwnControl:            7,
		OwnUser:               5,
		CreateSessionRequest:  FTEID.Instance(2),
		CreateSessionResponse: FTEID.Instance(2),
		CreateBearerRequest:   FTEID.Instance(1),
		CreateBearerResponse:  FTEID.Instance(2),
	}
	s2aFTEIDs = FTEIDs{
		PeerControl:           35,
		PeerUser:              34,
		OwnControl:            36,
		OwnUser:               37,
		CreateSessionRequest:  FTEID.Instance(6),
		CreateSessionResponse: FTEID.Instance(5),
		CreateBearerRequest:   FTEID.Instance(5),
		CreateBearerResponse:  FTEID.Instance(10),
	}
	s2bFTEIDs = FTEIDs{
		PeerControl:           30,
		PeerUser:              31,
		OwnControl:            32,
		OwnUser:               33,
		CreateSessionRequest:  FTEID.Instance(5),
		CreateSessionResponse: FTEID.Instance(4),
		CreateBearerRequest:   FTEID.Instance(4),
		CreateBearerResponse:  FTEID.Instance(8),
	}
)

// FTEIDsOf returns how an interface numbers its F-TEIDs. Gn is translated into S5.
func FTEIDsOf(i mobile.Interface) FTEIDs {
	switch i {
	case mobile.S2a:
		return s2aFTEIDs
	case mobile.S2b:
		return s2bFTEIDs
	default:
		return s5FTEIDs
	}
}

// Interface returns the interface that the Sender F-TEID for Control Plane is for.
func (ies IEs) Interface() mobile.Interface {
	flags, _ := ies.Octet(FTEID)
	switch flags & interfaceTypeMask {
	case s2aFTEIDs.PeerControl:
		return mobile.S2a
	case s2bFTEIDs.PeerControl:
		return mobile.S2b
	default:
		return mobile.S5
	}
}
