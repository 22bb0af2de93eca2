package gtp

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func sampleRequest() CreateSession {
	sgw := netip.MustParseAddr("192.0.2.2")
	return CreateSession{
		Control:  mobile.Tunnel{Address: sgw, TEID: 7},
		User:     mobile.Tunnel{Address: sgw, TEID: 8},
		Families: flow.IPv4,
		Options:  Options{Present: true, DNS: true, Carrier: PCO},
		Connection: mobile.Connection{
			IMSI:            "001010000000001",
			MSISDN:          "15550100",
			MEI:             "0012345678901201",
			APN:             "my.net",
			Bearer:          5,
			Characteristics: "0A00",
			AMBR:            mobile.Rates{Up: 1e6, Down: 2e6},
			QoS: mobile.QoS{
				Class:   mobile.Class{QCI: 9, Priority: 8, Preemptable: true},
				Maximum: mobile.Rates{Up: 5e12},
			},
			Access: mobile.Access{
				RAT:      mobile.EUTRAN,
				Network:  "00101",
				Node:     sgw,
				TimeZone: "\x40\x00",
				Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x01"},
			},
		},
	}
}

// sampleWith returns the sample's IEs with one of them replaced, or with an empty value left out.
func sampleWith(replaced Tag, value []byte) IEs {
	request := sampleRequest()
	m, _ := Parse(request.Request(1, 1))
	b := new(Builder).Octets(replaced, value...)
	for tag, value := range m.IEs.each {
		if tag != replaced {
			b.Octets(tag, value...)
		}
	}
	return b.buf
}

func TestCreateSessionReadsBack(t *testing.T) {
	handover := sampleRequest()
	handover.Connection.Access.Interface = mobile.S2b
	handover.Families = flow.IPv4 | flow.IPv6
	handover.Static = flow.UE{Address: netip.MustParseAddr("10.45.0.2")}
	handover.Handover = true
	handover.DualBearer = true

	for _, want := range []CreateSession{sampleRequest(), handover} {
		message, err := Parse(want.Request(0xabcdef, 1))
		if err != nil || message.Sequence != 0xabcdef {
			t.Fatalf("header %+v: %v", message.Header, err)
		}
		if got, rejection := ParseCreateSession(message.IEs); rejection != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v (%v)\nwant %+v", got, rejection, want)
		}
	}
}

func TestRejectionsNameTheirIE(t *testing.T) {
	const (
		ebi5 = "49 0001 00 05"
		qos  = "50 0016 00 2009 0000000000 0000000000 0000000000 0000000000"
		user = "57 0009 02 84 00000008 c0000202"
	)
	for _, test := range []struct {
		tag      Tag
		value    string
		cause    Cause
		offender Tag
	}{
		{tag: FTEID, cause: MandatoryIEMissing, offender: FTEID},
		{tag: FTEID, value: "86 0000", cause: InvalidLength, offender: FTEID},
		{tag: FTEID, value: "86 00000001 e0000001", cause: MandatoryIEIncorrect, offender: FTEID},
		{tag: APN, cause: MandatoryIEMissing, offender: APN},
		{tag: RATType, cause: MandatoryIEMissing, offender: RATType},
		{tag: IMSI, value: "ab", cause: MandatoryIEIncorrect, offender: IMSI},
		{tag: BearerContext, value: ebi5, cause: MandatoryIEMissing, offender: BearerQoS},
		{tag: BearerContext, value: ebi5 + qos, cause: ConditionalIEMissing, offender: FTEID.Instance(2)},
		{tag: BearerContext, value: "49 0001 00 00" + qos + user, cause: MandatoryIEIncorrect, offender: EBI},
	} {
		want := Rejection{Cause: test.cause, OffendingIE: test.offender}
		if _, got := ParseCreateSession(sampleWith(test.tag, fromHex(test.value))); got == nil || *got != want {
			t.Errorf("IE %d as %q: got %v, want %v", test.tag, test.value, got, &want)
		}
	}
}

func TestTheLinkedEBINamesTheDefaultBearer(t *testing.T) {
	const bearers = "5d 0005 00 4900010005  5d 0005 00 4900010006"
	for ies, want := range map[string]mobile.EBI{bearers: 5, bearers + "4900010006": 6} {
		if got := IEs(fromHex(ies)).defaultBearer().EBI(); got != want {
			t.Errorf("in %s it is %d, want %d", ies, got, want)
		}
	}
}

func TestWithoutAPDNTypeThePAAGivesIt(t *testing.T) {
	for ies, want := range map[string]flow.Families{
		"4f 0001 00 02  63 0001 00 03": flow.IPv4 | flow.IPv6,
		"4f 0001 00 02":                flow.IPv6,
		"":                             flow.IPv4,
	} {
		if got := IEs(fromHex(ies)).pdnType(); got != want {
			t.Errorf("in %q it is %d, want %d", ies, got, want)
		}
	}
}

func FuzzControl(f *testing.F) {
	request := sampleRequest()
	f.Add(request.Request(1, 1))
	f.Fuzz(func(t *testing.T, b []byte) {
		message, _ := Parse(b)
		first, rejection := ParseCreateSession(message.IEs)
		first.Options.Answer([]netip.Addr{netip.IPv4Unspecified()}, nil, 1500)
		if rejection != nil {
			if _, err := Parse(rejection.Response(Header{Type: CreateSessionRequest}, first.Control.TEID)); err != nil {
				t.Fatalf("the rejection is malformed: %v", err)
			}
			return
		}

		message, _ = Parse(first.Request(1, 1))
		second, _ := ParseCreateSession(message.IEs)
		if second.Connection.IMSI != first.Connection.IMSI || second.User != first.User {
			t.Fatalf("%+v reads back as %+v", first, second)
		}
	})
}
