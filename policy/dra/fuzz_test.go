package dra

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// mirror is a network on which every request gets a successful answer, and a link that counts answers.
type mirror struct {
	*simnet.Host
	net     *simnet.Net
	answers int
}

func (m *mirror) Forward(server diameter.Host, request diameter.Message, asker diameter.Requester) bool {
	answer := diameter.Request{Message: request}.Caller().Answer(diameter.Identity{Host: server}, diameter.Success.Body())
	m.net.Post("d", server, func() { asker.Answered(request, answer) })
	return true
}

func (m *mirror) NextHop(to diameter.Identity, _ diameter.Application, _ func(diameter.Host) bool) (diameter.Host, diameter.Result) {
	return to.Host, diameter.Success
}
func (m *mirror) Send(byte, diameter.Host, diameter.Message) {}
func (m *mirror) Peer() diameter.Host                        { return "g" }
func (m *mirror) Reply(diameter.Message)                     { m.answers++ }

// FuzzRequest gives the agent any bytes, which no dictionary has checked. Each request is answered once, and no binding outlives its lifetime.
func FuzzRequest(f *testing.F) {
	b := new(diameter.Builder).Text(avp.SessionID, "s").Text(avp.DestinationRealm, "r").Bytes(avp.FramedIPv6Prefix, 0, 8, 32)
	tgpp.Subscriber(b, &mobile.Connection{IMSI: "001010000000001", MSISDN: "1"})
	f.Add(byte(0), []byte(s9.Wrap(b, avp.SubsessionEnforcementInfo, 1, new(diameter.Builder).Bytes(avp.FramedIPAddress, 1, 2, 3, 4).AVPs()).AVPs()))
	f.Fuzz(func(t *testing.T, mode byte, avps []byte) {
		c, err := config.Parse("f", fmt.Appendf(nil, "node: {host: d.r}\ndiameter: {peers: [{host: p, address: ':1'}]}\ndra: {pcrfs: [p], audit: 1s, lifetime: 5s, mode: %s}",
			[]string{"redirect", "proxy", "proxy-first-last"}[mode%3]))
		if err != nil {
			t.Fatal(err)
		}
		m := &mirror{net: simnet.New(0)}
		var agent *Agent
		m.net.Add("d.r", func(h *simnet.Host) {
			m.Host = h
			agent, _ = New(c, h.Journal, m, nil)
			h.Wake = agent.table.(localTable).WakeDue
		})
		for _, kind := range []uint32{3, 0, 1, 2, 3} {
			for _, header := range []diameter.Header{
				{Command: diameter.CreditControl, Application: diameter.S9}, {Command: diameter.Authorization, Application: diameter.Rx}, {Command: diameter.CreditControl, Application: diameter.Gx},
			} {
				header.Flags = diameter.IsRequest | diameter.IsProxiable
				agent.Serve(diameter.Request{Message: diameter.Begin(header, 0).Uint32(avp.CCRequestType, kind).Raw(avps).Message(), Link: m})
				m.net.Run(20 * time.Millisecond)
			}
		}
		if m.net.Run(6 * time.Second); m.answers != 15 || agent.Sessions() != 0 || m.Keys(store.Bindings) != 0 {
			t.Fatalf("%d of 15 requests were answered, and %d bindings are left", m.answers, agent.Sessions())
		}
	})
}
