package dictionary

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const vendorFile = `<?xml version="1.0" encoding="ISO-8859-1"?>
<diameter>
  <application id="4" name="Acme">
    <avp name="Acme-Plan" code="1" vendor-id="9999" must="V,M">
      <data type="Enumerated"><item code="2" name="GOLD"/></data>
    </avp>
    <avp name="Acme-Share" code="2" vendor-id="9999"><data type="Float32"/></avp>
  </application>
</diameter>`

func withVendorFile(t *testing.T) *Dictionary {
	t.Helper()
	file, err := ParseFile("acme.xml", vendorFile)
	if err != nil {
		t.Fatal(err)
	}
	return Default().With(file)
}

func TestValuesAreEncodedByTheirTypes(t *testing.T) {
	d := withVendorFile(t)
	for _, c := range []struct{ name, value, want string }{
		{"user-name", "0x1", "307831"},
		{"Rating-Group", "010", "0000000a"},
		{"Rating-Group", "0xff", "000000ff"},
		{"Rating-Group", "4294967296", "from 0 to 4294967295"},
		{"Rating-Group", "-1", "from 0 to 4294967295"},
		{"CC-Total-Octets", "4294967296", "0000000100000000"},
		{"Exponent", "-2", "fffffffe"},
		{"Value-Digits", "-2", "fffffffffffffffe"},
		{"Acme-Plan", "gold", "00000002"},
		{"Acme-Plan", "7", "00000007"},
		{"Acme-Plan", "lead", "choose from GOLD"},
		{"Acme-Share", "1.5", "3fc00000"},
		{"Acme-Share", "NaN", "like 1.5"},
		{"SGSN-Address", "192.0.2.1", "0001c0000201"},
		{"SGSN-Address", "2001:db8::1", "000220010db8000000000000000000000001"},
		{"SGSN-Address", "sgsn", "an address like"},
		{"Framed-IP-Address", "192.0.2.1", "c0000201"},
		{"Framed-IP-Address", "::1", "an IPv4 address"},
		{"Event-Timestamp", "1970-01-01T01:00:00+01:00", "83aa7e80"},
		{"Event-Timestamp", "2036-02-07T06:28:17Z", "00000001"},
		{"Event-Timestamp", "2200-01-01T00:00:00Z", "a time like"},
		{"Class", "0x0A1b", "0a1b"},
		{"Class", "ab", "6162"},
		{"Class", "0x0a1", "two hexadecimal digits"},
	} {
		definition, found := d.Find(c.name)
		if !found {
			t.Fatal("there is no", c.name)
		}
		data, err := d.Encode(definition.Key, c.value)
		if err != nil && !strings.Contains(err.Error(), c.want) || err == nil && hex.EncodeToString(data) != c.want {
			t.Errorf("%s %s: got %x and %v, want %s", c.name, c.value, data, err, c.want)
		}
	}
}

func TestEveryAVPOfOursIsFoundByItsName(t *testing.T) {
	for ours := range avp.All() {
		found, _ := Default().Find(ours.Name)
		sameShape := (found.Shape == avp.Grouped) == (ours.Shape == avp.Grouped)
		if found.Key != ours.Key || found.Mandatory != ours.Mandatory || !sameShape {
			t.Errorf("%+v is found as %+v", ours, found)
		}
	}
}

func TestAnOperatorsFileNamesAVPsInItsOwnDictionaryOnly(t *testing.T) {
	d := withVendorFile(t)
	plan, _ := d.Find("Acme-Plan")
	m := diameter.Begin(diameter.Header{Command: diameter.CreditControl, Application: diameter.Gy}, 0).
		Uint32(&plan, 2).
		Message()

	const want = "Credit-Control-Answer (Gy)\n  Acme-Plan: GOLD (2)"
	if got := d.Decode(m).String(); got != want || !plan.Mandatory {
		t.Errorf("got %q of %+v", got, plan)
	}
	if _, found := Default().Find("Acme-Plan"); found {
		t.Error("the shared dictionary has changed")
	}
}

func TestABadFileIsRefusedAtItsLine(t *testing.T) {
	for _, c := range []struct{ old, faulty, want string }{
		{vendorFile, "", "acme.xml:1: not a go-diameter dictionary"},
		{"<diameter>", "<dictionary>", "acme.xml:2: not a go-diameter dictionary"},
		{"</data>", "</date>", "acme.xml:5: not a go-diameter dictionary"},
		{"Float32", "Real", `acme.xml:7: the AVP "Acme-Share" has the unknown type "Real": choose from Address`},
		{` code="1"`, "", `acme.xml:4: the AVP "Acme-Plan" with code 0 lacks`},
		{"GOLD", "GO\u202eLD", "acme.xml:5: the name"},
		{vendorFile, "<diameter/>", "acme.xml:1: it defines nothing"},
	} {
		_, err := ParseFile("acme.xml", strings.Replace(vendorFile, c.old, c.faulty, 1))
		if err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}
