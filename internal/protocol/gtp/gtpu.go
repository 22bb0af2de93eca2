package gtp

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// UserType is a GTP-U message type.
type UserType uint8

// The GTP-U message types in use (TS 29.281, 6.1).
const (
	UserEchoRequest  UserType = 1
	UserEchoResponse UserType = 2
	ErrorIndication  UserType = 26
	EndMarker        UserType = 254
	GPDU             UserType = 255
)

// The GTP-U header (TS 29.281, 5.1).
const (
	userHeaderSize   = 8 // flags, type, length and TEID; the length counts what follows
	userOptionalSize = 4 // sequence number, N-PDU number, and the type of the first extension header

	userVersionMask   = 0xf0
	userVersion1      = 0x30 // with the protocol type that says GTP, and not GTP'
	userExtensionFlag = 0x04
	userSequenceFlag  = 0x02
	userOptionalFlags = 0x07 // with any of these, all the optional fields are there
)

// The GTP-U IEs (TS 29.281, 8.1).
const (
	userRecovery    = 14
	userTEIDData    = 16
	userPeerAddress = 133
)

// Overhead returns what a tunnel to an address adds to a packet: IP, UDP and GTP-U headers.
func Overhead(peer netip.Addr) int { return packet.HeaderSize(peer) + packet.UDPSize + userHeaderSize }

// UserMessage is a GTP-U message, without its extension headers.
type UserMessage struct {
	Type     UserType
	TEID     mobile.TEID
	Sequence uint16
	Payload  []byte // a part of the datagram that was parsed
}

// ParseUser reads a GTP-U datagram.
func ParseUser(b []byte) (m UserMessage, ok bool) {
	if len(b) < userHeaderSize || b[0]&userVersionMask != userVersion1 {
		return m, false
	}
	flags := b[0]
	end := userHeaderSize + int(binary.BigEndian.Uint16(b[2:]))
	if end > len(b) {
		return m, false
	}
	m.Type = UserType(b[1])
	m.TEID = mobile.TEID(binary.BigEndian.Uint32(b[4:]))
	rest := b[userHeaderSize:end]
	if flags&userOptionalFlags == 0 {
		m.Payload = rest
		return m, true
	}

	if len(rest) < userOptionalSize {
		return m, false
	}
	m.Sequence = binary.BigEndian.Uint16(rest)
	var firstExtension byte
	if flags&userExtensionFlag != 0 {
		firstExtension = rest[userOptionalSize-1]
	}
	m.Payload, ok = skipExtensionHeaders(firstExtension, rest[userOptionalSize:])
	return m, ok
}

// skipExtensionHeaders returns what follows a chain of extension headers. Each begins with its length in units of four
// octets, and ends with the type of the next, or zero (TS 29.281, 5.2.1).
func skipExtensionHeaders(nextType byte, b []byte) (rest []byte, ok bool) {
	for nextType != 0 {
		if len(b) == 0 {
			return nil, false
		}
		size := 4 * int(b[0])
		if size == 0 || size > len(b) {
			return nil, false
		}
		nextType = b[size-1]
		b = b[size:]
	}
	return b, true
}

// Append writes the message. A G-PDU and an End Marker have no sequence number.
func (m UserMessage) Append(b []byte) []byte {
	flags := byte(userVersion1)
	var optional []byte
	if m.Type != GPDU && m.Type != EndMarker {
		flags |= userSequenceFlag
		optional = []byte{byte(m.Sequence >> 8), byte(m.Sequence), 0, 0}
	}

	b = append(b, flags, byte(m.Type))
	b = binary.BigEndian.AppendUint16(b, uint16(len(optional)+len(m.Payload)))
	b = binary.BigEndian.AppendUint32(b, uint32(m.TEID))
	b = append(b, optional...)
	return append(b, m.Payload...)
}

// EchoResponse returns the Echo Response to an Echo Request. Its restart counter is always zero (TS 29.281, 7.2.2).
func (m UserMessage) EchoResponse() []byte {
	return UserMessage{Type: UserEchoResponse, Sequence: m.Sequence, Payload: []byte{userRecovery, 0}}.Append(nil)
}

// NewErrorIndication returns the Error Indication for a G-PDU that was sent to a tunnel (TS 29.281, 7.3.1).
func NewErrorIndication(tunnel mobile.Tunnel) []byte {
	address := tunnel.Address.AsSlice()
	ies := binary.BigEndian.AppendUint32([]byte{userTEIDData}, uint32(tunnel.TEID))
	ies = append(ies, userPeerAddress, 0, byte(len(address)))
	ies = append(ies, address...)
	return UserMessage{Type: ErrorIndication, Payload: ies}.Append(nil)
}

// IndicatedTunnel returns the tunnel that an Error Indication names, or zero if it names none.
func (m UserMessage) IndicatedTunnel() mobile.Tunnel {
	const (
		teidIESize        = 1 + teidSize // type and value
		addressHeaderSize = 3            // type and length
	)
	if len(m.Payload) < teidIESize+addressHeaderSize {
		return mobile.Tunnel{}
	}
	teidIE, addressIE := m.Payload[:teidIESize], m.Payload[teidIESize:]
	if teidIE[0] != userTEIDData || addressIE[0] != userPeerAddress {
		return mobile.Tunnel{}
	}

	size := int(binary.BigEndian.Uint16(addressIE[1:]))
	value := addressIE[addressHeaderSize:]
	if size > min(len(value), math.MaxUint8) {
		return mobile.Tunnel{}
	}
	address, _ := netip.AddrFromSlice(value[:size])
	return mobile.Tunnel{Address: address, TEID: mobile.TEID(binary.BigEndian.Uint32(teidIE[1:]))}
}
