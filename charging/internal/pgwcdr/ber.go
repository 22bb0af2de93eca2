package pgwcdr

import (
	"cmp"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	pgwRecordTag  = "tag:79" // the alternative of GPRSRecord
	pgwRecordType = 85

	// internationalE164 is the first octet of an AddressString: the nature of address and the numbering plan.
	internationalE164 = 0x91
	// noService is the default of changeOfServiceCondition.Service, for which the field is left out.
	noService = -1
	// uePrefixLength is that of every UE's IPv6 prefix, so a record holds only the address.
	uePrefixLength = 64
)

// encodeBER returns a record as a GPRSRecord.
func encodeBER(r *Record) ([]byte, error) {
	characteristics, _ := hex.DecodeString(string(r.Characteristics))
	out := pgwRecord{
		RecordType:       pgwRecordType,
		IMSI:             mobile.AppendTBCD(nil, r.IMSI),
		Gateway:          ipAddressOf(r.Gateway),
		ChargingID:       int64(r.ChargingID),
		ServingNode:      ipAddressOf(r.ServingNode),
		APN:              string(r.APN),
		PDNType:          flow.UE{Address: r.Address, Prefix: r.Prefix}.Families().PDPType(),
		Address:          pdpAddress{IP: ipAddressOf(cmp.Or(r.Prefix.Addr(), r.Address))},
		Opened:           encodeTimeStamp(r.Opened),
		Seconds:          int64(r.Seconds),
		Cause:            int64(r.Cause),
		Partial:          int64(r.Partial),
		Node:             r.Node,
		Sequence:         int64(r.Sequence),
		Characteristics:  characteristics,
		ServingNetwork:   r.ServingNetwork.Octets(),
		Marks:            furnishInformation{FreeFormat: []byte(r.Marks())},
		MEI:              mobile.AppendTBCD(nil, r.MEI),
		RAT:              int64(r.RAT),
		ServingNodeTypes: []asn1.Enumerated{servingNodeType(r.Interface)},
	}
	if r.Prefix.IsValid() {
		out.SecondAddress.IP = ipAddressOf(r.Address)
	}
	if r.MSISDN != "" {
		out.MSISDN = mobile.AppendTBCD([]byte{internationalE164}, r.MSISDN)
	}
	for i := range r.Containers {
		out.Containers = append(out.Containers, encodeContainer(&r.Containers[i]))
	}
	return asn1.MarshalWithParams(out, pgwRecordTag)
}

func servingNodeType(i mobile.Interface) asn1.Enumerated {
	return asn1.Enumerated(tgpp.ServingNodeType(i))
}

func encodeContainer(c *Container) changeOfServiceCondition {
	out := changeOfServiceCondition{
		RatingGroup: int64(c.RatingGroup),
		Seconds:     int64(c.Seconds),
		Conditions:  encodeConditions(c.Conditions),
		Uplink:      int64(c.Uplink),
		Downlink:    int64(c.Downlink),
		Closed:      encodeTimeStamp(c.Closed),
		Service:     noService,
		Location:    c.Location,
	}
	if c.Service != nil {
		out.Service = int64(*c.Service)
	}
	if marks := c.Marks(); marks != "" {
		out.Marks.FreeFormat = []byte(marks)
	}
	return out
}

// decodeBER is the inverse of encodeBER.
func decodeBER(b []byte) (*Record, error) {
	var in pgwRecord
	if _, err := asn1.UnmarshalWithParams(b, &in, pgwRecordTag); err != nil {
		return nil, errors.New("it is not a PGW-CDR as Tollgate writes them")
	}

	r := &Record{
		Node:            in.Node,
		Sequence:        uint32(in.Sequence),
		Partial:         uint32(in.Partial),
		IMSI:            mobile.IMSI(mobile.ParseTBCD(in.IMSI)),
		MEI:             mobile.MEI(mobile.ParseTBCD(in.MEI)),
		APN:             mobile.APN(in.APN),
		Address:         in.Address.IP.value(),
		Gateway:         in.Gateway.value(),
		ChargingID:      uint32(in.ChargingID),
		Characteristics: mobile.Characteristics(fmt.Sprintf("%X", in.Characteristics)),
		ServingNode:     in.ServingNode.value(),
		ServingNetwork:  mobile.ParsePLMN(in.ServingNetwork),
		RAT:             mobile.RAT(in.RAT),
		Opened:          decodeTimeStamp(in.Opened),
		Seconds:         uint32(in.Seconds),
		Cause:           Cause(in.Cause),
	}
	if len(in.MSISDN) > 0 {
		r.MSISDN = mobile.MSISDN(mobile.ParseTBCD(in.MSISDN[1:]))
	}
	if r.Address.Is6() {
		r.Prefix = netip.PrefixFrom(r.Address, uePrefixLength)
		r.Address = in.SecondAddress.IP.value()
	}
	for candidate := mobile.S5; candidate <= mobile.S2b; candidate++ {
		if slices.Contains(in.ServingNodeTypes, servingNodeType(candidate)) {
			r.Interface = candidate
		}
	}
	r.readMarks(string(in.Marks.FreeFormat))
	for i := range in.Containers {
		r.Containers = append(r.Containers, decodeContainer(&in.Containers[i]))
	}
	return r, nil
}

func decodeContainer(in *changeOfServiceCondition) Container {
	c := Container{
		RatingGroup: mobile.RatingGroup(in.RatingGroup),
		Uplink:      mobile.Octets(in.Uplink),
		Downlink:    mobile.Octets(in.Downlink),
		Seconds:     uint32(in.Seconds),
		Closed:      decodeTimeStamp(in.Closed),
		Conditions:  decodeConditions(in.Conditions),
		Location:    in.Location,
	}
	c.readMarks(string(in.Marks.FreeFormat))
	if in.Service >= 0 {
		c.Service = new(uint32(in.Service))
	}
	return c
}
