package cdr

import (
	"cmp"
	"encoding/asn1"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The ASN.1 of TS 32.298, Release 9, as far as it is used. Tags are implicit
// except on a CHOICE, which is written here as a struct of its one alternative.

type pgwRecord struct {
	RecordType       int64              `asn1:"tag:0"`
	IMSI             []byte             `asn1:"tag:3,optional"`
	Gateway          ipAddress          `asn1:"tag:4"`
	ChargingID       int64              `asn1:"tag:5"`
	ServingNode      ipAddress          `asn1:"tag:6"` // a SEQUENCE OF one
	APN              string             `asn1:"tag:7,ia5"`
	PDNType          []byte             `asn1:"tag:8"`
	Address          pdpAddress         `asn1:"tag:9"`
	Opened           []byte             `asn1:"tag:13"`
	Seconds          int64              `asn1:"tag:14"`
	Cause            int64              `asn1:"tag:15"`
	Partial          int64              `asn1:"tag:17,optional"`
	Node             string             `asn1:"tag:18,ia5"`
	Sequence         int64              `asn1:"tag:20"`
	MSISDN           []byte             `asn1:"tag:22,optional"`
	Characteristics  []byte             `asn1:"tag:23"`
	ServingNetwork   []byte             `asn1:"tag:27,optional"`
	Marks            furnished          `asn1:"tag:28"`
	MEI              []byte             `asn1:"tag:29,optional"`
	RAT              int64              `asn1:"tag:30"`
	Containers       []serviceCondition `asn1:"tag:34,optional"`
	ServingNodeTypes []asn1.Enumerated  `asn1:"tag:35"`
	SecondAddress    pdpAddress         `asn1:"tag:45,optional"` // the IPv4 one, if there are both
}

type serviceCondition struct {
	RatingGroup int64          `asn1:"tag:1"`
	Conditions  asn1.BitString `asn1:"tag:8"`
	Uplink      int64          `asn1:"tag:12"`
	Downlink    int64          `asn1:"tag:13"`
	Closed      []byte         `asn1:"tag:14"`
	Service     int64          `asn1:"tag:17,optional,default:-1"`
	Marks       furnished      `asn1:"tag:18,optional"`
	Location    []byte         `asn1:"tag:20,optional"`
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

type pdpAddress struct {
	IP ipAddress `asn1:"tag:0"`
}

type furnished struct {
	FreeFormat []byte `asn1:"tag:1"`
}

const (
	pgwRecordTag  = "tag:79"
	pgwRecordType = 85

	international = 0x91 // an E.164 number
	stampLayout   = "060102150405"
)

func (a ipAddress) value() netip.Addr {
	address, _ := netip.AddrFromSlice(slices.Concat(a.V4, a.V6))
	return address
}

// stamp writes a TimeStamp: the date and time in BCD, then the offset from UTC, which is none.
func stamp(t time.Time) []byte {
	digits, _ := hex.DecodeString(t.UTC().Format(stampLayout))
	return append(digits, '+', 0, 0)
}

func readStamp(b []byte) time.Time {
	if len(b) != 9 {
		return time.Time{}
	}
	t, _ := time.Parse("2006"+stampLayout[2:]+"-0700", fmt.Sprintf("20%x%c%x", b[:6], b[6], b[7:]))
	return t.UTC()
}

// BER returns the record as a GPRSRecord.
func (r *Record) BER() ([]byte, error) {
	characteristics, _ := hex.DecodeString(string(r.Characteristics))
	out := pgwRecord{
		RecordType: pgwRecordType, IMSI: mobile.AppendTBCD(nil, r.IMSI), Gateway: ipAddressOf(r.Gateway),
		ChargingID: int64(r.ChargingID), ServingNode: ipAddressOf(r.ServingNode), APN: string(r.APN),
		PDNType: flow.UE{Address: r.Address, Prefix: r.Prefix}.Families().PDPType(), Address: pdpAddress{ipAddressOf(cmp.Or(r.Prefix.Addr(), r.Address))},
		Opened: stamp(r.Opened), Seconds: int64(r.Seconds), Cause: int64(r.Cause), Partial: int64(r.Partial),
		Node: r.Node, Sequence: int64(r.Sequence), Characteristics: characteristics, ServingNetwork: r.ServingNetwork.Octets(),
		Marks: furnished{[]byte(r.Marks())}, MEI: mobile.AppendTBCD(nil, r.MEI), RAT: int64(r.RAT),
		ServingNodeTypes: []asn1.Enumerated{asn1.Enumerated(tgpp.ServingNodeType(r.Interface))},
	}
	if r.Prefix.IsValid() {
		out.SecondAddress.IP = ipAddressOf(r.Address)
	}
	if r.MSISDN != "" {
		out.MSISDN = mobile.AppendTBCD([]byte{international}, r.MSISDN)
	}
	for _, c := range r.Containers {
		condition := serviceCondition{
			RatingGroup: int64(c.RatingGroup), Uplink: int64(c.Uplink), Downlink: int64(c.Downlink), Closed: stamp(c.Closed), Service: -1,
			Conditions: asn1.BitString{Bytes: binary.BigEndian.AppendUint32(nil, bits.Reverse32(uint32(c.Conditions))), BitLength: 32},
			Location:   c.Location,
		}
		if c.Service != nil {
			condition.Service = int64(*c.Service)
		}
		if c.Online {
			condition.Marks.FreeFormat = []byte(OnlineMark)
		}
		out.Containers = append(out.Containers, condition)
	}
	return asn1.MarshalWithParams(out, pgwRecordTag)
}

func parseBER(b []byte) (*Record, error) {
	var in pgwRecord
	if _, err := asn1.UnmarshalWithParams(b, &in, pgwRecordTag); err != nil {
		return nil, errors.New("it is not a PGW-CDR as Tollgate writes them")
	}
	r := &Record{
		Node: in.Node, Sequence: uint32(in.Sequence), Partial: uint32(in.Partial), IMSI: mobile.IMSI(mobile.ParseTBCD(in.IMSI)),
		MSISDN: mobile.MSISDN(mobile.ParseTBCD(in.MSISDN[min(1, len(in.MSISDN)):])), MEI: mobile.MEI(mobile.ParseTBCD(in.MEI)),
		APN: mobile.APN(in.APN), Address: in.Address.IP.value(), Gateway: in.Gateway.value(), ChargingID: uint32(in.ChargingID),
		Characteristics: mobile.Characteristics(fmt.Sprintf("%X", in.Characteristics)), ServingNode: in.ServingNode.value(),
		ServingNetwork: mobile.ParsePLMN(in.ServingNetwork), RAT: mobile.RAT(in.RAT),
		Opened: readStamp(in.Opened), Seconds: uint32(in.Seconds), Cause: Cause(in.Cause),
	}
	if r.Address.Is6() {
		r.Prefix, r.Address = netip.PrefixFrom(r.Address, 64), in.SecondAddress.IP.value()
	}
	for i := range mobile.S2b + 1 {
		if slices.Contains(in.ServingNodeTypes, asn1.Enumerated(tgpp.ServingNodeType(i))) {
			r.Interface = i
		}
	}
	r.readMarks(string(in.Marks.FreeFormat))
	for _, condition := range in.Containers {
		c := Container{
			RatingGroup: mobile.RatingGroup(condition.RatingGroup), Uplink: mobile.Octets(condition.Uplink), Downlink: mobile.Octets(condition.Downlink),
			Closed: readStamp(condition.Closed), Online: string(condition.Marks.FreeFormat) == OnlineMark, Location: condition.Location,
		}
		for bit := range 32 {
			c.Conditions |= Conditions(condition.Conditions.At(bit)) << bit
		}
		if condition.Service >= 0 {
			c.Service = new(uint32(condition.Service))
		}
		r.Containers = append(r.Containers, c)
	}
	return r, nil
}
