package flow

import (
	"net/netip"
	"testing"
)

func TestAnIPv6FilterIsFittedToTheUEsPrefix(t *testing.T) {
	ue := UE{Prefix: netip.MustParsePrefix("2001:db8:45:1::/64")}
	tests := map[string]struct {
		remote string
		fit    Fit
	}{
		"2001:db8:9::1 to 2001:db8:45:1::7":   {"2001:db8:9::1/128", Matches},
		"2001:db8:45:1::7 to 2001:db8:9::1":   {"2001:db8:9::1/128", Matches},
		"2001:db8:45:1::/64 to 2001:db8::/32": {"2001:db8::/32", Matches},
		"2001:db8:45::/48 to assigned":        {"2001:db8:45::/48", Matches},
		"2001:db8:9::1 to 2001:db8:45:2::7":   {"2001:db8:9::1/128", NeverMatches},
		"::ffff:192.0.2.1 to assigned":        {"::ffff:192.0.2.1/128", NeverMatches},
		"192.0.2.1 to assigned":               {"192.0.2.1/32", OtherFamily},
	}
	for ends, want := range tests {
		if got, fit := mustParse(t, ends).For(ue); fit != want.fit || got.Remote.Network.String() != want.remote {
			t.Errorf("%s becomes %q, with fit %d", ends, got, fit)
		}
	}
}
