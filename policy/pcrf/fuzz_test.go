package pcrf

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// FuzzClient gives the PCRF any AVPs in the requests of a Gx and a Gxx session, and in the answers to its pushes.
func FuzzClient(f *testing.F) {
	b := new(diameter.Builder).Text(avp.CalledStationID, "internet").Bytes(avp.FramedIPAddress, 10, 0, 0, 1)
	(&pcc.Report{Name: "default", Failure: 5, InForce: new(pcc.Default())}).Append(b)
	(pcc.AMBRFailure | pcc.QoSChange).Append(b)
	tgpp.SessionQoS(b, mobile.Rates{Up: 5}, mobile.Class{QCI: 9, Priority: 1})
	f.Add(byte(0), []byte(b.AVPs()))
	f.Fuzz(func(t *testing.T, procedure byte, avps []byte) {
		c, err := config.Parse("f", fmt.Appendf(nil, "node: {host: p}\ndiameter: {peers: [{host: g, address: ':1', updates: %s}]}\naccess_gateways: [{host: g}]\n"+
			"pcrf: {push_to: g, plans: [{name: a, fair_use: {volume: 9, ambr: {up: 1}}}]}", strings.Fields("standard handshake rebuild push timer recreate restate")[procedure%7]))
		if err != nil {
			t.Fatal(err)
		}
		if diameter.AVPs(avps).Check() != nil {
			return // the node refuses it
		}
		n := simnet.New(0)
		client := &parrot{body: slices.Concat(avps, diameter.Success.Body())}
		gateway := n.Add("g", func(h *simnet.Host) { h.Client = client })
		n.Add("p", func(h *simnet.Host) {
			s, _ := New(c, h.Journal, h, slog.New(slog.DiscardHandler))
			h.Server, h.Client, h.Wake = s, s, s.WakeDue
		})
		for number, kind := range []uint32{1, 2, 2, 3} {
			for _, application := range []diameter.Application{diameter.Gxx, diameter.Gx} {
				b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: application}, 0).
					Text(avp.SessionID, fmt.Sprint(application)).Origin(gateway.Identity()).Uint32(avp.CCRequestType, kind).Uint32(avp.CCRequestNumber, uint32(number))
				tgpp.Subscriber(b, &mobile.Connection{IMSI: "001010000000001"})
				gateway.Send(0, "p", b.Raw(avps).Message())
				n.Run(time.Second)
			}
		}
		if client.answers != 8 {
			t.Fatalf("%d of 8 requests were answered", client.answers)
		}
	})
}

type parrot struct {
	body    diameter.AVPs
	answers int
}

func (p *parrot) Serve(r diameter.Request)       { r.Caller().Reply(diameter.Identity{Host: "g"}, p.body) }
func (p *parrot) Answered(_, _ diameter.Message) { p.answers++ }
