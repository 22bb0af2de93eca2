package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	textunicode "golang.org/x/text/encoding/unicode"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const sample = `node:
  host: PGW.example.org
  plmns: [001-01, 001001]
diameter:
  peers:
    - &ocs {host: ocs.example.org, address: "127.0.0.1:3872"}
roaming:
  partners:
    - {plmn: "001-012", ocs: [ocs.example.org]}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  apns:
    - {name: Internet, pools: [10.45.0.0/16]}
ocs:
  accounts:
    - {imsi: 001010000000007, balance: 1.5MB} # déjà payé
`

func TestDefaultsAndSpellings(t *testing.T) {
	c, err := Parse("f", []byte(sample))
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(c.Node.Host, c.Node.Realm, c.Node.PLMNs, c.Gateway.APNs[0].Name, c.Gateway.PCRF, c.PCRF.Plans[0].Name, c.OCS.Accounts, c.Diameter.Timeout)
	if want := "pgw.example.org example.org [001-01 001-001] internet [(pcrf)] default [{001010000000007 1 1500000}] 5s\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	utf16, _ := textunicode.UTF16(textunicode.LittleEndian, textunicode.UseBOM).NewEncoder().String(sample)
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + sample, "CRLF": strings.ReplaceAll(sample, "\n", "\r\n"), "UTF-16": utf16,
		"Latin-1": strings.ReplaceAll(sample, "é", "\xe9"),
	} {
		if other, err := Parse("f", []byte(text)); err != nil || !reflect.DeepEqual(other, c) {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
}

func TestTheLongestPLMNIsHome(t *testing.T) {
	c, _ := Parse("f", []byte(sample))
	for imsi, want := range map[mobile.IMSI]string{"001010000000001": "001-01 false", "001012000000001": "001-012 true", "001001000000001": "001-001 false", "001020000000001": " false"} {
		if home, partner := c.Home(imsi); fmt.Sprint(home, " ", partner != nil) != want {
			t.Errorf("%s is at home in %s (partner %v)", imsi, home, partner)
		}
	}
}

func TestErrorsNameTheLineAndTheCure(t *testing.T) {
	for _, test := range [][3]string{
		{"  sgi: {interface: sgi}\n", "", "f:10: gateway: sgi is missing: add it"},
		{"pools:", "pool:", "f:14: gateway.apns[0].pool: unknown key: did you mean pools?"},
		{"  sgi:", "  Max-Sessions: 5\n  sgi:", "f:12: gateway.Max-Sessions: unknown key: did you mean max_sessions?"},
		{"pools:", "colour:", "f:14: gateway.apns[0].colour: unknown key: the keys here are name, pools"},
		{"roaming:", "admin: {listen: \"192.0.2.1:9470\", token: 0123456789abcdef}\nroaming:", "f:7: admin.listen: beyond the loopback it needs admin.token and admin.tls"},
		{"10.45.0.0/16", "10.45.0.1/16", "f:14: gateway.apns[0].pools[0]: 10.45.0.1/16 has host bits set: write 10.45.0.0/16"},
		{"10.45.0.0/16", "10.45.0.0/16, 10.45.1.0/24", "f:14: gateway.apns[0].pools[1]: 10.45.1.0/24 overlaps"},
		{"001-01,", "1-1,", `f:3: node.plmns[0]: "1-1" is not a PLMN`},
		{"ocs: [ocs.", "ocs: [lost.", "f:9: roaming.partners[0].ocs[0]: lost.example.org cannot be reached: add it to diameter.peers"},
		{"ocs: [ocs.example.org]", "ocs: [ocs.example.org], via: proxy", "f:9: roaming.partners[0].via: there is no proxy"},
		{"001010000000007", "1.01E+12", `f:17: ocs.accounts[0].imsi: 1.01E+12 is an IMSI that a spreadsheet`},
		{"roaming:", "    - *ocs\nroaming:", "f:7: diameter.peers[1]: ocs.example.org is listed twice"},
		{"interface: s5", "interface: s\xe9", "f:11: gateway.access.interface: the value is in an encoding that cannot be known"},
		{"  sgi:", "   sgi:", "f:12: not valid YAML"},
	} {
		if _, err := Parse("f", []byte(strings.Replace(sample, test[0], test[1], 1))); err == nil || !strings.HasPrefix(err.Error(), test[2]) {
			t.Errorf("got  %v\nwant %s", err, test[2])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, text []byte) {
		if c, err := Parse("f", text); err == nil && c.Node.Host == "" || err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Fatalf("%+v, %v", c, err)
		}
	})
}
