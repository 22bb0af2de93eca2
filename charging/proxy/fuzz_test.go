package proxy

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// fixedPeer answers every request with one body, and ignores answers.
type fixedPeer struct{ body diameter.AVPs }

func (p fixedPeer) Serve(r diameter.Request) {
	r.Caller().Reply(diameter.Identity{Host: "home.sim"}, p.body)
}

func (fixedPeer) Answered(_, _ diameter.Message) {}

// FuzzFirstLeg gives the proxy any AVPs in the requests of two first legs, and in home's answers.
func FuzzFirstLeg(f *testing.F) {
	key := gy.Key{Group: 1}
	report := gy.Report{
		Key:        key,
		WantsUnits: true,
		Requested:  5,
		HasUsage:   true,
		Reason:     gy.RatingConditionChange,
		Triggers:   gy.Triggers{4},
	}
	grant := gy.Grant{
		Result:   diameter.Success,
		Volume:   meter.Bounds{Total: 9000, Up: 5, Down: 7},
		Time:     time.Minute,
		Validity: time.Second,
		Final:    gy.NewFinalUnitIndication("x"),
	}
	var request, answer diameter.Builder
	report.Append(&request)
	grant.Append(&answer, key)
	f.Add([]byte(request.AVPs()), []byte(answer.AVPs()))

	c := parseConfig(f, fmt.Appendf(nil, randomSettings, 5000, 5000))
	kinds := []diameter.RequestType{diameter.Initial, diameter.Update, diameter.Update, diameter.Termination}
	f.Fuzz(func(t *testing.T, requests, answers []byte) {
		if diameter.AVPs(requests).Check() != nil {
			return // the node refuses it
		}
		network := simnet.New(0)
		home := fixedPeer{body: slices.Concat(diameter.Success.Body(), answers)}
		var s *Server
		gateway := network.Add("gateway.sim", func(h *simnet.Host) { h.Client = fixedPeer{} })
		network.Add("home.sim", func(h *simnet.Host) { h.Server = home })
		network.Add("proxy.sim", func(h *simnet.Host) { s = startProxy(t, c, h) })

		for number, kind := range kinds {
			for _, id := range []diameter.SessionID{"a", "b"} {
				b := beginCCR(gateway, id, kind, uint32(number))
				tgpp.Subscriber(b, &mobile.Connection{IMSI: roamer})
				gateway.Send(0, "proxy.sim", b.Raw(requests).Message())
				network.Run(700 * time.Millisecond)
			}
		}
		if s.Sessions() != 0 && len(gy.ReadReports(requests)) <= gy.MaxReports {
			t.Fatal("a first leg cannot be ended")
		}
	})
}
