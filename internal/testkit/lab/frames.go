package lab

import (
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Datagram returns a UDP packet of that many octets in all.
func Datagram(source, destination netip.AddrPort, size int) []byte {
	payload := make([]byte, size-packet.HeaderSize(source.Addr())-packet.UDPSize)
	return packet.AppendUDP(nil, source, destination, payload)
}

// EthernetSize is the size of an untagged frame's header.
const EthernetSize = 14

// Frame puts an IP packet in an Ethernet frame, with no addresses.
func Frame(ip []byte) []byte {
	if ip[0]>>4 == 6 {
		return append([]byte{12: 0x86, 13: 0xdd}, ip...)
	}
	return append([]byte{12: 0x08, 13: 0x00}, ip...)
}

// Tunnelled returns the frame in which the S-GW sends a GTP-U message to the gateway.
func Tunnelled(message []byte) []byte {
	sgw := netip.AddrPortFrom(SGWAddress, gtp.UserPort)
	gateway := netip.AddrPortFrom(GatewayAddress, gtp.UserPort)
	return Frame(packet.AppendUDP(nil, sgw, gateway, message))
}

// GPDU returns the GTP-U message that carries an IP packet.
func GPDU(teid mobile.TEID, ip []byte) []byte {
	return gtp.UserMessage{Type: gtp.GPDU, TEID: teid, Payload: ip}.Append(nil)
}
