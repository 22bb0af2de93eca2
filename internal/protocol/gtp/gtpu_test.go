package gtp

import (
	"bytes"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestUserMessagesAgreeWithGopacket(t *testing.T) {
	buffer := gopacket.NewSerializeBuffer()
	header := &layers.GTPv1U{
		Version:             1,
		ProtocolType:        1,
		MessageType:         255,
		TEID:                9,
		SequenceNumberFlag:  true,
		SequenceNumber:      3,
		GTPExtensionHeaders: []layers.GTPExtensionHeader{{Type: 0x85, Content: []byte{0x10, 1}}},
	}
	options := gopacket.SerializeOptions{FixLengths: true}
	if err := gopacket.SerializeLayers(buffer, options, header, gopacket.Payload("data")); err != nil {
		t.Fatal(err)
	}
	m, ok := ParseUser(buffer.Bytes())
	if !ok || m.TEID != 9 || m.Sequence != 3 || string(m.Payload) != "data" {
		t.Errorf("read %+v from %x", m, buffer.Bytes())
	}

	var echo layers.GTPv1U
	err := echo.DecodeFromBytes(UserMessage{Sequence: 77}.EchoResponse(), gopacket.NilDecodeFeedback)
	if err != nil || echo.MessageType != 2 || echo.SequenceNumber != 77 {
		t.Errorf("gopacket read %+v: %v", echo, err)
	}
}

func TestAnEndMarkerHasNoSequenceNumber(t *testing.T) {
	expectOctets(t, UserMessage{Type: EndMarker, TEID: 9, Sequence: 1}.Append(nil), "30 fe 0000 00000009")
}

func TestMalformedUserMessagesAreRefused(t *testing.T) {
	for name, datagram := range map[string]string{
		"the protocol type of GTP'": "20 ff 0000 00000001",
		"a length that overruns":    "30 ff 0002 00000001 45",
		"no optional fields":        "32 ff 0002 00000001 0000",
		"no extension header":       "34 ff 0004 00000001 00000085",
		"an extension of no length": "34 ff 0008 00000001 00000085 00000000",
		"an extension that is cut":  "34 ff 0008 00000001 00000085 02000000",
	} {
		if _, ok := ParseUser(fromHex(datagram)); ok {
			t.Errorf("a message with %s was read", name)
		}
	}
}

func TestAnErrorIndicationNamesItsTunnel(t *testing.T) {
	tunnel := mobile.Tunnel{Address: ipv4, TEID: 9}
	indication := NewErrorIndication(tunnel)
	expectOctets(t, indication, "32 1a 0010 00000000 00000000  10 00000009  85 0004"+hexIPv4)

	m, _ := ParseUser(indication)
	if got := m.IndicatedTunnel(); got != tunnel {
		t.Errorf("it names %v", got)
	}
	m.Payload = m.Payload[:len(m.Payload)-1]
	if got := m.IndicatedTunnel(); got != (mobile.Tunnel{}) {
		t.Errorf("cut short, it names %v", got)
	}
}

func TestOverhead(t *testing.T) {
	if Overhead(ipv4) != 36 || Overhead(ipv6) != 56 {
		t.Errorf("%d over IPv4, and %d over IPv6", Overhead(ipv4), Overhead(ipv6))
	}
}

func FuzzUser(f *testing.F) {
	f.Add(fromHex("34 ff 0009 00000001 00000085 01000000 45"))
	f.Fuzz(func(t *testing.T, b []byte) {
		first, ok := ParseUser(b)
		if !ok || len(first.Payload) >= 65000 {
			return
		}
		second, ok := ParseUser(first.Append(nil))
		if !ok || second.TEID != first.TEID || !bytes.Equal(second.Payload, first.Payload) {
			t.Fatalf("%+v reads back as %+v", first, second)
		}
	})
}
