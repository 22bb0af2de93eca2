package gtp

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The numbers are those of TS 29.274, 8.61.
func TestTheActionIsTheLeastThatShowsTheChanges(t *testing.T) {
	accesses := [...]mobile.Access{
		{RAT: mobile.EUTRAN},
		{RAT: mobile.UTRAN},
		{RAT: mobile.GERAN, Interface: mobile.Gn},
		{RAT: mobile.WLAN, Interface: mobile.S2b},
	}
	for wanted, want := range map[mobile.Changes][len(accesses)]Reporting{
		mobile.NetworkChanged | mobile.RATChanged: {0, 0, 0, 0},
		mobile.LocationChanged:                    {6, 5, 1, 0},
		mobile.TrackingAreaChanged:                {3, 0, 0, 0},
		mobile.ECGIChanged:                        {4, 0, 0, 0},
		mobile.CellChanged:                        {0, 1, 1, 0},
		mobile.RoutingAreaChanged:                 {0, 2, 2, 0},
		mobile.LocationAreaChanged:                {0, 2, 2, 0},
	} {
		for i := range accesses {
			if got := ReportingFor(wanted, &accesses[i]); got != want[i] {
				t.Errorf("changes %#x on %+v get action %d, want %d", wanted, accesses[i], got, want[i])
			}
		}
	}
}

func TestWithoutServingNetworkTheLocationNamesIt(t *testing.T) {
	const home, partner, abroad mobile.PLMN = "00101", "00102", "999070"
	area := func(p mobile.PLMN) mobile.Binary { return mobile.Binary(p.Octets()) + "\x00\x01" }
	cell := func(p mobile.PLMN) mobile.Binary { return area(p) + "\x00\x02" }
	atHome := mobile.Access{Network: home, Location: mobile.Location{TAI: area(home)}}

	tests := map[string]struct {
		before  mobile.Access
		message mobile.Access
		want    mobile.PLMN
	}{
		"at first":            {message: mobile.Access{Location: mobile.Location{SAI: cell(abroad)}}, want: abroad},
		"another's area":      {atHome, mobile.Access{Location: mobile.Location{TAI: area(partner)}}, partner},
		"a cell abroad":       {atHome, mobile.Access{Location: mobile.Location{ECGI: cell(abroad)}}, abroad},
		"a shared cell":       {atHome, mobile.Access{Location: mobile.Location{ECGI: cell(partner)}}, home},
		"no location":         {atHome, mobile.Access{}, home},
		"Serving Network too": {atHome, mobile.Access{Network: partner, Location: atHome.Location}, partner},
		"the same area": {
			mobile.Access{Network: partner, Location: atHome.Location},
			mobile.Access{Location: atHome.Location},
			partner,
		},
	}
	for name, test := range tests {
		m, _ := Parse(Begin(Header{Type: ChangeNotification}).Access(test.message).Bytes())
		m.IEs.UpdateAccess(&test.before)
		if test.before.Network != test.want {
			t.Errorf("%s: the network is %s, want %s", name, test.before.Network, test.want)
		}
	}
}
