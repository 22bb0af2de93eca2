// Package gtp reads and writes GTPv2-C (TS 29.274) and the signalling of GTP-U
// (TS 29.281). Readers are cursors over the caller's buffer and copy nothing
// but what they return as values; writers append.
package gtp

import (
	"encoding/binary"
	"errors"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The registered UDP ports.
const (
	ControlPort = 2123
	UserPort    = 2152
)

// MaxMessage is the largest control message that is read.
const MaxMessage = 8192

// Type is a GTPv2-C message type.
type Type uint8

// The message types of S5/S8. A response's type is its request's plus one.
const (
	EchoRequest           Type = 1
	EchoResponse          Type = 2
	VersionNotSupported   Type = 3
	CreateSessionRequest  Type = 32
	CreateSessionResponse Type = 33
	ModifyBearerRequest   Type = 34
	ModifyBearerResponse  Type = 35
	DeleteSessionRequest  Type = 36
	DeleteSessionResponse Type = 37
	ChangeNotification    Type = 38
	ModifyBearerCommand   Type = 64
	DeleteBearerCommand   Type = 66
	BearerResourceCommand Type = 68
	CreateBearerRequest   Type = 95
	CreateBearerResponse  Type = 96
	UpdateBearerRequest   Type = 97
	UpdateBearerResponse  Type = 98
	DeleteBearerRequest   Type = 99
	DeleteBearerResponse  Type = 100
	SuspendNotification   Type = 162
	ResumeNotification    Type = 164
)

// Sequence is the 24-bit number that pairs a response with its request.
type Sequence uint32

// Header is the fixed part of a message.
type Header struct {
	Type     Type
	TEID     mobile.TEID
	Sequence Sequence
}

// Message is a header and the elements behind it.
type Message struct {
	Header
	IEs IEs
}

const (
	version2    = 2 << 5
	piggybacked = 1 << 4
	hasTEID     = 1 << 3
)

// Errors that leave nothing to answer with a cause (TS 29.274, clause 7.7).
var (
	ErrUnreadable   = errors.New("not a GTPv2-C message")
	ErrNewerVersion = errors.New("GTP version above 2")
)

// Parse checks a datagram's framing. With a *Rejection, the header is good and
// the elements are those before the fault.
func Parse(b []byte) (Message, error) {
	if len(b) < 8 || b[0]>>5 < 2 {
		return Message{}, ErrUnreadable
	}
	if b[0]>>5 > 2 {
		return Message{}, ErrNewerVersion
	}
	m, rest := Message{Header: Header{Type: Type(b[1])}}, b[4:]
	if b[0]&hasTEID != 0 {
		if len(b) < 12 {
			return Message{}, ErrUnreadable
		}
		m.TEID, rest = mobile.TEID(binary.BigEndian.Uint32(rest)), rest[4:]
	}
	m.Sequence, m.IEs = Sequence(binary.BigEndian.Uint32(rest)>>8), rest[4:]
	surplus := len(b) - 4 - int(binary.BigEndian.Uint16(b[2:]))
	if surplus < 0 || surplus > len(m.IEs) || surplus > 0 && b[0]&piggybacked == 0 {
		return m, &Rejection{Cause: InvalidLength}
	}
	m.IEs = m.IEs[:len(m.IEs)-surplus]
	return m, m.IEs.check()
}

// Builder appends one message to a buffer.
type Builder struct{ buf []byte }

// Begin starts a message.
func Begin(h Header) *Builder {
	b := &Builder{buf: append(make([]byte, 0, 192), version2, byte(h.Type), 0, 0)}
	if h.Type > VersionNotSupported {
		b.buf[0] |= hasTEID
		b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(h.TEID))
	}
	b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(h.Sequence)<<8)
	return b
}

// Bytes finishes the message.
func (b *Builder) Bytes() []byte {
	binary.BigEndian.PutUint16(b.buf[2:], uint16(len(b.buf)-4))
	return b.buf
}

// Group appends an element whose value is whatever fill appends.
func (b *Builder) Group(tag Tag, fill func()) *Builder {
	at := len(b.buf)
	b.buf = append(b.buf, byte(tag), 0, 0, byte(tag>>8))
	fill()
	binary.BigEndian.PutUint16(b.buf[at+1:], uint16(len(b.buf)-at-4))
	return b
}

// Octets appends an element, unless value is empty.
func (b *Builder) Octets(tag Tag, value ...byte) *Builder {
	if len(value) == 0 {
		return b
	}
	return b.Group(tag, func() { b.buf = append(b.buf, value...) })
}

// Echo returns an Echo Request or Response.
func Echo(kind Type, sequence Sequence, restarts uint8) []byte {
	return Begin(Header{Type: kind, Sequence: sequence}).Octets(Recovery, restarts).Bytes()
}
