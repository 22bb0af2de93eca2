package gtp

import (
	"encoding/binary"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// UserType is a GTP-U message type.
type UserType uint8

// The GTP-U message types in use.
const (
	UserEchoRequest  UserType = 1
	UserEchoResponse UserType = 2
	ErrorIndication  UserType = 26
	EndMarker        UserType = 254
	GPDU             UserType = 255
)

// Overhead returns what a tunnel to an address adds to a packet: IP, UDP and GTP-U headers.
func Overhead(peer netip.Addr) int { return packet.HeaderSize(peer) + packet.UDPSize + 8 }

const (
	userVersion1     = 0x30
	userHasExtension = 4
	userHasSequence  = 2
	userHasOptions   = 7
)

// UserMessage is a GTP-U message, past its extension headers.
type UserMessage struct {
	Type     UserType
	TEID     mobile.TEID
	Sequence uint16
	Payload  []byte
}

// ParseUser reads a GTP-U datagram.
func ParseUser(b []byte) (m UserMessage, ok bool) {
	if len(b) < 8 || b[0]&0xf0 != userVersion1 || len(b) < 8+int(binary.BigEndian.Uint16(b[2:])) {
		return m, false
	}
	m.Type, m.TEID = UserType(b[1]), mobile.TEID(binary.BigEndian.Uint32(b[4:]))
	rest := b[8 : 8+int(binary.BigEndian.Uint16(b[2:]))]
	if b[0]&userHasOptions != 0 {
		if len(rest) < 4 {
			return m, false
		}
		m.Sequence = binary.BigEndian.Uint16(rest)
		more := b[0]&userHasExtension != 0 && rest[3] != 0
		for rest = rest[4:]; more; {
			if len(rest) == 0 || rest[0] == 0 || len(rest) < 4*int(rest[0]) {
				return m, false
			}
			size := 4 * int(rest[0])
			more, rest = rest[size-1] != 0, rest[size:]
		}
	}
	m.Payload = rest
	return m, true
}

// Append writes the message. A G-PDU and an End Marker have no sequence number.
func (m UserMessage) Append(b []byte) []byte {
	flags, options := byte(userVersion1), []byte(nil)
	if m.Type < EndMarker {
		flags, options = flags|userHasSequence, []byte{byte(m.Sequence >> 8), byte(m.Sequence), 0, 0}
	}
	b = binary.BigEndian.AppendUint16(append(b, flags, byte(m.Type)), uint16(len(options)+len(m.Payload)))
	return append(append(binary.BigEndian.AppendUint32(b, uint32(m.TEID)), options...), m.Payload...)
}

// The GTP-U elements (TS 29.281, clause 8.1).
const (
	userRecovery    = 14
	userTEIDData    = 16
	userPeerAddress = 133
)

// EchoAnswer returns the response to an Echo Request. Its restart counter is always zero.
func (m UserMessage) EchoAnswer() []byte {
	return UserMessage{Type: UserEchoResponse, Sequence: m.Sequence, Payload: []byte{userRecovery, 0}}.Append(nil)
}

// LostTunnel is the inverse of UnknownTunnel. It returns zero if the message names no tunnel.
func (m UserMessage) LostTunnel() mobile.Tunnel {
	b := m.Payload
	if len(b) < 8 || b[0] != userTEIDData || b[5] != userPeerAddress || b[6] != 0 || len(b) < 8+int(b[7]) {
		return mobile.Tunnel{}
	}
	address, _ := netip.AddrFromSlice(b[8:][:b[7]])
	return mobile.Tunnel{Address: address, TEID: mobile.TEID(binary.BigEndian.Uint32(b[1:]))}
}

// UnknownTunnel returns the Error Indication for a G-PDU that was sent to tunnel.
func UnknownTunnel(tunnel mobile.Tunnel) []byte {
	address := tunnel.Address.AsSlice()
	ies := binary.BigEndian.AppendUint32([]byte{userTEIDData}, uint32(tunnel.TEID))
	ies = append(append(ies, userPeerAddress, 0, byte(len(address))), address...)
	return UserMessage{Type: ErrorIndication, Payload: ies}.Append(nil)
}
