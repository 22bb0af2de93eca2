package packet

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// MinIPv6MTU is what every IPv6 link carries.
const MinIPv6MTU = 1280

// TooBig returns the ICMP error that tells a packet's source the MTU, or nil if none may be sent.
func (p *Packet) TooBig(from netip.Addr, mtu int) []byte {
	return p.complain(from, [2]byte{3, 4}, [2]byte{2, 0}, uint32(mtu))
}

// Expired returns the ICMP error for a packet with no hops left, or nil if none may be sent.
func (p *Packet) Expired(from netip.Addr) []byte {
	return p.complain(from, [2]byte{11, 0}, [2]byte{3, 0}, 0)
}

// complain takes a type and code for each family. No error is sent about another (RFC 1812, 4.3.2.7).
func (p *Packet) complain(from netip.Addr, v4, v6 [2]byte, word uint32) []byte {
	kind, protocol, longest := v4, uint8(flow.ICMP), 576
	if p.Source.Is6() {
		kind, protocol, longest = v6, flow.ICMPv6, MinIPv6MTU
	}
	isQuery := func(kind byte) bool {
		return p.Source.Is6() && kind >= 128 || p.Source.Is4() && (kind == 0 || kind == 8)
	}
	if p.Later || !p.Source.IsGlobalUnicast() || !p.Destination.IsGlobalUnicast() || p.Protocol == protocol && (p.Transport == len(p.Octets) || !isQuery(p.Octets[p.Transport])) {
		return nil
	}
	message := binary.BigEndian.AppendUint32([]byte{kind[0], kind[1], 0, 0}, word)
	return AppendIP(nil, protocol, from, p.Source, append(message, p.Octets[:min(len(p.Octets), longest-HeaderSize(from)-len(message))]...), 2)
}

// Router is the gateway's address on every handset's link. No handset is given its interface identifier.
var Router = netip.MustParseAddr("fe80::1")

// RouterLife is how long an advertisement holds: the most that TS 29.061, 11.2.1.3.4 allows.
const RouterLife = 18 * time.Hour

// Advertisement returns the Router Advertisement of a handset's prefix, which is for ever and not on-link.
func Advertisement(prefix netip.Prefix, mtu int) []byte {
	const advertisement, prefixOption, mtuOption, autonomous = 134, 3, 5, 0x40
	b := append(binary.BigEndian.AppendUint16([]byte{advertisement, 0, 0, 0, 64, 0}, uint16(RouterLife/time.Second)), make([]byte, 8)...)
	b = append(append(b, prefixOption, 4, 64, autonomous), bytes.Repeat([]byte{0xff}, 8)...)
	b = append(append(b, 0, 0, 0, 0), prefix.Addr().AsSlice()...)
	b = binary.BigEndian.AppendUint32(append(b, mtuOption, 1, 0, 0), uint32(max(mtu, MinIPv6MTU)))
	return AppendIP(nil, flow.ICMPv6, Router, netip.IPv6LinkLocalAllNodes(), b, 2)
}

// Discover answers a handset's solicitation of the router, or its check that the router is still there. Otherwise it returns nil.
func (p *Packet) Discover(prefix netip.Prefix, mtu int) []byte {
	const routerSolicitation, solicitation, advertisement, solicitedRouter = 133, 135, 136, 0xc0
	switch message := p.Octets[p.Transport:]; {
	case len(message) >= 8 && message[0] == routerSolicitation:
		return Advertisement(prefix, mtu)
	case len(message) >= 24 && message[0] == solicitation && netip.AddrFrom16([16]byte(message[8:])) == Router && !p.Source.IsUnspecified():
		return AppendIP(nil, flow.ICMPv6, Router, p.Source, append([]byte{advertisement, 0, 0, 0, solicitedRouter, 0, 0, 0}, message[8:24]...), 2)
	}
	return nil
}
