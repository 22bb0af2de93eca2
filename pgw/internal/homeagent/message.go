package homeagent

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Status is the outcome of a Binding Update (RFC 6275, 6.1.8).
type Status uint8

// The statuses with which an update is refused.
const (
	Prohibited            Status = 129
	InsufficientResources Status = 130
	NotHomeAgent          Status = 133
	ServiceRefused        Status = 151 // RFC 5149
)

const (
	accepted          Status = 0
	timestampMismatch Status = 144 // RFC 4285, as is the next
	timestampRequired Status = 145
)

// The IPv6 header.
const (
	nextHeaderAt  = 6
	sourceAt      = 8
	destinationAt = 24
	ipv6Size      = 40

	mobilityHeader = 135
	noNextHeader   = 59
	hopLimit       = 64
)

// The mobility header of a Binding Update and of a Binding Acknowledgement (RFC 6275, 6.1).
const (
	lengthAt   = 1 // in units, less the first
	typeAt     = 2
	checksumAt = 4
	sequenceAt = 6 // in an update
	lifetimeAt = 10
	optionsAt  = 12

	lengthUnit   = 8
	lifetimeUnit = 4 * time.Second

	typeBindingUpdate          = 5
	typeBindingAcknowledgement = 6
)

// The mobility options.
const (
	optionPad1           = 0
	optionPadN           = 1
	optionIdentifier     = 8  // RFC 4283
	optionAuthentication = 9  // RFC 4285
	optionMessageID      = 10 // RFC 4285
	optionExperimental   = 18 // RFC 5096; ours names the access gateway
	optionService        = 20 // RFC 5149
	optionAddressAck     = 30 // RFC 5555, as are the next two
	optionNATDetection   = 31
	optionCareOfAddress  = 32

	subtypeNAI       = 1 // of the identifier
	subtypeHomeAgent = 1 // of authentication

	optionHeaderSize   = 2
	ipv4OptionSize     = 6 // two octets, then an address or a time
	messageIDSize      = 8
	macSize            = 12
	authenticationSize = 1 + 4 + macSize // subtype, SPI and MAC
)

// BindingUpdate is a UE's request to create, renew or end its binding.
type BindingUpdate struct {
	From          netip.AddrPort // where the datagram came from, which is the UE's end of the tunnel
	IMSI          mobile.IMSI
	Service       string        // the APN; empty for the default one
	AccessGateway string        // empty if the update names none
	Lifetime      time.Duration // zero to end the binding

	sequence        uint16
	timestamp       timestamp // zero if it has none
	home, homeAgent [16]byte
	careOf          netip.Addr
	spi             uint32
	signed          []byte // from the mobility header to the SPI
	mac             []byte
	key             config.Secret
}

// parse reads a Binding Update that has an authentication option. The result does not refer to the datagram.
func parse(from netip.AddrPort, datagram []byte) (*BindingUpdate, bool) {
	if len(datagram) < ipv6Size+optionsAt || datagram[0]>>4 != 6 || datagram[nextHeaderAt] != mobilityHeader {
		return nil, false
	}
	header := bytes.Clone(datagram[ipv6Size:])
	size := (int(header[lengthAt]) + 1) * lengthUnit
	if header[typeAt] != typeBindingUpdate || size > len(header) || size < optionsAt {
		return nil, false
	}
	binary.BigEndian.PutUint16(header[checksumAt:], 0) // it is not signed, and the signature makes it needless

	u := &BindingUpdate{
		From:      from,
		Lifetime:  time.Duration(binary.BigEndian.Uint16(header[lifetimeAt:])) * lifetimeUnit,
		sequence:  binary.BigEndian.Uint16(header[sequenceAt:]),
		home:      [16]byte(datagram[sourceAt:]),
		homeAgent: [16]byte(datagram[destinationAt:]),
		careOf:    from.Addr(),
	}
	for at := optionsAt; at+1 < size; {
		kind := header[at]
		if kind == optionPad1 {
			at++
			continue
		}
		end := at + optionHeaderSize + int(header[at+1])
		if end > size {
			break
		}

		data := header[at+optionHeaderSize : end]
		if kind == optionAuthentication && len(data) == authenticationSize && data[0] == subtypeHomeAgent {
			u.spi = binary.BigEndian.Uint32(data[1:])
			u.signed = header[:end-macSize]
			u.mac = header[end-macSize : end]
			return u, true // whatever follows is not signed
		}
		u.readOption(kind, data)
		at = end
	}
	return nil, false
}

func (u *BindingUpdate) readOption(kind byte, data []byte) {
	switch {
	case kind == optionIdentifier && len(data) > 1 && data[0] == subtypeNAI:
		u.IMSI = mobile.IMSIOf(string(data[1:]))
	case kind == optionService:
		u.Service = string(data)
	case kind == optionExperimental:
		u.AccessGateway = string(data)
	case kind == optionMessageID && len(data) == messageIDSize:
		u.timestamp = timestamp(binary.BigEndian.Uint64(data))
	case kind == optionCareOfAddress && len(data) == ipv4OptionSize:
		u.careOf = netip.AddrFrom4([4]byte(data[2:]))
	}
}

// sign covers the care-of address, in its IPv4-mapped form, the home address and a mobility header (RFC 4285, 5.1).
func (u *BindingUpdate) sign(header []byte) []byte {
	careOf := u.careOf.As16()
	mac := hmac.New(sha1.New, []byte(u.key))
	mac.Write(slices.Concat(careOf[:], u.home[:], header))
	return mac.Sum(nil)[:macSize]
}

func (u *BindingUpdate) isAuthentic() bool { return hmac.Equal(u.mac, u.sign(u.signed)) }

// Acknowledge returns the Binding Acknowledgement that accepts the update for its Lifetime. The address is the UE's
// IPv4 home address, or invalid if the binding has ended.
func (u *BindingUpdate) Acknowledge(address netip.Addr) []byte {
	return u.answer(accepted, u.Lifetime, address)
}

// Refuse returns the Binding Acknowledgement that refuses the update.
func (u *BindingUpdate) Refuse(status Status) []byte { return u.answer(status, 0, netip.Addr{}) }

func (u *BindingUpdate) answer(status Status, lifetime time.Duration, address netip.Addr) []byte {
	const (
		wholeAddress     = 32 << 2 // the prefix length, in the high bits of its octet
		forceUDP         = 0x80
		keepAliveSeconds = 110
	)

	h := []byte{noNextHeader, 0, typeBindingAcknowledgement, 0, 0, 0, byte(status), 0}
	h = binary.BigEndian.AppendUint16(h, u.sequence)
	h = binary.BigEndian.AppendUint16(h, uint16(lifetime/lifetimeUnit))
	if address.IsValid() {
		h = append(h, optionAddressAck, ipv4OptionSize, 0, wholeAddress)
		h = append(h, address.AsSlice()...)
		h = append(h, optionNATDetection, ipv4OptionSize, forceUDP, 0)
		h = binary.BigEndian.AppendUint32(h, keepAliveSeconds)
	}

	h = align(h, 2)
	h = append(h, optionMessageID, messageIDSize)
	h = binary.BigEndian.AppendUint64(h, uint64(u.timestamp))

	h = align(h, 5) // so that the MAC ends the last unit
	h = append(h, optionAuthentication, authenticationSize, subtypeHomeAgent)
	h = binary.BigEndian.AppendUint32(h, u.spi)
	h[lengthAt] = byte((len(h)+macSize)/lengthUnit - 1)
	h = append(h, u.sign(h)...)

	ip := slices.Concat([]byte{6 << 4, 0, 0, 0, 0, byte(len(h)), mobilityHeader, hopLimit}, u.homeAgent[:], u.home[:])
	checksum := packet.Checksum(ip[sourceAt:], []byte{0, byte(len(h)), 0, mobilityHeader}, h)
	binary.BigEndian.PutUint16(h[checksumAt:], checksum)
	return append(ip, h...)
}

// align pads until the length is that much more than a multiple of eight.
func align(h []byte, remainder int) []byte {
	missing := (remainder - len(h)) & (lengthUnit - 1)
	switch missing {
	case 0:
		return h
	case 1:
		return append(h, optionPad1)
	default:
		h = append(h, optionPadN, byte(missing-optionHeaderSize))
		return append(h, make([]byte, missing-optionHeaderSize)...)
	}
}
