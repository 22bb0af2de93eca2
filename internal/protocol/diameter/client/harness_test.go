package client

import (
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const (
	tx          = 10 * time.Second
	start       = mobile.Time(1_000_000)
	outboxTable = store.Table('o')
)

// fakeNetwork reaches every server that is not down, and keeps what is sent.
type fakeNetwork struct {
	lastID    uint32
	down      map[diameter.Host]bool
	handling  diameter.AgentHandling
	redirects map[string]diameter.Host
	sent      []sentRequest
	profile   diameter.Profile // of every server
	backedOff map[diameter.Host]bool
	silent    []diameter.Host // as told by TimedOut
	stopping  bool
}

type sentRequest struct {
	diameter.Message
	server diameter.Host
}

// String gives the server, the type's initial and the number, and T for a retransmission: "a U1 T".
func (r sentRequest) String() string {
	avps := r.AVPs()
	kind := avps.Uint32Or(avp.CCRequestType, avps.Uint32Or(avp.AccountingRecordType, 1)-1)
	number := avps.Uint32Or(avp.CCRequestNumber, avps.Uint32Or(avp.AccountingRecordNumber, 0))
	text := fmt.Sprintf("%s %c%d", r.server, "?IUT"[kind], number)
	if r.Header().Flags&diameter.IsRetransmitted != 0 {
		text += " T"
	}
	return text
}

func (n *fakeNetwork) Identity() diameter.Identity {
	return diameter.Identity{Host: "pgw", Realm: "home"}
}

func (n *fakeNetwork) NextID() uint32 {
	n.lastID++
	return n.lastID
}

func (n *fakeNetwork) Pick(servers []diameter.Host, _ diameter.Application, _ uint32) (diameter.Host, bool) {
	for _, server := range servers {
		if !n.down[server] {
			return server, true
		}
	}
	return "", false
}

func (n *fakeNetwork) Destination(server diameter.Host, _ diameter.Application) (diameter.Identity, bool) {
	if server == "" || n.down[server] {
		return diameter.Identity{}, false
	}
	return diameter.Identity{Realm: "realm"}, true
}

func (n *fakeNetwork) SpeaksFor(peer, server diameter.Host) bool { return peer == server }

func (n *fakeNetwork) Send(_ byte, server diameter.Host, request diameter.Message) {
	n.sent = append(n.sent, sentRequest{Message: request, server: server})
}

func (n *fakeNetwork) AgentHandling(diameter.Host) diameter.AgentHandling { return n.handling }

func (n *fakeNetwork) CacheRedirect(scope string, server diameter.Host, _ time.Duration) {
	n.redirects[scope] = server
}

func (n *fakeNetwork) CachedRedirect(scopes iter.Seq[string]) diameter.Host {
	for scope := range scopes {
		if server, found := n.redirects[scope]; found {
			return server
		}
	}
	return ""
}

// harness is a role with one session, on a simulated clock.
type harness struct {
	*fakeNetwork
	t       *testing.T
	now     mobile.Time
	store   *store.Memory
	journal *shard.Journal
	shards  *shard.Group[*harness]
	client  *Client
	session Session

	timeouts int // how often Wake has reported one
	settled  []string
}

func newHarness(t *testing.T, application diameter.Application, servers ...diameter.Host) *harness {
	network := &fakeNetwork{down: map[diameter.Host]bool{}, redirects: map[string]diameter.Host{}}
	network.profile.Duplicates = diameter.DuplicatesDetected
	h := &harness{fakeNetwork: network, t: t, now: start, store: new(store.Memory)}
	h.journal = shard.NewManualJournal(h.store, func() mobile.Time { return h.now })
	h.shards = shard.NewGroup(h.journal, func(shard.Index) *harness { return h })
	h.restart()
	h.do(func(step *shard.Step) { h.session = h.client.New(step, application, servers, 7) })
	return h
}

// openSession returns a harness whose Gy session the first server has accepted.
func openSession(t *testing.T, servers ...diameter.Host) *harness {
	h := newHarness(t, diameter.Gy, servers...)
	h.send(diameter.Initial)
	h.answer(h.expectOne(string(servers[0])+" I0"), diameter.Success.Body())
	return h
}

// restart keeps only what is stored.
func (h *harness) restart() {
	h.t.Helper()
	h.client = &Client{Network: h.fakeNetwork, Role: 'g', Timeout: tx, Table: outboxTable}
	h.client.Settled = h.noteSettlement
	if err := h.client.Restore(h.journal.Store()); err != nil {
		h.t.Fatal(err)
	}

	stored := store.Encode(&h.session)
	h.session = Session{}
	if err := store.Decode(stored, nil, &h.session); err != nil {
		h.t.Fatal(err)
	}
}

func (h *harness) Restore(*shard.Step, store.Store) error { return nil }

func (h *harness) NextWake() mobile.Time {
	return mobile.Earliest(h.session.NextWake(), h.client.NextWake())
}

func (h *harness) Wake(step *shard.Step) {
	h.client.WakeOutbox(step)
	failed := h.client.Wake(step, &h.session)
	if failed {
		h.timeouts++
	}
}

// do runs one step, and checks that nothing is sent before it is committed.
func (h *harness) do(event func(*shard.Step)) {
	h.t.Helper()
	before := len(h.sent)
	h.shards.Do(0, func(_ *harness, step *shard.Step) { event(step) })
	actions, err := h.journal.Commit()
	if err != nil || len(h.sent) != before {
		h.t.Fatalf("commit: %v, with %v sent", err, h.sent)
	}
	for _, action := range actions {
		action()
	}
}

// wait lets time pass, and runs each timer at the instant when it is due.
func (h *harness) wait(duration time.Duration) {
	end := h.now.Add(duration)
	for h.NextWake().Due(end) {
		h.now = max(h.now, h.NextWake())
		h.do(h.Wake)
	}
	h.now = end
}

func subscriber() *diameter.Builder {
	b := new(diameter.Builder)
	return b.Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, 1)
		b.Text(avp.SubscriptionIDData, "001010000000001")
	})
}

// report returns a request with the usage of a rating group.
func report(kind diameter.RequestType, ratingGroup uint32) Request {
	b := subscriber()
	b.Group(avp.MSCC, func() { b.Uint32(avp.RatingGroup, ratingGroup) })
	return Request{Type: kind, Body: b.AVPs(), Billable: true}
}

func (h *harness) send(kind diameter.RequestType) {
	h.sendRequest(Request{Type: kind, Body: subscriber().AVPs()})
}

func (h *harness) sendRequest(r Request) {
	h.do(func(step *shard.Step) { h.client.Send(step, &h.session, r) })
}

func (h *harness) close(last Request) {
	h.do(func(step *shard.Step) {
		h.client.Close(step, h.session, last)
		h.session = Session{}
	})
}

// answer answers a request from the server to which it was sent. A nil body stands for a link that has failed.
// It returns the result if that has settled the session's pending request.
func (h *harness) answer(request sentRequest, body diameter.AVPs) diameter.Result {
	return h.answerFrom(request.server, request, body)
}

func (h *harness) answerFrom(host diameter.Host, request sentRequest, body diameter.AVPs) (result diameter.Result) {
	var answer diameter.Message
	if body != nil {
		caller := diameter.Request{Message: request.Message}.Caller()
		answer = caller.Answer(diameter.Identity{Host: host, Realm: "realm"}, body)
	}
	h.do(func(step *shard.Step) {
		taken := h.client.OutboxAnswered(step, request.SessionID(), request.Message, answer)
		if !taken {
			_, result = h.client.Answered(step, &h.session, request.Message, answer)
		}
	})
	return result
}

// expect checks what has been sent since it was last called, and returns that.
func (h *harness) expect(want ...string) []sentRequest {
	h.t.Helper()
	sent := h.sent
	h.sent = nil

	var got []string
	for _, request := range sent {
		got = append(got, request.String())
	}
	if !slices.Equal(got, want) {
		h.t.Fatalf("after %v: sent %q, want %q", h.now.Sub(start), got, want)
	}
	return sent
}

func (h *harness) expectOne(want string) sentRequest {
	h.t.Helper()
	return h.expect(want)[0]
}

// expectAfter checks that nothing is sent until so much time has passed, and what is sent then.
func (h *harness) expectAfter(duration time.Duration, want ...string) []sentRequest {
	h.t.Helper()
	h.wait(duration - time.Millisecond)
	h.expect()
	h.wait(time.Millisecond)
	return h.expect(want...)
}

// expectFinished checks that the outbox is empty, in the store too.
func (h *harness) expectFinished() {
	h.t.Helper()
	h.expect()
	inMemory := h.client.OutboxSize()
	h.restart()
	if stored := h.client.OutboxSize(); inMemory != 0 || stored != 0 {
		h.t.Errorf("the outbox has %d entries, and %d are stored", inMemory, stored)
	}
}

func equal[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (n *fakeNetwork) Profile(diameter.Host) *diameter.Profile { return &n.profile }

func (n *fakeNetwork) Admit(route diameter.Route) bool { return !n.backedOff[route.Server] }

func (n *fakeNetwork) TimedOut(route diameter.Route, _ time.Duration) {
	n.silent = append(n.silent, route.Server)
}

func (n *fakeNetwork) Stopping() bool { return n.stopping }
