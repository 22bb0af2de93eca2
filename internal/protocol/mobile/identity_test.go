package mobile

import (
	"encoding"
	"encoding/hex"
	"strings"
	"testing"
)

func TestPLMNSurvivesTheWire(t *testing.T) {
	for plmn, octets := range map[PLMN]string{"00101": "00f110", "001001": "001100", "310410": "130014"} {
		if got := hex.EncodeToString(plmn.Octets()); got != octets {
			t.Errorf("%s packs as %s, want %s", plmn, got, octets)
		}
		if got := ParsePLMN(plmn.Octets()); got != plmn {
			t.Errorf("%s reads back as %s", plmn, got)
		}
	}
}

func TestTBCDRefusesWhatIsNotDigits(t *testing.T) {
	for packed, want := range map[string]string{
		"2143f5":             "12345",
		"2143":               "1234",
		"21ffff":             "12",
		"2a":                 "",
		"f121":               "",
		"111111111111111111": "",
	} {
		octets, _ := hex.DecodeString(packed)
		if got := ParseTBCD(octets); got != want {
			t.Errorf("%s reads as %q, want %q", packed, got, want)
		}
	}
}

func TestSpellingsOfAnAPNAreOne(t *testing.T) {
	for _, name := range []string{
		"my.net",
		"My.NET",
		"my.net.MNC001.mcc001.gprs",
		"my.net.apn.epc.mnc001.mcc001.3gppnetwork.org",
	} {
		if got := NormalAPN(name); got != "my.net" {
			t.Errorf("%s became %s", name, got)
		}
	}
	if got := NormalAPN("my.mncorp"); got != "my.mncorp" {
		t.Errorf("a label that only looks like a suffix was cut: %s", got)
	}
}

func TestSpellingsOfAUserAreOne(t *testing.T) {
	for identity, want := range map[string]IMSI{
		"001010000000001": "001010000000001",
		"001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org":  "001010000000001",
		"6001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org": "001010000000001",
		"023415000000001@NAI.epc.mnc015.mcc234.3gppnetwork.org":  "23415000000001",
		"someone@example.org": "",
		"":                    "",
	} {
		if got := IMSIOf(identity); got != want {
			t.Errorf("%q is %q, want %q", identity, got, want)
		}
	}
}

// expectText checks what each text reads as. The zero value stands for an error.
func expectText[T comparable, P interface {
	*T
	encoding.TextUnmarshaler
}](t *testing.T, cases map[string]T) {
	t.Helper()
	for text, want := range cases {
		var got, zero T
		err := P(&got).UnmarshalText([]byte(text))
		if want == zero && err == nil {
			t.Errorf("%q was accepted as %v", text, got)
		}
		if want != zero && (err != nil || got != want) {
			t.Errorf("%q reads as %v (%v), want %v", text, got, err, want)
		}
	}
}

func TestIdentitiesInAConfiguration(t *testing.T) {
	expectText(t, map[string]IMSI{"001011": "001011", "00101": "", "0010100000000001": "", "00101x": ""})
	expectText(t, map[string]PLMN{"001-01": "00101", "001001": "001001", "0010": "", "00-101": "", "001-0001": ""})
	expectText(t, map[string]APN{"My.Net": "my.net", "my..net": "", "my net": "", strings.Repeat("a", 64): ""})
	expectText(t, map[string]Characteristics{"0a00": "0A00", "0a": "", "0g00": ""})
}

func TestAnIMSIThatASpreadsheetHasRoundedIsExplained(t *testing.T) {
	err := new(IMSI).UnmarshalPrefix([]byte("2.34151E+14"))
	if err == nil || !strings.Contains(err.Error(), "spreadsheet") {
		t.Errorf("got %v", err)
	}
}

func TestAPLMNIsTheBeginningOfItsIMSIs(t *testing.T) {
	for plmn, want := range map[PLMN]bool{"00101": true, "001010": true, "001001": false, "": false} {
		if plmn.Issued("001010000000001") != want {
			t.Errorf("%q has issued it: %t", plmn, !want)
		}
	}
	if got := PLMN("310410").String(); got != "310-410" {
		t.Errorf("it is written as %s", got)
	}
}

func TestAMalformedPLMNIsNone(t *testing.T) {
	for _, octets := range []string{"\x00\xf1", "\x0a\xf1\x10", "\x00\xf1\xf0"} {
		if got := ParsePLMN([]byte(octets)); got != "" {
			t.Errorf("%x reads as %s", octets, got)
		}
	}
}
