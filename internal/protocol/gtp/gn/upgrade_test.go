package gn

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/tshark"
)

func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func tunnel(address string, teid mobile.TEID) mobile.Tunnel {
	return mobile.Tunnel{Address: netip.MustParseAddr(address), TEID: teid}
}

var sampleAMBR = mobile.Rates{Up: 384_000, Down: 42_000_000}

func sampleIEs() ieSet {
	ies := ieSet{}
	ies.add(ieIMSI, 0x00, 0x01, 0x01, 0, 0, 0, 0, 0xf1)
	ies.add(ieNSAPI, 5)
	ies.add(ieTEIDData, 0, 0, 0, 1)
	ies.add(ieTEIDControl, 0, 0, 0, 2)
	ies.add(ieEndUserAddress, 0xf1, 0x8d)
	ies.add(ieAPN, 1, 'a')
	ies.add(ieGSNAddress, 192, 0, 2, 2)
	ies.add(ieGSNAddress, 192, 0, 2, 3)
	ies.add(ieCommonFlags, 0x80)
	ies.add(ieQoSProfile, encodeQoSProfile(mobile.Class{QCI: 7, Priority: 6}, sampleAMBR)...)
	return ies
}

func createRequestOf(ies ieSet) []byte {
	return ies.message(createPDPContextRequest, gtp.Header{Sequence: 9})
}

func upgrade(t *testing.T, datagram []byte, want gtp.Type) gtp.IEs {
	t.Helper()
	m, err := Upgrade(datagram)
	if err != nil || m.Type != want {
		t.Fatalf("%x becomes message %d (%v), want %d", datagram, m.Type, err, want)
	}
	return m.IEs
}

func upgradeCreate(t *testing.T, datagram []byte) gtp.CreateSession {
	t.Helper()
	r, rejection := gtp.ParseCreateSession(upgrade(t, datagram, gtp.CreateSessionRequest))
	if rejection != nil {
		t.Fatal(rejection)
	}
	return r
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

func TestARequestReadsAsWiresharkReadsIt(t *testing.T) {
	datagram := createRequestOf(sampleIEs())
	r := upgradeCreate(t, datagram)
	expect(t, "the IMSI", r.Connection.IMSI, "001010000000001")
	expect(t, "the control tunnel", r.Control, tunnel("192.0.2.2", 2))
	expect(t, "the user tunnel", r.User, tunnel("192.0.2.3", 1))
	expect(t, "the PDN type", r.Families, flow.IPv4|flow.IPv6)
	expect(t, "the dual address flag", r.DualBearer, true)
	expect(t, "the QCI", r.Connection.QoS.Class.QCI, 7)
	expect(t, "the AMBR", r.Connection.AMBR, sampleAMBR)
	expect(t, "the RAT without its IE", r.Connection.Access.RAT, mobile.UTRAN)

	var capture tshark.Capture
	capture.Add("gtp", datagram)
	text, err := capture.Read("-V")
	for _, want := range []string{
		"Interactive class",
		"Priority level 2",
		"uplink: 384 kbps",
		"downlink: 42 Mbps",
		"Dual Address Bearer Flag: True",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("Wireshark does not find %q (%v):\n%s", want, err, text)
		}
	}
}

func TestTheOptionalIEsOfACreateRequest(t *testing.T) {
	ies := sampleIEs()
	ies[ieEndUserAddress] = [][]byte{fromHex("f18d 0a2d0002 20010db8000000010000000000000009")}
	ies.add(ieMSISDN, fromHex("91 2143")...)
	ies.add(ieRATType, 2)
	ies.add(ieRAI, fromHex("00f110 0001 02")...)
	ies.add(ieULI, fromHex("01 00f110 0001 0003")...)
	ies.add(ieEvolvedARP, 0x0d)
	ies.add(ieAPNAMBR, fromHex("00000001 00000002")...)

	r := upgradeCreate(t, createRequestOf(ies))
	c := r.Connection
	expect(t, "the IPv4 address", r.Static.Address.String(), "10.45.0.2")
	expect(t, "the prefix", r.Static.Prefix.String(), "2001:db8:0:1::/64")
	expect(t, "the MSISDN", c.MSISDN, "1234")
	expect(t, "the RAT", c.Access.RAT, mobile.GERAN)
	expect(t, "the serving network", c.Access.Network, "00101")
	expect(t, "the location", c.Access.Location, mobile.Location{SAI: "\x00\xf1\x10\x00\x01\x00\x03"})
	expect(t, "the class", c.QoS.Class, mobile.Class{QCI: 7, Priority: 3, MayPreempt: true})
	expect(t, "the AMBR", c.AMBR, mobile.Rates{Up: 1000, Down: 2000})
}

func TestAnUpdateWithoutAControlTEIDLeavesItZero(t *testing.T) {
	request := sampleIEs()
	delete(request, ieTEIDControl)
	ies := upgrade(t, request.message(updatePDPContextRequest, gtp.Header{}), gtp.ModifyBearerRequest)

	expect(t, "the control tunnel", ies.Tunnel(gtp.FTEID), tunnel("192.0.2.2", 0))
	expect(t, "the user tunnel", ies.Find(gtp.BearerContext).Tunnel(gtp.FTEID.Instance(1)), tunnel("192.0.2.3", 1))
}

func TestTheCauseOfAnSGSNsResponse(t *testing.T) {
	for cause, want := range map[string]gtp.Cause{
		"80": gtp.Accepted,
		"c0": gtp.ContextNotFound,
		"c7": gtp.RequestRejected,
	} {
		ies := upgrade(t, fromHex("32 15 0006 00000001 0009 0000  01"+cause), gtp.DeleteBearerResponse)
		expect(t, "cause "+cause, ies.Cause(), want)
	}
}

func TestRequestsThatAreRejected(t *testing.T) {
	secondary := sampleIEs()
	secondary.add(ieNSAPI, 6)
	for datagram, want := range map[string]gtp.Cause{
		hex.EncodeToString(createRequestOf(secondary)): gtp.ServiceNotSupported,
		"32 10 0006 00000000 0009 0000  02 00":         gtp.InvalidLength, // an IMSI of one octet
		"32 10 0006 00000000 0009 0000  64 00":         gtp.InvalidLength, // an IE of unknown size
	} {
		m, err := Upgrade(fromHex(datagram))
		var rejection *gtp.Rejection
		if !errors.As(err, &rejection) || rejection.Cause != want || m.Sequence != 9 {
			t.Errorf("%s has sequence number %d and %v, want cause %d", datagram, m.Sequence, err, want)
		}
	}

	if _, err := Upgrade(fromHex("32 32 0004 00000000 0009 0000")); !errors.Is(err, gtp.ErrUnreadable) {
		t.Errorf("an SGSN Context Request: %v", err)
	}
}

func TestTheLoadGeneratorsRequests(t *testing.T) {
	sgsn := tunnel("192.0.2.2", 7)
	r := upgradeCreate(t, CreateContext(1, "00101000001", "my.net", sgsn))
	expect(t, "the IMSI", r.Connection.IMSI, "00101000001")
	expect(t, "the APN", r.Connection.APN, "my.net")
	expect(t, "the user tunnel", r.User, sgsn)

	expect(t, "the EBI", upgrade(t, DeleteContext(2, 8), gtp.DeleteSessionRequest).EBI(), r.Connection.Bearer)
}

func FuzzUpgrade(f *testing.F) {
	f.Add(createRequestOf(sampleIEs()))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, err := Upgrade(datagram[:min(len(datagram), gtp.MaxMessage)])
		if err != nil || m.Type != gtp.CreateSessionRequest {
			return
		}
		if r, rejection := gtp.ParseCreateSession(m.IEs); rejection == nil && !gtp.Reachable(r.Control) {
			t.Fatalf("accepted %+v", r)
		}
	})
}
