package pgwcdr

import (
	"encoding/asn1"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"time"
)

// The ASN.1 of TS 32.298, Release 9, as far as it is used. Tags are implicit
// except on a CHOICE, which is written here as a struct of its one alternative.

type pgwRecord struct {
	RecordType       int64                      `asn1:"tag:0"`
	IMSI             []byte                     `asn1:"tag:3,optional"`
	Gateway          ipAddress                  `asn1:"tag:4"`
	ChargingID       int64                      `asn1:"tag:5"`
	ServingNode      ipAddress                  `asn1:"tag:6"` // a SEQUENCE OF one
	APN              string                     `asn1:"tag:7,ia5"`
	PDNType          []byte                     `asn1:"tag:8"`
	Address          pdpAddress                 `asn1:"tag:9"`
	Opened           []byte                     `asn1:"tag:13"`
	Seconds          int64                      `asn1:"tag:14"`
	Cause            int64                      `asn1:"tag:15"`
	Partial          int64                      `asn1:"tag:17,optional"`
	Node             string                     `asn1:"tag:18,ia5"`
	Sequence         int64                      `asn1:"tag:20"`
	MSISDN           []byte                     `asn1:"tag:22,optional"`
	Characteristics  []byte                     `asn1:"tag:23"`
	ServingNetwork   []byte                     `asn1:"tag:27,optional"`
	Marks            furnishInformation         `asn1:"tag:28"`
	MEI              []byte                     `asn1:"tag:29,optional"`
	RAT              int64                      `asn1:"tag:30"`
	Containers       []changeOfServiceCondition `asn1:"tag:34,optional"`
	ServingNodeTypes []asn1.Enumerated          `asn1:"tag:35"`
	SecondAddress    pdpAddress                 `asn1:"tag:45,optional"` // the IPv4 one, if there are both
}

type changeOfServiceCondition struct {
	RatingGroup int64              `asn1:"tag:1"`
	Seconds     int64              `asn1:"tag:7,optional"`
	Conditions  asn1.BitString     `asn1:"tag:8"`
	Uplink      int64              `asn1:"tag:12"`
	Downlink    int64              `asn1:"tag:13"`
	Closed      []byte             `asn1:"tag:14"`
	Service     int64              `asn1:"tag:17,optional,default:-1"`
	Marks       furnishInformation `asn1:"tag:18,optional"`
	Location    []byte             `asn1:"tag:20,optional"`
}

type ipAddress struct {
	V4 []byte `asn1:"tag:0,optional"`
	V6 []byte `asn1:"tag:1,optional"`
}

func ipAddressOf(address netip.Addr) ipAddress {
	if address.Is6() {
		return ipAddress{V6: address.AsSlice()}
	}
	return ipAddress{V4: address.AsSlice()}
}

func (a ipAddress) value() netip.Addr {
	address, _ := netip.AddrFromSlice(slices.Concat(a.V4, a.V6))
	return address
}

type pdpAddress struct {
	IP ipAddress `asn1:"tag:0"`
}

// furnishInformation is a PSFurnishChargingInformation.
type furnishInformation struct {
	FreeFormat []byte `asn1:"tag:1"`
}

// A TimeStamp is YYMMDDhhmmss in BCD, the sign of the offset from UTC in ASCII, and that offset as hhmm in BCD.
const (
	timeStampLength = 9
	timeStampSignAt = 6
)

// encodeTimeStamp writes a time in UTC.
func encodeTimeStamp(t time.Time) []byte {
	digits, _ := hex.DecodeString(t.UTC().Format("060102150405"))
	return append(digits, '+', 0, 0)
}

// decodeTimeStamp returns the zero time for what is no TimeStamp.
func decodeTimeStamp(b []byte) time.Time {
	if len(b) != timeStampLength {
		return time.Time{}
	}
	text := fmt.Sprintf("20%x%c%x", b[:timeStampSignAt], b[timeStampSignAt], b[timeStampSignAt+1:])
	t, _ := time.Parse("20060102150405-0700", text)
	return t.UTC()
}

// conditionBits is the length of a ServiceConditionChange.
const conditionBits = 32

// encodeConditions reverses the bits, since a BIT STRING begins with its bit 0.
func encodeConditions(conditions Conditions) asn1.BitString {
	octets := binary.BigEndian.AppendUint32(nil, bits.Reverse32(uint32(conditions)))
	return asn1.BitString{Bytes: octets, BitLength: conditionBits}
}

func decodeConditions(encoded asn1.BitString) Conditions {
	var conditions Conditions
	for bit := range conditionBits {
		conditions |= Conditions(encoded.At(bit)) << bit
	}
	return conditions
}
