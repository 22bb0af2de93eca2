package gtp

import (
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestAFilterBecomesPacketFilters(t *testing.T) {
	allIPv6 := "20" + strings.Repeat("00", 32)
	for rule, components := range map[string][]string{
		"permit out 17 from 192.0.2.0/24 53 to assigned": {"10 c0000200 ffffff00  30 11  50 0035"},
		"permit out 6 from any 80,8000-8080 to any 1-2":  {"3006 4100010002 500050", "3006 4100010002 511f401f90"},
		"permit out ip from 2001:db8::1 to assigned 7":   {"20" + hexIPv6 + strings.Repeat("ff", 16) + "40 0007"},
		"permit out ip from any to assigned":             {"10 00000000 00000000", allIPv6},
	} {
		filter, err := flow.Parse(rule)
		if err != nil {
			t.Fatal(err)
		}
		var want []Match
		for _, text := range components {
			want = append(want, Match{Directions: flow.Downlink, Components: mobile.Binary(fromHex(text))})
		}
		if got := Matches(filter, flow.IPv4|flow.IPv6); !slices.Equal(got, want) {
			t.Errorf("%s:\ngot  %x\nwant %x", rule, got, want)
		}
	}
}

func TestAFilterForAnyAddressIsOnlyForTheUEsFamilies(t *testing.T) {
	matches := Matches(flow.Filter{TOS: 0xb8, TOSMask: 0xfc}, flow.IPv4)
	if len(matches) != 1 {
		t.Fatalf("got %x", matches)
	}
	expectOctets(t, []byte(matches[0].Components), "10 00000000 00000000  70 b8fc")
}

func TestTFTOperations(t *testing.T) {
	filters := []PacketFilter{
		{ID: 1, Precedence: 10, Match: Match{Directions: flow.Uplink, Components: "\x30\x11"}},
		{ID: 2, Precedence: 11, Match: Match{Directions: flow.Both, Components: "\x30\x06"}},
	}
	expectOctets(t, TFT(CreateTFT, filters), "22  21 0a 02 3011  32 0b 02 3006")
	expectOctets(t, TFT(AddFilters, filters[:1]), "61  21 0a 02 3011")
	expectOctets(t, TFT(DeleteFilters, filters), "a2 01 02")
	expectOctets(t, TFT(CreateTFT, nil), "")
}
