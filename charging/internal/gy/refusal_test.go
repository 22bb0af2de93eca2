package gy

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

func usageRequest() client.Request {
	b := new(diameter.Builder)
	AppendParameters(b, sampleConnection())
	used := SplitUsage{NoTariffChange: {Volume: mobile.Volume{Up: 300, Down: 400}}}
	return NewRequest(diameter.Update, b, []Report{{WantsUnits: true, HasUsage: true, Used: used}})
}

func TestRefusedUsageIsSentAgainOnlyIfItCertainlyWasNotCounted(t *testing.T) {
	for name, test := range map[string]struct {
		result    diameter.Result
		copies    uint32
		sentAgain int
	}{
		"the session is unknown":           {result: diameter.UnknownSession, copies: 1, sentAgain: 1},
		"an earlier copy may have counted": {result: diameter.UnknownSession, copies: 2},
		"another error":                    {result: diameter.UnableToComply, copies: 1},
		"a denial, which debits":           {result: diameter.CreditLimitReached, copies: 1},
		"no credit control":                {result: diameter.CreditControlNotApplicable, copies: 1},
	} {
		c := &client.Client{
			Network: simnet.New(0).Add("pgw.sim", func(*simnet.Host) {}),
			Role:    'g',
			Table:   store.ProxyOutbox,
		}
		step := &shard.Step{Now: 1_800_000_000_000}
		request := usageRequest()
		request.Copies = test.copies

		RecoverUsage(step, c, c.New(step, diameter.Gy, []diameter.Host{"ocs.sim"}, 0), &request, test.result)
		if c.OutboxSize() != test.sentAgain {
			t.Errorf("%s: sent again %d times", name, c.OutboxSize())
		}
	}
}
