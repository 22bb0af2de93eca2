// Package mip reads Binding Updates and writes their acknowledgements, as they
// travel over IPv4 and UDP (RFC 5555), authenticated with a shared key (RFC 4285).
package mip

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Port is the UDP port of signalling and of tunnelled packets alike.
const Port = 4191

// Status is the outcome of a Binding Update.
type Status uint8

// The statuses in use.
const (
	Accepted              Status = 0
	Prohibited            Status = 129
	InsufficientResources Status = 130
	NotHomeAgent          Status = 133
	TimestampMismatch     Status = 144
	TimestampRequired     Status = 145
	ServiceRefused        Status = 151
)

const (
	ipv6Size       = 40
	mobilityHeader = 135
	noNextHeader   = 59
	bindingUpdate  = 5
	acknowledgment = 6
	fixedSize      = 12
	lifetimeUnit   = 4 * time.Second
	macSize        = 12
)

// The mobility options.
const (
	pad1           = 0
	padN           = 1
	identifier     = 8
	authentication = 9
	messageID      = 10
	experimental   = 18 // RFC 5096; ours names the access gateway
	service        = 20
	addressAck     = 30
	natDetection   = 31
	careOfAddress  = 32

	subtypeNAI, subtypeHomeAgent = 1, 1
)

// Timestamp is a time in the form of NTP.
type Timestamp uint64

// TimestampOf converts an instant.
func TimestampOf(t mobile.Time) Timestamp {
	return Timestamp(t/1000+2208988800)<<32 | Timestamp(t%1000<<32/1000)
}

// Sub returns the time from another timestamp to this one.
func (t Timestamp) Sub(other Timestamp) time.Duration {
	return time.Duration(int64(t-other)>>22) * time.Second / 1024
}

// Update is a Binding Update.
type Update struct {
	Sequence      uint16
	Lifetime      time.Duration
	NAI           string
	Service       string
	AccessGateway string
	Timestamp     Timestamp // zero if it has none
	SPI           uint32

	addresses [32]byte // home, then home agent
	careOf    netip.Addr
	signed    []byte // from the mobility header to the SPI
	mac       []byte
}

// Parse reads a Binding Update that has an authentication option. Source is where the datagram came from.
func Parse(b []byte, source netip.Addr) (u Update, ok bool) {
	if len(b) < ipv6Size+fixedSize || b[0]>>4 != 6 || b[6] != mobilityHeader {
		return u, false
	}
	header := bytes.Clone(b[ipv6Size:])
	size := (int(header[1]) + 1) * 8
	if header[2] != bindingUpdate || size > len(header) || size < fixedSize {
		return u, false
	}
	header[4], header[5] = 0, 0 // the checksum is not signed, and the signature makes it needless
	u = Update{
		Sequence: binary.BigEndian.Uint16(header[6:]), Lifetime: time.Duration(binary.BigEndian.Uint16(header[10:])) * lifetimeUnit,
		addresses: [32]byte(b[8:]), careOf: source,
	}
	for at := fixedSize; at+1 < size; {
		if header[at] == pad1 {
			at++
			continue
		}
		end := at + 2 + int(header[at+1])
		if end > size {
			break
		}
		if data := header[at+2 : end]; header[at] != authentication {
			u.readOption(header[at], data)
		} else if len(data) == 5+macSize && data[0] == subtypeHomeAgent {
			u.SPI, u.signed, u.mac = binary.BigEndian.Uint32(data[1:]), header[:end-macSize], data[5:]
			return u, true // whatever follows is not signed
		}
		at = end
	}
	return u, false
}

func (u *Update) readOption(kind byte, data []byte) {
	switch {
	case kind == identifier && len(data) > 1 && data[0] == subtypeNAI:
		u.NAI = string(data[1:])
	case kind == service:
		u.Service = string(data)
	case kind == experimental:
		u.AccessGateway = string(data)
	case kind == messageID && len(data) == 8:
		u.Timestamp = Timestamp(binary.BigEndian.Uint64(data))
	case kind == careOfAddress && len(data) == 6:
		u.careOf = netip.AddrFrom4([4]byte(data[2:]))
	}
}

// sign covers the care-of address, in its IPv4-mapped form, and the home address.
func (u *Update) sign(key string, header []byte) []byte {
	mac, careOf := hmac.New(sha1.New, []byte(key)), u.careOf.As16()
	mac.Write(slices.Concat(careOf[:], u.addresses[:16], header))
	return mac.Sum(nil)[:macSize]
}

// Authentic reports whether the update was signed with a key.
func (u *Update) Authentic(key string) bool { return hmac.Equal(u.mac, u.sign(key, u.signed)) }

// Acknowledge returns the signed answer. The address is the handset's, if the update is accepted.
func (u *Update) Acknowledge(key string, status Status, lifetime time.Duration, address netip.Addr) []byte {
	h := []byte{noNextHeader, 0, acknowledgment, 0, 0, 0, byte(status), 0}
	h = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(h, u.Sequence), uint16(lifetime/lifetimeUnit))
	if address.IsValid() {
		const wholeAddress, forceUDP, keepAlive = 32 << 2, 0x80, 110
		h = append(append(h, addressAck, 6, 0, wholeAddress), address.AsSlice()...)
		h = append(h, natDetection, 6, forceUDP, 0, 0, 0, 0, keepAlive)
	}
	h = binary.BigEndian.AppendUint64(append(align(h, 2), messageID, 8), uint64(u.Timestamp))
	h = binary.BigEndian.AppendUint32(append(align(h, 5), authentication, 5+macSize, subtypeHomeAgent), u.SPI)
	h[1] = byte((len(h)+macSize)/8 - 1)
	h = append(h, u.sign(key, h)...)
	ip := slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(h)), mobilityHeader, 64}, u.addresses[16:], u.addresses[:16])
	binary.BigEndian.PutUint16(h[4:], packet.Checksum(ip[8:], []byte{0, byte(len(h)), 0, mobilityHeader}, h))
	return append(ip, h...)
}

// align pads until the length is that much more than a multiple of eight.
func align(h []byte, remainder int) []byte {
	switch missing := (remainder - len(h)) & 7; missing {
	case 0:
		return h
	case 1:
		return append(h, pad1)
	default:
		return append(append(h, padN, byte(missing-2)), make([]byte, missing-2)...)
	}
}
