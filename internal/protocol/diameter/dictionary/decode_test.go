package dictionary

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// answer returns a Gy Credit-Control-Answer that holds exactly these octets.
func answer(avps diameter.AVPs) diameter.Message {
	header := diameter.Begin(diameter.Header{Command: diameter.CreditControl, Application: diameter.Gy}, 0).Message()
	return diameter.Resume(slices.Concat(header, diameter.Message(avps))).Message()
}

// one returns one AVP with any data, even none.
func one(d *avp.Definition, data string) diameter.AVPs {
	if data == "" {
		return new(diameter.Builder).Group(d, func() {}).AVPs()
	}
	return new(diameter.Builder).Text(d, data).AVPs()
}

func unhex(text string) string {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return string(data)
}

func nested(levels int) diameter.AVPs {
	avps := diameter.Success.Body()
	for range levels - 1 {
		avps = one(avp.MSCC, string(avps))
	}
	return avps
}

func sampleRequest() diameter.Message {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gx}
	b := diameter.Begin(header, 0)
	b.Text(avp.SessionID, "pgw.example;1;2")
	b.Uint32(avp.CCRequestType, 1)
	b.Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, 1)
		b.Text(avp.SubscriptionIDData, "001010000000001")
	})
	b.Address(avp.ANGWAddress, netip.MustParseAddr("192.0.2.1"))
	b.Bytes(&avp.Definition{Key: avp.NewKey(263, 9)}, 'a', 'b')
	return b.Message()
}

func TestAMessageReadsAsOneAVPToALine(t *testing.T) {
	const want = `Credit-Control-Request (Gx)
  Session-Id: pgw.example;1;2
  CC-Request-Type: INITIAL_REQUEST (1)
  Subscription-Id
    Subscription-Id-Type: END_USER_IMSI (1)
    Subscription-Id-Data: 001010000000001
  AN-GW-Address: 192.0.2.1
  Unknown (code 263, vendor 9): 0x6162`
	decoded := Default().Decode(sampleRequest())
	if got := decoded.String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := decoded.AVPs[3]; got.Code != 1050 || got.Vendor != 10415 || got.Type != "Address" {
		t.Errorf("AN-GW-Address is %+v", got)
	}
}

func TestMessagesAreNamed(t *testing.T) {
	for want, header := range map[string]diameter.Header{
		"Device-Watchdog-Answer (base)": {Command: 280},
		"Accounting-Request (Rf)":       {Flags: diameter.IsRequest, Command: 271, Application: 3},
		"AA-Answer (Rx)":                {Command: 265, Application: 16777236},
		"Re-Auth-Answer (Gxx)":          {Command: 258, Application: 16777266},
		"Credit-Control-Answer (S9)":    {Command: 272, Application: 16777267},
		"Command-999-Answer (77)":       {Command: 999, Application: 77},
	} {
		if got := Default().Decode(diameter.Begin(header, 0).Message()).String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestValuesAreTyped(t *testing.T) {
	long := strings.Repeat("a", MaxValueOctets-1)
	for _, test := range []struct {
		avp        *avp.Definition
		data, want string
	}{
		{avp.ResultCode, unhex("00000fac"), "DIAMETER_CREDIT_LIMIT_REACHED (4012)"},
		{avp.ResultCode, unhex("ffffffff"), "4294967295"},
		{avp.ExperimentalResultCode, unhex("00001030"), "DIAMETER_PENDING_TRANSACTION (4144)"},
		{avp.AuthApplicationID, unhex("01000016"), "Gx (16777238)"},
		{avp.AuthApplicationID, unhex("ffffffff"), "relay (4294967295)"},
		{avp.CCRequestType, unhex("00000009"), "9"},
		{avp.MediaType, unhex("ffffffff"), "OTHER (-1)"},
		{avp.Exponent, unhex("fffffffe"), "-2"},
		{avp.ValueDigits, unhex("ffffffff fffffffd"), "-3"},
		{avp.CCTotalOctets, unhex("ffffffff ffffffff"), "18446744073709551615"},
		{avp.EventTimestamp, unhex("83aa7e80"), "1970-01-01T00:00:00Z"},
		{avp.EventTimestamp, unhex("00000000"), "2036-02-07T06:28:16Z"},
		{avp.FramedIPAddress, unhex("0a2d0002"), "10.45.0.2"},
		{avp.FramedIPv6Prefix, unhex("0040 20010db8 00000001"), "2001:db8:0:1::/64"},
		{avp.TGPPSGSNIPv6Address, unhex("20010db8 00000000 00000000 00000001"), "2001:db8::1"},
		{avp.HostIPAddress, unhex("0002 20010db8 00000000 00000000 00000001"), "2001:db8::1"},
		{avp.HostIPAddress, unhex("0008 3132"), "family 8: 0x3132"},
		{avp.ChargingRuleName, "vidéo", "vidéo"},
		{avp.ChargingRuleName, "a\x00", "0x6100"},
		{avp.ChargingID, "AAAA", "1094795585"},
		{avp.ChargingID, "AA", "0x4141"},
		{avp.ToSTrafficClass, "(|", "0x287c"},
		{avp.ErrorMessage, "", `""`},
		{avp.ErrorMessage, "a\n\x1b[2J\xff\u202e", `"a\n\x1b[2J\xff\u202e"`},
		{avp.ErrorMessage, long + "é", long + "... (513 octets in all)"},
		{avp.Class, strings.Repeat("\x00", 600), "0x" + strings.Repeat("00", 512) + "... (600 octets in all)"},
		{avp.RatingGroup, "\x01", "malformed: Unsigned32 takes 4 octets, not 1: 0x01"},
		{avp.FramedIPAddress, "", `malformed: IPv4 takes 4 octets, not 0: ""`},
		{avp.HostIPAddress, unhex("0001 0a"), "malformed: not an address: 0x00010a"},
		{avp.FramedIPv6Prefix, unhex("0040 2001"), "malformed: not a prefix: 0x00402001"},
		{avp.FramedIPv6Prefix, unhex("00"), "malformed: not a prefix: 0x00"},
	} {
		if got := Default().Decode(answer(one(test.avp, test.data))).AVPs[0].Value; got != test.want {
			t.Errorf("%s %x: got %s, want %s", test.avp.Name, test.data, got, test.want)
		}
	}
}

func TestAnotherVendorsResultDoesNotGetThe3GPPsName(t *testing.T) {
	members := new(diameter.Builder).Uint32(avp.VendorID, 9).Uint32(avp.ExperimentalResultCode, 4144).AVPs()
	decoded := Default().Decode(answer(one(avp.ExperimentalResult, string(members))))
	if got := decoded.AVPs[0].AVPs[1].Value; got != "4144" {
		t.Errorf("got %s", got)
	}
}

func TestGoDiameterSuppliesWhatOursLack(t *testing.T) {
	currencyCode := &avp.Definition{Key: avp.NewKey(425, 0)}
	got := Default().Decode(answer(one(currencyCode, unhex("000003d2")))).AVPs[0]
	if got.Name != "Currency-Code" || got.Value != "978" {
		t.Errorf("got %+v", got)
	}
}

func TestALaterLayerOverridesAnEarlierOne(t *testing.T) {
	files := fstest.MapFS{
		"good.xml": {Data: []byte(`<diameter><application id="4" name="Ro">
			<avp name="Ratio" code="268"><data type="Float32"/></avp>
			<avp name="Share" code="1" vendor-id="9"><data type="Float64"/></avp>
		</application></diameter>`)},
		"bad.xml": {Data: []byte(`<diameter>`)},
	}
	if _, err := parse(files, "bad.xml"); err == nil || !strings.Contains(err.Error(), "bad.xml") {
		t.Errorf("a broken file: %v", err)
	}

	layer, err := parse(files, "good.xml")
	if err != nil {
		t.Fatal(err)
	}
	share := one(&avp.Definition{Key: avp.NewKey(1, 9)}, unhex("3fd00000 00000000"))
	got := merge(dict.Default, layer).Decode(answer(slices.Concat(one(avp.ResultCode, unhex("3fc00000")), share)))
	if want := "Credit-Control-Answer (Ro)\n  Ratio: 1.5\n  Share: 0.25"; got.String() != want {
		t.Errorf("got\n%s", got)
	}
}

func TestAMalformedMessageShowsWhatCanBeRead(t *testing.T) {
	const name, success = "Credit-Control-Answer (Gy)\n  ", "Result-Code: DIAMETER_SUCCESS (2001)"
	good := diameter.Success.Body()
	otherVersion := answer(good)
	otherVersion[0] = 2

	for want, message := range map[string]diameter.Message{
		"Malformed\n  Malformed: 2 octets are too few for a header: 0x0100": {1, 0},

		name + "Malformed: the header has version 2\n  " + success: otherVersion,

		name + success + "\n  Malformed: 2 octets are too few for an AVP: 0x0102": answer(append(good[:12:12], 1, 2)),

		name + "Result-Code: malformed: it claims 4 octets, and 12 remain: 0x000007d1": answer(
			diameter.AVPs(unhex("0000010c 40000004 000007d1"))),

		name + "Malformed: the header claims 52 octets, and the message has 50\n" +
			"  Failed-AVP: malformed: it claims 32 octets, and 30 remain\n" +
			"    " + success + "\n" +
			"    Result-Code: malformed: it claims 12 octets, and 10 remain: 0x0000": answer(
			one(avp.FailedAVP, string(good)+string(good)))[:50],
	} {
		if got := Default().Decode(message).String(); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}

func TestOutputIsLimited(t *testing.T) {
	many := func(count int) diameter.AVPs { return slices.Repeat(nested(2), count/2) }
	for _, test := range []struct {
		avps  diameter.AVPs
		lines int
		last  string
	}{
		{nested(MaxDepth), MaxDepth, "Result-Code: DIAMETER_SUCCESS (2001)"},
		{nested(MaxDepth + 1), MaxDepth + 1, "Omitted: AVPs nested deeper than 16 levels"},
		{many(MaxAVPs), MaxAVPs, "Result-Code: DIAMETER_SUCCESS (2001)"},
		{many(2 * MaxAVPs), MaxAVPs + 1, "Omitted: all after the first 2000 AVPs"},
	} {
		lines := strings.Split(Default().Decode(answer(test.avps)).String(), "\n")[1:]
		last := strings.TrimSpace(lines[len(lines)-1])
		if len(lines) != test.lines || last != test.last {
			t.Errorf("%d lines that end in %q, want %d that end in %q", len(lines), last, test.lines, test.last)
		}
	}
}

func checkPrintable(t *testing.T, avps []AVP) {
	t.Helper()
	for _, entry := range avps {
		// An escape such as \xff is the longest form of an octet, and 100 leaves room for the notes.
		if !isPrintable(entry.Name+entry.Type+entry.Value) || len(entry.Value) > 4*MaxValueOctets+100 {
			t.Errorf("%q has the value %q", entry.Name, entry.Value)
		}
		checkPrintable(t, entry.AVPs)
	}
}

func TestEveryAVPTakesDataOfAnyLength(t *testing.T) {
	for key := range Default().avps {
		var avps diameter.AVPs
		for size := range 20 {
			avps = append(avps, one(&avp.Definition{Key: key}, strings.Repeat("\x00\x01\x80", 7)[:size])...)
		}
		checkPrintable(t, Default().Decode(answer(avps)).AVPs)
	}
}

func FuzzDecode(f *testing.F) {
	sample := sampleRequest()
	for size := range len(sample) + 1 {
		f.Add([]byte(sample[:size]))
	}
	f.Add([]byte(answer(nested(MaxDepth + 1))))
	f.Add([]byte(answer(one(avp.ErrorMessage, strings.Repeat("\x80\n", MaxValueOctets)))))
	f.Add([]byte(answer(one(avp.FramedIPv6Prefix, unhex("0040 20010db8 00000001")))))

	f.Fuzz(func(t *testing.T, message []byte) {
		decoded := Default().Decode(message)
		checkPrintable(t, decoded.AVPs)
		// Each AVP may be followed by a note on its depth; the header has two notes, and the count one.
		if lines := strings.Count(decoded.String(), "\n"); lines > 2*MaxAVPs+3 {
			t.Errorf("%d lines", lines)
		}
	})
}
