// Package diameter reads and writes Diameter messages (RFC 6733) as bytes.
// Readers are cursors that never fail: what is malformed reads as absent, and
// Check says what was wrong. An AVP is found by its code and its vendor, and
// only at the level asked for.
package diameter

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// HeaderSize is the length of a message without AVPs.
const HeaderSize = 20

// Application is an application identifier.
type Application uint32

// The applications.
const (
	Base  Application = 0
	Rf    Application = 3
	Gy    Application = 4
	Rx    Application = 16777236
	Gx    Application = 16777238
	Gxx   Application = 16777266
	S9    Application = 16777267
	Relay Application = 0xffffffff
)

// Command is a command code.
type Command uint32

// The commands.
const (
	CapabilitiesExchange Command = 257
	ReAuth               Command = 258
	Authorization        Command = 265
	Accounting           Command = 271
	CreditControl        Command = 272
	AbortSession         Command = 274
	SessionTermination   Command = 275
	DeviceWatchdog       Command = 280
	DisconnectPeer       Command = 282
)

// FromClient reports whether the command is one with which a client opens, changes or ends a session.
func (c Command) FromClient() bool {
	return c == CreditControl || c == Authorization || c == SessionTermination
}

// Flags are a message's header bits.
type Flags uint8

// The header bits.
const (
	IsRequest       Flags = 0x80
	IsProxiable     Flags = 0x40
	IsError         Flags = 0x20
	IsRetransmitted Flags = 0x10
)

// Header is the fixed part of a message.
type Header struct {
	Flags       Flags
	Command     Command
	Application Application
	HopByHop    uint32
	EndToEnd    uint32
}

// Message is a whole message, at least HeaderSize long.
type Message []byte

// Header reads the fixed part.
func (m Message) Header() Header {
	return Header{
		Flags: Flags(m[4]), Command: Command(binary.BigEndian.Uint32(m[4:]) & 0xffffff),
		Application: Application(binary.BigEndian.Uint32(m[8:])),
		HopByHop:    binary.BigEndian.Uint32(m[12:]), EndToEnd: binary.BigEndian.Uint32(m[16:]),
	}
}

// Version is the version of the protocol.
const Version = 1

// Version reads the version that the header claims.
func (m Message) Version() uint8 { return m[0] }

// Length reads the length that the header claims.
func (m Message) Length() int { return int(binary.BigEndian.Uint32(m) & 0xffffff) }

// SetHopByHop changes the identifier in place.
func (m Message) SetHopByHop(id uint32) { binary.BigEndian.PutUint32(m[12:], id) }

// SetFlags changes the header bits in place.
func (m Message) SetFlags(flags Flags) { m[4] = byte(flags) }

// AVPs returns the top-level AVPs.
func (m Message) AVPs() AVPs { return AVPs(m[HeaderSize:]) }

// SessionID reads the Session-Id.
func (m Message) SessionID() SessionID { return SessionID(m.AVPs().Find(avp.SessionID)) }

// SessionID names a Diameter session.
type SessionID string

// Check says whether a peer's Session-Id can be used as a key. Other names in the same tables begin with a zero octet.
func (id SessionID) Check() *Fault {
	if len(id) == 0 || len(id) > 512 || id[0] == 0 || !utf8.ValidString(string(id)) {
		return &Fault{Result: InvalidAVPValue, AVP: avp.SessionID.Key, Reason: "Session-Id must be 1 to 512 octets of UTF-8"}
	}
	return nil
}

// Host is a Diameter identity, in lower case.
type Host string

// Recurs implements store.Term.
func (Host) Recurs() {}

// NormalHost reads a host name or a Diameter URI such as aaa://ocs.example:3868;transport=tcp.
func NormalHost(text string) Host {
	if isNormal(text) {
		return Host(text)
	}
	if _, rest, isURI := strings.Cut(text, "://"); isURI {
		text = rest
	}
	if end := strings.IndexAny(text, ":;"); end >= 0 {
		text = text[:end]
	}
	return Host(strings.ToLower(text))
}

// isNormal is the quick way for the names that nearly all messages have.
func isNormal(text string) bool {
	for i := range len(text) {
		if c := text[i]; c-'a' > 'z'-'a' && c-'-' > '9'-'-' {
			return false
		}
	}
	return true
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

// UnmarshalText reads a host name in any letter case.
func (h *Host) UnmarshalText(text []byte) error {
	if len(text) > 255 || !hostName.Match(text) {
		return fmt.Errorf("%q is not a Diameter name: use letters, digits, hyphens and dots", text)
	}
	*h = NormalHost(string(text))
	return nil
}

// Realm returns the host less its first label.
func (h Host) Realm() Host {
	if _, realm, found := strings.Cut(string(h), "."); found {
		return Host(realm)
	}
	return h
}

// Identity is a node's host and realm.
type Identity struct {
	Host  Host `cbor:"1,keyasint,omitzero"`
	Realm Host `cbor:"2,keyasint,omitzero"`
}

// Origin reads who sent a message.
func (m Message) Origin() Identity {
	return Identity{m.AVPs().Host(avp.OriginHost), m.AVPs().Host(avp.OriginRealm)}
}

// RequestType is a CC-Request-Type.
type RequestType uint32

// The requests of a credit-control or policy session.
const (
	Initial     RequestType = 1
	Update      RequestType = 2
	Termination RequestType = 3
)

// TerminationCause says why a session ended.
type TerminationCause uint32

// The termination causes in use.
const (
	Logout             TerminationCause = 1
	ServiceNotProvided TerminationCause = 2
	BadAnswer          TerminationCause = 3
	Administrative     TerminationCause = 4
	LinkBroken         TerminationCause = 5
	UserMoved          TerminationCause = 7
)
