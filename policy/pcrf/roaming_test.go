package pcrf

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

func newServer(t *testing.T, n *simnet.Net, name diameter.Host, sections string) (server func() *Server, host *simnet.Host) {
	c, err := config.Parse("f", fmt.Appendf(nil, "node: {host: %s}\ndiameter: {peers: [{host: h.home, address: ':1'}, {host: g, address: ':1'}]}\n%s", name+"x", sections))
	if err != nil {
		t.Fatal(err)
	}
	var s *Server
	return func() *Server { return s }, n.Add(name, func(h *simnet.Host) {
		s, _ = New(c, h.Journal, h, slog.New(slog.DiscardHandler))
		h.Server, h.Client, h.Wake = s, s, s.WakeDue
	})
}

const visitedSections = "pcrf: {}\nroaming: {partners: [{plmn: 999-070, policy: {pcrf: [h.home], home_routed: [corporate]}}]}"

func request(from *simnet.Host, application diameter.Application, session string, kind, number uint32) *diameter.Builder {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: application, EndToEnd: number}
	if application == diameter.Rx {
		header.Command = map[bool]diameter.Command{false: diameter.Authorization, true: diameter.SessionTermination}[kind == 3]
	}
	b := diameter.Begin(header, 0).Text(avp.SessionID, session).Origin(from.Identity()).Uint32(avp.CCRequestType, kind).Uint32(avp.CCRequestNumber, number)
	tgpp.Subscriber(b, &mobile.Connection{IMSI: "999070000000001"})
	return b
}

func voiceCall() diameter.AVPs {
	b := new(diameter.Builder).Bytes(avp.FramedIPAddress, 10, 0, 0, 1).Text(avp.CalledStationID, "ims")
	return b.Group(avp.MediaComponentDescription, func() {
		b.Uint32(avp.MediaComponentNumber, 1).Group(avp.MediaSubComponent, func() {
			b.Uint32(avp.FlowNumber, 1).Text(avp.FlowDescription, "permit in 17 from 10.0.0.1 1 to any")
		})
	}).AVPs()
}

// patient is a client that repeats its request until it is answered.
type patient struct{ answer diameter.Message }

func (p *patient) Serve(r diameter.Request) {
	r.Caller().Reply(diameter.Identity{Host: "g"}, diameter.Success.Body())
}
func (p *patient) Answered(_, answer diameter.Message) { p.answer = answer }

func TestAVisitorLeavesNothingBehindWhateverFails(t *testing.T) {
	calls := 0
	for seed := range uint64(200) {
		n, client := simnet.New(seed), new(patient)
		gateway := n.Add("g", func(h *simnet.Host) { h.Client = client })
		visited, v := newServer(t, n, "v", visitedSections)
		_, h := newServer(t, n, "h.home", "pcrf: {}")
		ask := func(m diameter.Message) bool {
			for client.answer = nil; client.answer == nil || client.answer.SessionID() != m.SessionID() || client.answer.Header().EndToEnd != m.Header().EndToEnd; n.Run(time.Second) {
				gateway.Send(0, "v", m)
			}
			return client.answer.Result().IsSuccess()
		}
		n.Faults = simnet.Faults{Loss: 0.1, Repetition: 0.1, Delay: 0.05, InOrder: true}
		v.CrashAt, h.CrashAt = func(int) bool { return n.Chance(0.02) }, func(int) bool { return n.Chance(0.02) }
		ask(request(gateway, diameter.Gx, "gx", 1, 0).Raw(voiceCall()).Message())
		ask(request(gateway, diameter.Gxx, "gxx", 1, 0).Text(avp.CalledStationID, "corporate").Message())
		if ask(request(gateway, diameter.Rx, "rx", 1, 0).Raw(voiceCall()).Message()) {
			n.Run(5 * time.Minute)
			if rules, _ := visited().Rules("999070000000001", "ims"); len(rules) != 2 {
				t.Fatalf("seed %d: the call's rule has not come: %v", seed, rules)
			}
			calls++
		}
		ends := []diameter.Application{diameter.Gx, diameter.Gxx, diameter.Rx}
		for _, i := range n.Random.Perm(3) {
			ask(request(gateway, ends[i], []string{"gx", "gxx", "rx"}[i], 3, 1).Message())
		}
		n.Run(15 * time.Minute)
		if left := []int{v.Keys(store.PCRFSubscribers), v.Keys(store.PCRFOutbox), h.Keys(store.PCRFSubscribers)}; slices.Max(left) != 0 {
			t.Fatalf("seed %d: records are left: %v", seed, left)
		}
	}
	if calls < 50 {
		t.Errorf("only %d calls were set up, which proves little", calls)
	}
}

// FuzzRoaming gives any AVPs to a home PCRF in S9 and Rx requests, and to a visited one in all that its home says.
func FuzzRoaming(f *testing.F) {
	b := new(diameter.Builder)
	pcc.Provision{Install: pcc.Rules{pcc.Default()}, Remove: []string{"a"}}.Append(b, true)
	s9.Wrap(b, avp.SubsessionDecisionInfo, 1, slices.Clone(b.AVPs()))
	f.Add([]byte(s9.Wrap(b.Raw(voiceCall()), avp.SubsessionEnforcementInfo, 1, new(diameter.Builder).Uint32(avp.SubsessionOperation, 1).Raw(voiceCall()).AVPs()).AVPs()))
	f.Fuzz(func(t *testing.T, avps []byte) {
		if diameter.AVPs(avps).Check() != nil {
			return // the node refuses it
		}
		n, client := simnet.New(0), &parrot{body: slices.Concat(avps, diameter.Success.Body())}
		gateway := n.Add("g", func(h *simnet.Host) { h.Client = client })
		n.Add("h.home", func(h *simnet.Host) { h.Server = &parrot{body: client.body} })
		newServer(t, n, "v", visitedSections)
		for number, kind := range []uint32{1, 2, 3} {
			for _, application := range []diameter.Application{diameter.S9, diameter.Rx, diameter.Gx, diameter.Gxx} {
				gateway.Send(0, "v", request(gateway, application, fmt.Sprint(application), kind, uint32(number)).Raw(avps).Message())
				n.Run(7 * time.Second)
			}
		}
		if client.answers != 12 {
			t.Fatalf("%d of 12 requests were answered", client.answers)
		}
	})
}
