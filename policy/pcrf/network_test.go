package pcrf

// A PCRF on a simulated network, among peers that say what each test tells them to.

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
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

const (
	ownIMSI     mobile.IMSI = "001010000000001"
	visitorIMSI mobile.IMSI = "999070000000001"

	// The defaults of diameter.timeout, pcrf.settle and pcrf.retry.
	timeout = 5 * time.Second
	settle  = 15 * time.Second
	retry   = time.Minute

	// moment is long enough for a few messages to cross the network, and shorter than any timer.
	moment = 18 * time.Millisecond
)

// nodeSections is the configuration that all tests share. It lacks the PCEF's procedure, and the pcrf section.
const nodeSections = `
node: {host: pcrf.visited, plmns: [001-01]}
diameter:
  listen: 127.0.0.1:3868
  peers: [{host: pcef, updates: %s}, {host: bberf}, {host: bberf2}, {host: h.home}]
access_gateways: [{host: bberf}, {host: bberf2}]
`

// network is the PCRF under test and its peers.
type network struct {
	*simnet.Net
	t         *testing.T
	procedure config.Procedure
	config    *config.Config
	pcrf      *Server
	host      *simnet.Host

	pcef, bberf, bberf2, af *peer
	vpcrf, hpcrf            *peer // the other end of S9, if the PCRF under test is at home or is visited
}

// newNetwork starts a PCRF that has the given sections of configuration, and whose PCEF follows a procedure.
func newNetwork(t *testing.T, procedure config.Procedure, sections string) *network {
	n := &network{Net: simnet.New(1), t: t, procedure: procedure}
	n.config = n.parse(sections)
	n.host = n.Add("pcrf", func(h *simnet.Host) { n.pcrf = boot(t, n.config, h) })
	n.pcef = n.addPeer("pcef")
	n.bberf = n.addPeer("bberf")
	n.bberf2 = n.addPeer("bberf2")
	n.af = n.addPeer("af")
	n.vpcrf = n.addPeer("v.abroad")
	n.hpcrf = n.addPeer("h.home")
	return n
}

// withPlan is newNetwork for a PCRF that has one plan, given by its keys.
func withPlan(t *testing.T, procedure config.Procedure, keys string) *network {
	return newNetwork(t, procedure, planSection(keys))
}

func planSection(keys string) string { return "pcrf: {plans: [{name: only, " + keys + "}]}" }

func boot(t *testing.T, c *config.Config, h *simnet.Host) *Server {
	s, err := New(c, h.Journal, h, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	h.Server = s
	h.Client = s
	h.Wake = s.WakeDue
	return s
}

func parseConfig(t *testing.T, procedure config.Procedure, sections string) *config.Config {
	t.Helper()
	c, err := config.Parse("test.yaml", []byte(fmt.Sprintf(nodeSections, procedure)+sections))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func (n *network) parse(sections string) *config.Config {
	n.t.Helper()
	return parseConfig(n.t, n.procedure, sections)
}

// wait lets time pass, and then lets the messages of the timers that are due arrive.
func (n *network) wait(d time.Duration) {
	n.Run(d)
	n.Run(moment)
}

// setPlan replaces the plans with one, as a reload does, and lets the pushes go out.
func (n *network) setPlan(keys string) {
	n.t.Helper()
	n.config = n.parse(planSection(keys))
	n.pcrf.SetPlans(n.config.PCRF.Plans)
	n.Run(moment)
}

// believed lists the rules that the PCRF believes ownIMSI to have on the APN "internet", each as name@precedence.
func (n *network) believed() string {
	rules, _ := n.pcrf.Rules(ownIMSI, "internet")
	var words []string
	for _, rule := range rules {
		words = append(words, fmt.Sprintf("%s@%d", withoutSerial(rule.Name), rule.Precedence))
	}
	return strings.Join(words, " ")
}

// records counts the subscribers in the store.
func (n *network) records() int { return n.host.Keys(store.PCRFSubscribers) }

// peer is a node that records what the PCRF sends it, and answers requests as it is told to.
type peer struct {
	n    *network
	host *simnet.Host
	// respond returns the body of the answer to a request, or nil for none.
	respond  func(diameter.Message) diameter.AVPs
	requests []diameter.Message
	answers  map[diameter.SessionID]diameter.Message // the latest of each session
}

func (n *network) addPeer(name diameter.Host) *peer {
	p := &peer{n: n, answers: map[diameter.SessionID]diameter.Message{}}
	p.respondWith(success)
	p.host = n.Add(name, func(h *simnet.Host) {
		h.Server = p
		h.Client = p
	})
	return p
}

// respondWith makes the peer answer every request with the same body. With no AVPs it is silent.
func (p *peer) respondWith(body ...diameter.AVPs) {
	p.respond = func(diameter.Message) diameter.AVPs { return slices.Concat(body...) }
}

func (p *peer) Serve(request diameter.Request) {
	p.requests = append(p.requests, slices.Clone(request.Message))
	if body := p.respond(request.Message); len(body) > 0 {
		request.Caller().Reply(p.host.Identity(), body)
	}
}

func (p *peer) Answered(request, answer diameter.Message) {
	p.answers[request.SessionID()] = slices.Clone(answer)
}

// expect checks the summaries of the requests that have come since the last call, and returns the requests.
func (p *peer) expect(want ...string) []diameter.Message {
	p.n.t.Helper()
	requests := p.requests
	p.requests = nil

	var got []string
	for _, request := range requests {
		got = append(got, summary(request))
	}
	if !slices.Equal(got, want) {
		p.n.t.Fatalf("%s got %q, want %q", p.host.Identity().Host, got, want)
	}
	return requests
}

// session is a peer's side of a Diameter session.
type session struct {
	peer        *peer
	application diameter.Application
	id          diameter.SessionID
	next        uint32
	last        diameter.Message
}

func (p *peer) session(application diameter.Application) *session {
	id := fmt.Sprintf("%s;%d", p.host.Identity().Host, p.host.NextID())
	return &session{peer: p, application: application, id: diameter.SessionID(id)}
}

// sessionOf returns the peer's side of the session in which it got a request.
func (p *peer) sessionOf(request diameter.Message) *session {
	return &session{peer: p, application: request.Header().Application, id: request.SessionID()}
}

// send sends a request, and returns the summary of its answer.
func (s *session) send(command diameter.Command, avps ...diameter.AVPs) string {
	b := diameter.Begin(diameter.Header{
		Flags:       diameter.IsRequest,
		Command:     command,
		Application: s.application,
		EndToEnd:    s.peer.host.NextID(),
	}, 0)
	b.Text(avp.SessionID, string(s.id))
	b.Origin(s.peer.host.Identity())
	b.Raw(slices.Concat(avps...))
	s.last = b.Message()
	return s.retransmit()
}

// retransmit sends the last request again, and returns the summary of its answer.
func (s *session) retransmit() string {
	delete(s.peer.answers, s.id)
	s.peer.host.Send(0, "pcrf", s.last)
	s.peer.n.Run(moment)
	return summary(s.answer())
}

// answer returns the answer to the last request, or nil if none has come.
func (s *session) answer() diameter.Message { return s.peer.answers[s.id] }

func (s *session) ccr(kind diameter.RequestType, avps []diameter.AVPs) string {
	head := slices.Concat(number(avp.CCRequestType, uint32(kind)), number(avp.CCRequestNumber, s.next))
	s.next++
	return s.send(diameter.CreditControl, head, slices.Concat(avps...))
}

func (s *session) initial(avps ...diameter.AVPs) string   { return s.ccr(diameter.Initial, avps) }
func (s *session) update(avps ...diameter.AVPs) string    { return s.ccr(diameter.Update, avps) }
func (s *session) terminate(avps ...diameter.AVPs) string { return s.ccr(diameter.Termination, avps) }
func (s *session) aar(avps ...diameter.AVPs) string       { return s.send(diameter.Authorization, avps...) }
func (s *session) str() string                            { return s.send(diameter.SessionTermination) }

// connect opens a Gx session on the APN "internet" with the UE address 10.0.0.1.
func (n *network) connect(imsi mobile.IMSI, avps ...diameter.AVPs) *session {
	n.t.Helper()
	gx := n.pcef.session(diameter.Gx)
	gx.initial(user(imsi), internet, ueAddress, slices.Concat(avps...))
	if gx.answer() == nil || gx.answer().Result() != diameter.Success {
		n.t.Fatalf("the CCR-I got %s", summary(gx.answer()))
	}
	return gx
}

func equal[Value comparable](t *testing.T, got, want Value) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}
