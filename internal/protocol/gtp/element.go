package gtp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"math"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Tag is an element's type in the low octet and its instance above it.
type Tag uint16

// Instance returns the tag of another instance of the same element.
func (t Tag) Instance(n uint8) Tag { return t&0xff | Tag(n)<<8 }

// The elements, as instance 0 (TS 29.274, table 8.1-1).
const (
	IMSI            Tag = 1
	CauseIE         Tag = 2
	Recovery        Tag = 3
	APN             Tag = 71
	AMBR            Tag = 72
	EBI             Tag = 73
	MEI             Tag = 75
	MSISDN          Tag = 76
	Indication      Tag = 77
	PCO             Tag = 78
	PAA             Tag = 79
	BearerQoS       Tag = 80
	RATType         Tag = 82
	ServingNetwork  Tag = 83
	BearerTFT       Tag = 84
	ULI             Tag = 86
	FTEID           Tag = 87
	BearerContext   Tag = 93
	ChargingID      Tag = 94
	Characteristics Tag = 95
	PDNType         Tag = 99
	TransactionID   Tag = 100
	TimeZone        Tag = 114
	APNRestriction  Tag = 127
	SelectionMode   Tag = 128
	ReportingAction Tag = 131
	AdditionalPCO   Tag = 163
	ExtendedPCO     Tag = 197
)

// The flags of an F-TEID.
const (
	hasIPv4 = 0x80
	hasIPv6 = 0x40
)

// IEs is a run of elements. Reading stops at one that overruns it.
type IEs []byte

func (ies IEs) next() (tag Tag, value, rest IEs, ok bool) {
	if len(ies) < 4 {
		return 0, nil, nil, false
	}
	tag = Tag(ies[0]).Instance(ies[3] & 15)
	end := 4 + int(binary.BigEndian.Uint16(ies[1:]))
	if end > len(ies) {
		return tag, nil, nil, false
	}
	return tag, ies[4:end:end], ies[end:], true
}

func (ies IEs) check() error {
	for len(ies) > 0 {
		tag, _, rest, ok := ies.next()
		if !ok {
			return &Rejection{Cause: InvalidLength, Offender: tag}
		}
		ies = rest
	}
	return nil
}

// All yields the value of every element with the tag.
func (ies IEs) All(wanted Tag) iter.Seq[IEs] {
	return func(yield func(IEs) bool) {
		for tag, value, rest, ok := ies.next(); ok; tag, value, rest, ok = rest.next() {
			if tag == wanted && !yield(value) {
				return
			}
		}
	}
}

// Find returns the value of the first element with the tag, or nil.
func (ies IEs) Find(tag Tag) IEs {
	for len(ies) >= 4 {
		end := 4 + int(ies[1])<<8 + int(ies[2])
		if end > len(ies) {
			break
		} else if ies[0] == byte(tag) && ies[3]&15 == byte(tag>>8) {
			return ies[4:end:end]
		}
		ies = ies[end:]
	}
	return nil
}

// Octet returns the first octet of an element.
func (ies IEs) Octet(tag Tag) (uint8, bool) {
	if value := ies.Find(tag); len(value) > 0 {
		return value[0], true
	}
	return 0, false
}

// EBI returns the bearer identifier at this level, or zero.
func (ies IEs) EBI() mobile.EBI {
	ebi, _ := ies.Octet(EBI)
	return mobile.EBI(ebi & 15)
}

// Cause returns the cause at this level, or zero.
func (ies IEs) Cause() Cause {
	cause, _ := ies.Octet(CauseIE)
	return Cause(cause)
}

// Tunnel reads an F-TEID. Of two addresses it takes the IPv4 one.
func (ies IEs) Tunnel(tag Tag) (tunnel mobile.Tunnel) {
	value := ies.Find(tag)
	if len(value) >= 5 {
		tunnel.TEID = mobile.TEID(binary.BigEndian.Uint32(value[1:]))
	}
	if len(value) >= 9 && value[0]&hasIPv4 != 0 {
		tunnel.Address = netip.AddrFrom4([4]byte(value[5:]))
	} else if len(value) >= 21 && value[0]&hasIPv6 != 0 {
		tunnel.Address = netip.AddrFrom16([16]byte(value[5:])).Unmap()
	}
	return tunnel
}

// Tunnel appends an F-TEID.
func (b *Builder) Tunnel(tag Tag, interfaceType uint8, tunnel mobile.Tunnel) *Builder {
	return b.Group(tag, func() {
		family := byte(hasIPv4)
		if tunnel.Address.Is6() {
			family = hasIPv6
		}
		b.buf = binary.BigEndian.AppendUint32(append(b.buf, family|interfaceType), uint32(tunnel.TEID))
		b.buf = append(b.buf, tunnel.Address.AsSlice()...)
	})
}

// Addresses reads a PDN Address Allocation. An address of zeros is none.
func (ies IEs) Addresses() (h flow.UE) {
	families, _ := ies.Octet(PAA)
	value := ies.Find(PAA)
	if flow.Families(families)&flow.IPv6 != 0 && len(value) >= 18 {
		h.Prefix, value = netip.PrefixFrom(netip.AddrFrom16([16]byte(value[2:])), 64).Masked(), value[17:]
	}
	if flow.Families(families)&flow.IPv4 != 0 && len(value) >= 5 {
		h.Address = netip.AddrFrom4([4]byte(value[1:]))
	}
	if h.Address.IsUnspecified() {
		h.Address = netip.Addr{}
	}
	if h.Prefix.Addr().IsUnspecified() {
		h.Prefix = netip.Prefix{}
	}
	return h
}

// Addresses appends a PDN Address Allocation, unless there are none.
func (b *Builder) Addresses(h flow.UE) *Builder {
	value := []byte{byte(h.Families())}
	if h.Prefix.IsValid() {
		// The identifier is for the handset's link-local address. It is not the router's.
		value = append(append(value, 64), h.Prefix.Masked().Addr().Next().Next().AsSlice()...)
	}
	if value = append(value, h.Address.AsSlice()...); len(value) == 1 {
		return b
	}
	return b.Octets(PAA, value...)
}

// Uint32 appends a four-octet number.
func (b *Builder) Uint32(tag Tag, n uint32) *Builder {
	return b.Group(tag, func() { b.buf = binary.BigEndian.AppendUint32(b.buf, n) })
}

// Rates on the wire are in kbit/s, rounded up so that a small rate does not become none.
func kilobits(rate mobile.Bitrate) uint64 { return uint64(rate+999) / 1000 }

// AMBR reads the aggregate maximum bit rate.
func (ies IEs) AMBR() (mobile.Rates, bool) {
	value := ies.Find(AMBR)
	if len(value) < 8 {
		return mobile.Rates{}, false
	}
	return mobile.Rates{
		Up:   1000 * mobile.Bitrate(binary.BigEndian.Uint32(value)),
		Down: 1000 * mobile.Bitrate(binary.BigEndian.Uint32(value[4:])),
	}, true
}

// AMBR appends the aggregate maximum bit rate.
func (b *Builder) AMBR(rates mobile.Rates) *Builder {
	return b.Group(AMBR, func() {
		for _, rate := range [...]mobile.Bitrate{rates.Up, rates.Down} {
			b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(min(kilobits(rate), math.MaxUint32)))
		}
	})
}

// The two ARP flags are set when the property is disabled.
const (
	cannotPreempt  = 1 << 6
	notPreemptable = 1 << 0
)

// QoS reads a bearer's quality of service.
func (ies IEs) QoS() (qos mobile.QoS, ok bool) {
	value := ies.Find(BearerQoS)
	if len(value) < 22 {
		return qos, false
	}
	qos.Class = mobile.Class{
		QCI: value[1], Priority: value[0] >> 2 & 15,
		MayPreempt: value[0]&cannotPreempt == 0, Preemptable: value[0]&notPreemptable == 0,
	}
	for i, rate := range [...]*mobile.Bitrate{&qos.Maximum.Up, &qos.Maximum.Down, &qos.Guaranteed.Up, &qos.Guaranteed.Down} {
		field := value[2+5*i:]
		*rate = 1000 * (mobile.Bitrate(field[0])<<32 | mobile.Bitrate(binary.BigEndian.Uint32(field[1:])))
	}
	return qos, true
}

// QoS appends a bearer's quality of service.
func (b *Builder) QoS(qos mobile.QoS) *Builder {
	arp := qos.Class.Priority & 15 << 2
	if !qos.Class.MayPreempt {
		arp |= cannotPreempt
	}
	if !qos.Class.Preemptable {
		arp |= notPreemptable
	}
	return b.Group(BearerQoS, func() {
		b.buf = append(b.buf, arp, qos.Class.QCI)
		for _, rate := range [...]mobile.Bitrate{qos.Maximum.Up, qos.Maximum.Down, qos.Guaranteed.Up, qos.Guaranteed.Down} {
			b.buf = binary.BigEndian.AppendUint32(append(b.buf, byte(kilobits(rate)>>32)), uint32(kilobits(rate)))
		}
	})
}

// parseAPN reads length-prefixed labels, and returns "" if they are malformed.
func parseAPN(value []byte) mobile.APN {
	if len(value) < 2 || len(value) > 100 {
		return ""
	}
	name := bytes.Clone(value)
	at := 0
	for ; at < len(value); at += 1 + int(value[at]) {
		name[at] = '.'
	}
	if at != len(value) {
		return ""
	}
	return mobile.NormalAPN(string(name[1:]))
}

// APN appends an access point name.
func (b *Builder) APN(name mobile.APN) *Builder {
	return b.Group(APN, func() {
		for label := range strings.SplitSeq(string(name), ".") {
			b.buf = append(append(b.buf, byte(len(label))), label...)
		}
	})
}

// Update overwrites the parts of an access that these elements give.
func (ies IEs) Update(access *mobile.Access) {
	if rat, ok := ies.Octet(RATType); ok && rat != 0 {
		access.RAT = mobile.RAT(rat)
	}
	access.Network = cmp.Or(mobile.ParsePLMN(ies.Find(ServingNetwork)), access.Network)
	access.Location = cmp.Or(mobile.ParseLocation(ies.Find(ULI)), access.Location)
	if zone := ies.Find(TimeZone); len(zone) >= 2 {
		access.TimeZone = mobile.Binary(zone[:2])
	}
}

// Access appends the parts of an access that are set.
func (b *Builder) Access(access mobile.Access) *Builder {
	if access.RAT != 0 {
		b.Octets(RATType, byte(access.RAT))
	}
	return b.Octets(ULI, access.Location.Octets()...).Octets(ServingNetwork, access.Network.Octets()...).
		Octets(TimeZone, []byte(access.TimeZone)...)
}
