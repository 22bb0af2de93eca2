package dra

import (
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// FuzzRequest gives the agent any bytes, which no dictionary has checked. Each request is answered once, and no
// binding outlives its lifetime.
func FuzzRequest(f *testing.F) {
	seed := new(diameter.Builder)
	seed.Text(avp.SessionID, "s")
	seed.Text(avp.DestinationRealm, realm)
	seed.Bytes(avp.FramedIPv6Prefix, 0, 8, 32)
	tgpp.Subscriber(seed, &mobile.Connection{IMSI: imsi1, MSISDN: "1"})
	s9.Wrap(seed, avp.SubsessionEnforcementInfo, 1, address("10.0.0.1"))

	modes := []string{"redirect", "proxy", "proxy-first-last"}
	for mode := range byte(len(modes)) {
		f.Add(mode, []byte(seed.AVPs()))
	}

	headers := []diameter.Header{
		{Command: diameter.CreditControl, Application: diameter.S9},
		{Command: diameter.Authorization, Application: diameter.Rx},
		{Command: diameter.CreditControl, Application: diameter.Gx},
	}
	f.Fuzz(func(t *testing.T, mode byte, avps []byte) {
		fixture := newFixture(t, "audit: 1s, lifetime: 5s, mode: "+modes[int(mode)%len(modes)])
		for _, kind := range []uint32{3, 0, 1, 2, 3} {
			for _, header := range headers {
				header.Flags = diameter.IsRequest | diameter.IsProxiable
				request := diameter.Begin(header, 0).Uint32(avp.CCRequestType, kind).Raw(avps).Message()
				got := fixture.after(func() { fixture.agent.Serve(diameter.Request{Message: request, Link: fixture}) })
				if got.answer == nil {
					fixture.answer(got, diameter.Success)
				}
			}
		}

		fixture.forwarded, fixture.answers = nil, nil
		fixture.settle(6 * time.Second)
		if len(fixture.answers) > 0 {
			t.Errorf("%d more answers came late", len(fixture.answers))
		}
		fixture.expectBindings(0)
		if left := fixture.Keys(store.Bindings); left != 0 {
			t.Errorf("%d records are left", left)
		}
	})
}
