package pgw

import (
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy"
)

func TestRulesOfOneClassShareABearerAndAddUpItsRates(t *testing.T) {
	defaultClass := mobile.Class{QCI: 9, Priority: 9}
	voice := mobile.Class{QCI: 1, Priority: 2}
	both := func(rate mobile.Bitrate) mobile.Rates { return mobile.Rates{Up: rate, Down: rate} }

	var rules []policy.Rule
	for _, qos := range []mobile.QoS{
		{},                    // the default bearer
		{Class: defaultClass}, // likewise
		{Class: voice, Guaranteed: both(40), Maximum: both(60)},
		{Class: mobile.Class{QCI: 8}, Maximum: both(1000)}, // not GBR, and with the default bearer's ARP
		{Class: voice, Guaranteed: both(10)},
		{Class: mobile.Class{QCI: 1, Priority: 3}},
		{Class: mobile.Class{QCI: 130}, Guaranteed: both(5)},
	} {
		var r policy.Rule
		r.QoS = qos
		rules = append(rules, r)
	}

	var got []mobile.QoS
	for _, wanted := range bindRules(rules, defaultClass, flow.UE{}) {
		got = append(got, wanted.qos)
	}
	want := []mobile.QoS{
		{Class: voice, Guaranteed: both(50), Maximum: both(70)},
		{Class: mobile.Class{QCI: 8, Priority: 9}},
		{Class: mobile.Class{QCI: 1, Priority: 3}},
		{Class: mobile.Class{QCI: 130, Priority: 9}, Guaranteed: both(5), Maximum: both(5)},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}
