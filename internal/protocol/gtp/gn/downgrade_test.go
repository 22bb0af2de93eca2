package gn

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func begin(messageType gtp.Type) *gtp.Builder {
	return gtp.Begin(gtp.Header{Type: messageType, TEID: 2, Sequence: 9})
}

func createResponse(ue flow.UE) *gtp.Builder {
	b := begin(gtp.CreateSessionResponse)
	b.Cause(gtp.Accepted)
	b.Tunnel(gtp.FTEID.Instance(1), 7, tunnel("192.0.2.1", 3))
	b.Addresses(ue)
	b.Group(gtp.BearerContext, func() {
		b.Tunnel(gtp.FTEID.Instance(2), 5, tunnel("192.0.2.4", 4))
		b.Uint32(gtp.ChargingID, 6)
	})
	return b.Octets(gtp.Recovery, 7)
}

func expectDowngrade(t *testing.T, b *gtp.Builder, want string) {
	t.Helper()
	if got := Downgrade(b.Bytes()); !bytes.Equal(got, fromHex(want)) {
		t.Errorf("got  %x\nwant %x", got, fromHex(want))
	}
}

func TestACreateResponseHasItsIEsInOrder(t *testing.T) {
	ue := flow.UE{Address: netip.MustParseAddr("10.45.0.2"), Prefix: netip.MustParsePrefix("2001:db8::/64")}
	expectDowngrade(t, createResponse(ue), "32 11 0040 00000002 0009 0000"+
		"01 80  08 fe  0e 07  10 00000004  11 00000003  7f 00000006"+
		"80 0016 f18d 0a2d0002 20010db8000000000000000000000002"+
		"85 0004 c0000201  85 0004 c0000204")
}

func TestTheGatewaysOtherMessages(t *testing.T) {
	expectDowngrade(t, begin(gtp.EchoRequest).Octets(gtp.Recovery, 7), "32 01 0004 00000000 0009 0000")
	expectDowngrade(t, begin(gtp.EchoResponse).Octets(gtp.Recovery, 7), "32 02 0006 00000000 0009 0000  0e 07")
	expectDowngrade(t, begin(gtp.DeleteBearerRequest).Octets(gtp.EBI, 5), "32 14 0008 00000002 0009 0000  13ff 1405")
	expectDowngrade(t, begin(gtp.CreateBearerRequest), "")
}

func TestAnUpdateCarriesTheAMBRInItsProfile(t *testing.T) {
	class := mobile.Class{QCI: 8, Priority: 11, Preemptable: true}
	b := begin(gtp.UpdateBearerRequest).AMBR(sampleAMBR)
	b.Group(gtp.BearerContext, func() {
		b.Octets(gtp.EBI, 5)
		b.QoS(mobile.QoS{Class: class})
	})

	ies, _ := parseIEs(Downgrade(b.Bytes())[headerSize:])
	gotClass, gotRates := parseQoSProfile(ies.first(ieQoSProfile))
	expect(t, "the NSAPI", string(ies.first(ieNSAPI)), "\x05")
	expect(t, "the class", gotClass, class)
	expect(t, "the maximum rates", gotRates, sampleAMBR)
}

func TestCausesHaveTheNumbersOfTS29060(t *testing.T) {
	for cause, want := range map[gtp.Cause]byte{
		gtp.AcceptedPartially:    128,
		gtp.NewPDNType:           129,
		gtp.SingleAddressOnly:    130,
		gtp.ContextNotFound:      192,
		gtp.InvalidLength:        193,
		gtp.NoResources:          199,
		gtp.ServiceNotSupported:  200,
		gtp.MandatoryIEIncorrect: 201,
		gtp.ConditionalIEMissing: 202,
		gtp.RequestRejected:      204,
		gtp.NotAuthorisedByOCS:   209,
		gtp.AllAddressesOccupied: 211,
		gtp.UnknownAPN:           219,
		gtp.PDNTypeNotSupported:  220,
		gtp.NoSubscription:       222,
	} {
		expect(t, cause.Name(), downgradeCause(cause), want)
	}
}

func TestTheLoadGeneratorReadsResponses(t *testing.T) {
	address := netip.MustParseAddr("10.45.0.2")
	accepted := ReadResponse(Downgrade(createResponse(flow.UE{Address: address}).Bytes()))
	want := Response{Sequence: 9, Cause: gtp.Accepted, Control: 3, User: 4, Address: address}
	expect(t, "an acceptance", accepted, want)

	rejected := ReadResponse(Downgrade(begin(gtp.DeleteSessionResponse).Cause(gtp.ContextNotFound).Bytes()))
	expect(t, "a rejection", rejected, Response{Sequence: 9, Cause: gtp.RequestRejected})
	expect(t, "a request", ReadResponse(DeleteContext(9, 1)), Response{})
}
