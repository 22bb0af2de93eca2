package flow

import (
	"net/netip"
	"slices"
	"testing"
)

func mustParse(t *testing.T, ends string) Filter {
	t.Helper()
	f, err := Parse("permit out ip from " + ends)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestTheFamiliesThatAFilterCanMatch(t *testing.T) {
	dualStack := UE{Address: netip.MustParseAddr("10.45.0.2"), Prefix: netip.MustParsePrefix("2001:db8:0:1::/64")}
	for ends, want := range map[string]Families{
		"any to assigned":           IPv4 | IPv6,
		"192.0.2.1 to assigned":     IPv4,
		"2001:db8::/32 to assigned": IPv6,
		"any to 10.45.0.0/16":       IPv4,
		"any to 10.45.0.3":          0,
		"any to 2001:db8:0:1::abcd": IPv6,
		"any to 2001:db8:0:2::abcd": 0,
	} {
		if got := mustParse(t, ends).Families(dualStack); got != want {
			t.Errorf("from %s: %d, want %d", ends, got, want)
		}
	}

	if got := mustParse(t, "any to assigned").Families(UE{Address: dualStack.Address}); got != IPv4 {
		t.Errorf("for a UE without IPv6: %d", got)
	}
	if dualStack.Families() != IPv4|IPv6 || (UE{}).Families() != 0 {
		t.Error("a UE does not have the families of its addresses")
	}
}

func TestAFilterStandsForEachPairOfPortRanges(t *testing.T) {
	for ends, want := range map[string]int{"any to any": 1, "any 1,2,3-9 to any": 3, "any 1,2,3 to any 4,5": 6} {
		if got := mustParse(t, ends).Size(); got != want {
			t.Errorf("from %s: %d, want %d", ends, got, want)
		}
	}
	if got := (End{}).Ranges(); !slices.Equal(got, []Ports{{First: 0, Last: 65535}}) {
		t.Errorf("no ports are the ranges %v", got)
	}
}

func TestPDPTypes(t *testing.T) {
	for families, want := range map[Families]string{
		FamilyOf(netip.IPv4Unspecified()): "\xf1\x21",
		FamilyOf(netip.IPv6Unspecified()): "\xf1\x57",
		IPv4 | IPv6:                       "\xf1\x8d",
	} {
		if got := families.PDPType(); string(got) != want {
			t.Errorf("families %d are %x, want %x", families, got, want)
		}
	}
}
