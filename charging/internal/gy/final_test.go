package gy

import (
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

func TestOnlyAWebAddressIsRedirectedTo(t *testing.T) {
	for address, want := range map[string]string{
		"top.example/up":                       "http://top.example/up",
		"https://top.example/a b":              "https://top.example/a%20b",
		"http://top.example/\r\nSet-Cookie: a": "",
		"ftp://top.example":                    "",
		strings.Repeat("a", 1024):              "",
		"":                                     "",
	} {
		var got string
		if page := NewFinalUnitIndication(address).RedirectURL(); page != nil {
			got = page.String()
		}
		if got != want {
			t.Errorf("%q leads to %q", address, got)
		}
	}
}

func TestAnIndicationThatCannotBeFollowedTerminates(t *testing.T) {
	longFilterID := text(avp.FilterID, strings.Repeat("a", 5000))
	for name, members := range map[string]diameter.AVPs{
		"an unknown action": number(avp.FinalUnitAction, 3),
		"no action":         text(avp.FilterID, "help"),
		"too long":          slices.Concat(number(avp.FinalUnitAction, 2), longFilterID),
	} {
		final := readOnlyGrant(group(avp.MSCC, group(avp.FinalUnitIndication, members))).Final
		if final.Action() != Terminate || final.AllowsSomeTraffic() {
			t.Errorf("%s: the action is %d", name, final.Action())
		}
	}
}

func TestFiltersEndAtOneThatCannotBeRead(t *testing.T) {
	final := FinalUnitIndication{AVPs: slices.Concat(
		number(avp.FinalUnitAction, uint32(RestrictAccess)),
		text(avp.RestrictionFilterRule, "permit in 17 from any to 198.51.100.2 5002"),
		text(avp.RestrictionFilterRule, "nonsense"),
		text(avp.RestrictionFilterRule, "permit in ip from any to any"),
		text(avp.FilterID, "help"),
	)}

	filters, ids := final.Filters()
	if len(filters) != 1 || filters[0].Directions != flow.Both || !slices.Equal(ids, []string{"help"}) {
		t.Errorf("it allows %+v and %v", filters, ids)
	}
}
