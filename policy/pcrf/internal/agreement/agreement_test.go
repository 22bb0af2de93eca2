package agreement

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

func TestAllowsListedQCIsUpToTheGuaranteedRate(t *testing.T) {
	limits := LimitsOf(&config.PolicyAgreement{QCIs: []uint8{1, 9}, Guaranteed: config.Rates{Up: 64, Down: 128}})
	voice := mobile.Class{QCI: 1}

	for qos, want := range map[mobile.QoS]bool{
		{}:                            true, // the default bearer's
		{Class: mobile.Class{QCI: 9}}: true,
		{Class: mobile.Class{QCI: 2}}: false,
		{Class: voice, Guaranteed: mobile.Rates{Up: 64, Down: 128}}: true,
		{Class: voice, Guaranteed: mobile.Rates{Up: 65}}:            false,
		{Class: voice, Guaranteed: mobile.Rates{Down: 129}}:         false,
		{Class: voice, Maximum: mobile.Rates{Up: 9000}}:             true,
	} {
		if got := limits.Allows(qos); got != want {
			t.Errorf("Allows(%+v) = %v", qos, got)
		}
		if !LimitsOf(nil).Allows(qos) {
			t.Errorf("%+v is refused without an agreement", qos)
		}
	}
}

func TestAMBRIsDecidedOrSubscribedAndThenCapped(t *testing.T) {
	for _, test := range []struct{ decided, subscribed, limit, want mobile.Bitrate }{
		{decided: 5, subscribed: 7, limit: 9, want: 5},
		{decided: 20, subscribed: 7, limit: 9, want: 9},
		{decided: 20, subscribed: 7, want: 20},
		{subscribed: 7, limit: 9, want: 7},
		{subscribed: 20, limit: 9, want: 9},
		{limit: 9, want: 9},
		{},
	} {
		// The downlink has twice the rates, to tell the directions apart.
		rates := func(up mobile.Bitrate) mobile.Rates { return mobile.Rates{Up: up, Down: 2 * up} }
		limits := LimitsOf(&config.PolicyAgreement{AMBR: config.Rates(rates(test.limit))})
		decided := pcc.SessionQoS{AMBR: rates(test.decided)}

		got := limits.SessionQoS(decided, pcc.SessionQoS{AMBR: rates(test.subscribed)})
		if got.AMBR != rates(test.want) {
			t.Errorf("%+v gives %+v", test, got.AMBR)
		}
	}
}

func TestDefaultBearerIsAsSubscribedUnlessDecided(t *testing.T) {
	decided := pcc.SessionQoS{Class: mobile.Class{QCI: 8, Priority: 3}}
	subscribed := pcc.SessionQoS{Class: mobile.Class{QCI: 9, Priority: 9}}

	if got := LimitsOf(nil).SessionQoS(decided, subscribed); got != decided {
		t.Errorf("got %+v, want %+v", got, decided)
	}
	if got := LimitsOf(nil).SessionQoS(pcc.SessionQoS{}, subscribed); got != subscribed {
		t.Errorf("got %+v, want %+v", got, subscribed)
	}
}
