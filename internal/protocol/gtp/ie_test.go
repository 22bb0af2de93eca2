package gtp

import (
	"net/netip"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	hexIPv4 = "c0000201"
	hexIPv6 = "20010db8000000000000000000000001"
)

var (
	ipv4 = netip.MustParseAddr("192.0.2.1")
	ipv6 = netip.MustParseAddr("2001:db8::1")
)

func TestAnFTEIDOfEitherFamily(t *testing.T) {
	for address, want := range map[netip.Addr]string{
		ipv4: "57 0009 01 87 00000102" + hexIPv4,
		ipv6: "57 0015 01 47 00000102" + hexIPv6,
	} {
		tunnel := mobile.Tunnel{Address: address, TEID: 0x102}
		expectOctets(t, new(Builder).Tunnel(FTEID.Instance(1), 7, tunnel).buf, want)

		ies := IEs(fromHex(want))
		if got := ies.Tunnel(FTEID.Instance(1)); got != tunnel {
			t.Errorf("read %v, want %v", got, tunnel)
		}
		if got := ies.Tunnel(FTEID); got != (mobile.Tunnel{}) {
			t.Errorf("another instance reads as %v", got)
		}
	}
}

func TestAnFTEIDWithBothFamiliesIsIPv4UnlessThatIsDropped(t *testing.T) {
	const both = "57 0019 00 c6 00000001" + hexIPv4 + hexIPv6
	ies := IEs(fromHex(both + "5d 001d 00" + both))
	expect := func(want netip.Addr) {
		t.Helper()
		outer, inner := ies.Tunnel(FTEID), ies.Find(BearerContext).Tunnel(FTEID)
		if outer.Address != want || inner.Address != want {
			t.Errorf("read %v and %v, want %v", outer, inner, want)
		}
	}

	expect(ipv4)
	ies.DropIPv4()
	expect(ipv6)
}

func TestTheInterfaceTypeNamesTheInterface(t *testing.T) {
	for interfaceType, want := range map[uint8]mobile.Interface{6: mobile.S5, 30: mobile.S2b, 35: mobile.S2a} {
		ies := IEs(new(Builder).Tunnel(FTEID, interfaceType, mobile.Tunnel{Address: ipv4}).buf)
		if got := ies.Interface(); got != want {
			t.Errorf("type %d is interface %d, want %d", interfaceType, got, want)
		}
	}
}

func TestPAA(t *testing.T) {
	const hexPrefix = "40 20010db8000000010000000000000002"
	prefix := netip.MustParsePrefix("2001:db8:0:1::/64")
	for ue, want := range map[flow.UE]string{
		{}:                              "",
		{Address: ipv4}:                 "4f 0005 00 01" + hexIPv4,
		{Prefix: prefix}:                "4f 0012 00 02" + hexPrefix,
		{Address: ipv4, Prefix: prefix}: "4f 0016 00 03" + hexPrefix + hexIPv4,
	} {
		expectOctets(t, new(Builder).Addresses(ue).buf, want)
		if got := IEs(fromHex(want)).Addresses(); got != ue {
			t.Errorf("read %v, want %v", got, ue)
		}
	}
}

func TestBearerQoS(t *testing.T) {
	const want = "50 0016 00  48 01  0000000001 0100000000 0000000040 0000000080"
	qos := mobile.QoS{
		Class:      mobile.Class{QCI: 1, Priority: 2, Preemptable: true},
		Maximum:    mobile.Rates{Up: 1000, Down: 1000 << 32},
		Guaranteed: mobile.Rates{Up: 64_000, Down: 128_000},
	}
	expectOctets(t, new(Builder).QoS(qos).buf, want)
	if got, ok := IEs(fromHex(want)).QoS(); !ok || got != qos {
		t.Errorf("read %+v", got)
	}
}

func TestAnAMBRIsRoundedUpAndCapped(t *testing.T) {
	expectOctets(t, new(Builder).AMBR(mobile.Rates{Up: 1, Down: 1 << 50}).buf, "48 0008 00 00000001 ffffffff")
}

func TestAPNLabels(t *testing.T) {
	for value, want := range map[string]mobile.APN{
		"\x02My\x03net":                       "my.net",
		"\x03ims\x06mnc001\x06mcc001\x04gprs": "ims",
		"\x02my\x04net":                       "",
		"\x00":                                "",
	} {
		if got := parseAPN([]byte(value)); got != want {
			t.Errorf("%q reads as %q, want %q", value, got, want)
		}
	}
}

func TestIndicationFlags(t *testing.T) {
	for ie, want := range map[string]Flag{
		"4d 0002 00 8000": DualAddressBearer,
		"4d 0001 00 20":   Handover,
		"4d 0002 00 0010": ChangeReporting,
	} {
		for _, flag := range []Flag{DualAddressBearer, Handover, ChangeReporting} {
			if got := IEs(fromHex(ie)).Indicates(flag); got != (flag == want) {
				t.Errorf("%s has flag %#x: %t", ie, flag, got)
			}
		}
	}
}

func TestAnUpdateKeepsWhatItDoesNotGive(t *testing.T) {
	access := sampleRequest().Connection.Access
	want := access
	want.RAT = mobile.UTRAN
	want.Network = "00102"

	IEs(fromHex("52 0001 00 01  53 0003 00 00f120")).UpdateAccess(&access)
	if access != want {
		t.Errorf("got %+v, want %+v", access, want)
	}
}
