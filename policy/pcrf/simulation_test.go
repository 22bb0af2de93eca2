package pcrf

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// clientRequest builds a visitor's request. On Rx it is an AAR, or an STR for a termination.
func clientRequest(
	from *simnet.Host, application diameter.Application, kind diameter.RequestType, n uint32, avps ...diameter.AVPs,
) diameter.Message {
	command := diameter.CreditControl
	if application == diameter.Rx && kind == diameter.Termination {
		command = diameter.SessionTermination
	} else if application == diameter.Rx {
		command = diameter.Authorization
	}

	header := diameter.Header{Flags: diameter.IsRequest, Command: command, Application: application, EndToEnd: n}
	b := diameter.Begin(header, 0)
	b.Text(avp.SessionID, application.Name())
	b.Origin(from.Identity())
	b.Uint32(avp.CCRequestType, uint32(kind))
	b.Uint32(avp.CCRequestNumber, n)
	b.Raw(user(visitorIMSI))
	b.Raw(slices.Concat(avps...))
	return b.Message()
}

// fixedPeer answers every request with the same body, and keeps count of the answers that it gets.
type fixedPeer struct {
	body       diameter.AVPs
	answers    int
	lastAnswer diameter.Message
}

func (p *fixedPeer) Serve(r diameter.Request) {
	r.Caller().Reply(diameter.Identity{Host: "pcef"}, p.body)
}

func (p *fixedPeer) Answered(_, answer diameter.Message) {
	p.answers++
	p.lastAnswer = answer
}

func (p *fixedPeer) hasAnswerTo(request diameter.Message) bool {
	if p.lastAnswer == nil || p.lastAnswer.SessionID() != request.SessionID() {
		return false
	}
	return p.lastAnswer.Header().EndToEnd == request.Header().EndToEnd
}

func TestAVisitorLeavesNothingBehindWhateverFails(t *testing.T) {
	calls := 0
	for seed := range uint64(200) {
		callSetUp := simulateVisitor(t, seed)
		if callSetUp {
			calls++
		}
	}
	if calls < 50 {
		t.Errorf("only %d calls were set up, which proves little", calls)
	}
}

// simulateVisitor opens and ends a Gx, a Gxx and an Rx session at a V-PCRF, while messages are lost and both PCRFs
// crash.
func simulateVisitor(t *testing.T, seed uint64) (callSetUp bool) {
	n := simnet.New(seed)
	clients := &fixedPeer{body: success}
	pcef := n.Add("pcef", func(h *simnet.Host) { h.Client = clients })

	var vpcrf *Server
	visitedConfig := parseConfig(t, config.Standard, "pcrf: {}\n"+roamingSection(""))
	homeConfig := parseConfig(t, config.Standard, "pcrf: {}")
	visited := n.Add("pcrf", func(h *simnet.Host) { vpcrf = boot(t, visitedConfig, h) })
	home := n.Add("h.home", func(h *simnet.Host) { boot(t, homeConfig, h) })

	n.Faults = simnet.Faults{Loss: 0.1, Repetition: 0.1, Delay: 0.05, InOrder: true}
	visited.CrashAt = func(int) bool { return n.Chance(0.02) }
	home.CrashAt = visited.CrashAt

	// ask repeats a request until it is answered.
	ask := func(request diameter.Message) diameter.Result {
		clients.lastAnswer = nil
		for !clients.hasAnswerTo(request) {
			pcef.Send(0, "pcrf", request)
			n.Run(time.Second)
		}
		return clients.lastAnswer.Result()
	}

	ims := slices.Concat(ueAddress, text(avp.CalledStationID, "ims"))
	ask(clientRequest(pcef, diameter.Gx, diameter.Initial, 0, ims))
	ask(clientRequest(pcef, diameter.Gxx, diameter.Initial, 0, corporate))
	callSetUp = ask(clientRequest(pcef, diameter.Rx, diameter.Initial, 0, ims, audio(1))).IsSuccess()
	if callSetUp {
		n.Run(5 * time.Minute)
		if rules, _ := vpcrf.Rules(visitorIMSI, "ims"); len(rules) != 2 {
			t.Fatalf("seed %d: the call's rule has not come: %v", seed, rules)
		}
	}

	applications := []diameter.Application{diameter.Gx, diameter.Gxx, diameter.Rx}
	for _, i := range n.Random.Perm(len(applications)) {
		ask(clientRequest(pcef, applications[i], diameter.Termination, 1))
	}
	n.Run(15 * time.Minute)

	left := []int{visited.Keys(store.PCRFSubscribers), visited.Keys(store.PCRFOutbox), home.Keys(store.PCRFSubscribers)}
	if slices.Max(left) != 0 {
		t.Fatalf("seed %d: records are left: %v", seed, left)
	}
	return callSetUp
}
