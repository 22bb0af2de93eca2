package gtp

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
)

func TestOptionsGetOnlyWhatTheyAskFor(t *testing.T) {
	servers := []netip.Addr{netip.MustParseAddr("2001:db8::53"), netip.MustParseAddr("1.1.1.1"), netip.MustParseAddr("2.2.2.2")}
	const mtu, v6 = "80 0010 02 0578 ", "10 20010db8000000000000000000000053"
	for asked, want := range map[string]string{
		"8021 10 01070010 030600000000 830600000000":     "8021 0a 0307000a 830602020202",
		"ff00 03 010203 000d 00":                         "000d 04 01010101 000d 04 02020202",
		"0003 00 0001 00 000c 00 0005 00":                "0005 01 02 000c 04 01010101 0003 " + v6 + " 0001 " + v6,
		"c023 08 01090008 0161 0162":                     "c023 05 0209000500",
		"c223 06 01040006 01aa c223 07 02040007 01bb 61": "c223 04 03040004",
	} {
		octets := func(text string) []byte {
			b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
			return b
		}
		for _, carrier := range []Tag{PCO, AdditionalPCO, ExtendedPCO} {
			m, _ := Parse(Begin(Header{Type: CreateSessionRequest}).Octets(carrier, octets("80"+asked)...).Bytes())
			if o := m.IEs.options(); o.Carrier != carrier || !bytes.Equal(o.Answer(servers, servers[:2], 1400), octets(mtu+want)) {
				t.Errorf("%s in %d: got %x, want %s", asked, o.Carrier, o.Answer(servers, servers[:2], 1400), want)
			}
		}
	}
}
