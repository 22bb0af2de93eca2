package gtp

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func sample() CreateSession {
	sgw := netip.MustParseAddr("192.0.2.2")
	return CreateSession{
		Control: mobile.Tunnel{Address: sgw, TEID: 7}, User: mobile.Tunnel{Address: sgw, TEID: 8},
		Families: flow.IPv4, Options: Options{Present: true, DNS: true, Carrier: PCO},
		Connection: mobile.Connection{
			IMSI: "001010000000001", MSISDN: "15550100", MEI: "0012345678901201", APN: "my.net", Bearer: 5,
			Characteristics: "0A00", AMBR: mobile.Rates{Up: 1e6, Down: 2e6},
			QoS: mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 8, Preemptable: true}, Maximum: mobile.Rates{Up: 5e12}},
			Access: mobile.Access{
				RAT: mobile.EUTRAN, Network: "00101", Node: sgw, TimeZone: "\x40\x00",
				Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x01"},
			},
		},
	}
}

func TestCreateSessionReadsBack(t *testing.T) {
	want := sample()
	message, err := Parse(want.Request(0xabcdef, 1))
	if err != nil || message.Sequence != 0xabcdef {
		t.Fatalf("header %+v: %v", message.Header, err)
	}
	if got, fault := ParseCreateSession(message.IEs); fault != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v (%v)\nwant %+v", got, fault, want)
	}
}

func TestFaultsNameTheirElement(t *testing.T) {
	request := sample()
	whole, _ := Parse(request.Request(1, 1))
	for _, test := range []struct {
		tag   Tag
		value []byte
		want  Rejection
	}{
		{FTEID, nil, Rejection{MandatoryIEMissing, FTEID}},
		{FTEID, []byte{0x86, 0, 0}, Rejection{InvalidLength, FTEID}},
		{FTEID, []byte{0x86, 0, 0, 0, 1, 224, 0, 0, 1}, Rejection{MandatoryIEIncorrect, FTEID}},
		{APN, nil, Rejection{MandatoryIEMissing, APN}},
		{IMSI, []byte{0xab}, Rejection{MandatoryIEIncorrect, IMSI}},
		{BearerContext, []byte{byte(EBI), 0, 1, 0, 5}, Rejection{MandatoryIEMissing, BearerQoS}},
	} {
		b := Begin(whole.Header).Octets(test.tag, test.value...)
		for tag, value, rest, ok := whole.IEs.next(); ok; tag, value, rest, ok = rest.next() {
			if tag != test.tag {
				b.Octets(tag, value...)
			}
		}
		message, _ := Parse(b.Bytes())
		if _, fault := ParseCreateSession(message.IEs); fault == nil || *fault != test.want {
			t.Errorf("element %d as %x: got %v, want %v", test.tag, test.value, fault, &test.want)
		}
	}
}

func TestFraming(t *testing.T) {
	request := sample()
	whole := request.Request(1, 1)
	var fault *Rejection
	for _, b := range [][]byte{whole[:len(whole)-1], append(bytes.Clone(whole), 0)} {
		if _, err := Parse(b); !errors.As(err, &fault) || fault.Cause != InvalidLength {
			t.Errorf("%d of %d octets: %v", len(b), len(whole), err)
		}
	}
	for first, want := range map[byte]error{0x32: ErrUnreadable, 0x68: ErrNewerVersion} {
		if _, err := Parse(append([]byte{first}, whole[1:]...)); !errors.Is(err, want) {
			t.Errorf("flags %#x: %v", first, err)
		}
	}
}

func TestUserMessagesAgreeWithGopacket(t *testing.T) {
	buffer := gopacket.NewSerializeBuffer()
	header := &layers.GTPv1U{
		Version: 1, ProtocolType: 1, MessageType: 255, TEID: 9, SequenceNumberFlag: true, SequenceNumber: 3,
		GTPExtensionHeaders: []layers.GTPExtensionHeader{{Type: 0x85, Content: []byte{0x10, 1}}},
	}
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, header, gopacket.Payload("data")); err != nil {
		t.Fatal(err)
	}
	if m, ok := ParseUser(buffer.Bytes()); !ok || m.TEID != 9 || m.Sequence != 3 || string(m.Payload) != "data" {
		t.Errorf("read %+v from %x", m, buffer.Bytes())
	}
	var echo layers.GTPv1U
	if err := echo.DecodeFromBytes(UserMessage{Sequence: 77}.EchoAnswer(), gopacket.NilDecodeFeedback); err != nil ||
		echo.MessageType != 2 || echo.SequenceNumber != 77 {
		t.Errorf("gopacket read %+v: %v", echo, err)
	}
}

func TestFramingAllocatesNothing(t *testing.T) {
	request := sample()
	b := request.Request(1, 1)
	if allocations := testing.AllocsPerRun(10, func() {
		message, _ := Parse(b)
		message.IEs.Find(BearerContext).Tunnel(FTEID.Instance(2))
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzControl(f *testing.F) {
	request := sample()
	f.Add(request.Request(1, 1))
	f.Fuzz(func(t *testing.T, b []byte) {
		message, _ := Parse(b)
		read, fault := ParseCreateSession(message.IEs)
		read.Options.Answer([]netip.Addr{netip.IPv4Unspecified()}, nil, 1500)
		if fault != nil {
			if _, err := Parse(fault.Response(Header{Type: CreateSessionRequest}, read.Control.TEID)); err != nil {
				t.Fatalf("the rejection is malformed: %v", err)
			}
			return
		}
		again, _ := Parse(read.Request(1, 1))
		if second, _ := ParseCreateSession(again.IEs); second.Connection.IMSI != read.Connection.IMSI || second.User != read.User {
			t.Fatalf("%+v reads back as %+v", read, second)
		}
	})
}

func FuzzUser(f *testing.F) {
	f.Add([]byte{0x34, 255, 0, 9, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 0, 0, 0x45})
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, ok := ParseUser(b); ok && len(m.Payload) < 65000 {
			if again, ok := ParseUser(m.Append(nil)); !ok || again.TEID != m.TEID || !bytes.Equal(again.Payload, m.Payload) {
				t.Fatalf("%+v reads back as %+v", m, again)
			}
		}
	})
}
