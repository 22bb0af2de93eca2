package server

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// record is the record of a role that only keeps names, until it expires.
type record struct {
	Names   []string    `cbor:"1,keyasint,omitzero"`
	Expires mobile.Time `cbor:"2,keyasint,omitzero"`
}

// harness runs a table of such records on a simulated clock. It is also their network, and the link to their client.
type harness struct {
	client.Network // nil: the methods that a test needs are below

	t        *testing.T
	now      mobile.Time
	journal  *shard.Journal
	table    *Table[record]
	advanced []string // the keys of the records that the role has been given

	peer    diameter.Host
	lastID  uint32
	sent    []diameter.Message
	sentTo  diameter.Host
	answers []string // their results
}

func newHarness(t *testing.T) *harness {
	h := &harness{t: t, now: 1_000_000, peer: "pgw"}
	h.journal = shard.NewManualJournal(new(store.Memory), func() mobile.Time { return h.now })
	h.restart()
	return h
}

// restart keeps only what is stored.
func (h *harness) restart() {
	h.t.Helper()
	table, err := OpenTable(h.journal, Role[record]{
		Table:   store.Table('r'),
		Client:  client.Client{Network: h, Role: 'r', Timeout: time.Second, Table: store.Table('o')},
		Advance: h.advance,
		Names:   func(r *record) ([]string, int) { return r.Names, len(r.Names) },
	})
	if err != nil {
		h.t.Fatal(err)
	}
	h.table = table
}

func (h *harness) advance(tx Transaction[record]) (next mobile.Time, keep bool) {
	h.advanced = append(h.advanced, tx.Key)
	if tx.Record.Expires.Due(tx.Step.Now) {
		tx.Record.Names = nil
	}
	return tx.Record.Expires, len(tx.Record.Names) > 0
}

func (h *harness) commit() {
	h.t.Helper()
	actions, err := h.journal.Commit()
	if err != nil {
		h.t.Fatal(err)
	}
	for _, action := range actions {
		action()
	}
}

// do runs a step that concerns no record.
func (h *harness) do(event func(*shard.Step)) {
	h.table.With("nobody", func(tx Transaction[record]) { event(tx.Step) })
	h.commit()
}

func (h *harness) put(key string, r record) {
	h.table.With(key, func(tx Transaction[record]) { *tx.Record = r })
	h.commit()
}

func (h *harness) wait(duration time.Duration) {
	h.now = h.now.Add(duration)
	h.table.WakeDue()
	h.commit()
}

func (h *harness) Identity() diameter.Identity { return diameter.Identity{Host: "ocs", Realm: "home"} }

func (h *harness) NextID() uint32 {
	h.lastID++
	return h.lastID
}

func (h *harness) SpeaksFor(peer, server diameter.Host) bool { return peer == server }

func (h *harness) Destination(diameter.Host, diameter.Application) (diameter.Identity, bool) {
	return diameter.Identity{Realm: "home"}, true
}

func (h *harness) AgentHandling(diameter.Host) diameter.AgentHandling {
	return diameter.AgentHandling{}
}

func (h *harness) Send(_ byte, server diameter.Host, request diameter.Message) {
	h.sent = append(h.sent, request)
	h.sentTo = server
}

func (h *harness) Peer() diameter.Host { return h.peer }

func (h *harness) Reply(answer diameter.Message) {
	h.answers = append(h.answers, fmt.Sprint(uint32(answer.Result())))
}

// request returns a Credit-Control-Request of the client "pgw".
func (h *harness) request(id string, kind diameter.RequestType, number uint32) diameter.Request {
	b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl}, 0)
	b.Text(avp.SessionID, id)
	b.Origin(diameter.Identity{Host: "pgw", Realm: "home"})
	b.Uint32(avp.CCRequestType, uint32(kind))
	b.Uint32(avp.CCRequestNumber, number)
	return diameter.Request{Message: b.Message(), Link: h}
}

func answerTo(request diameter.Message, result diameter.Result) diameter.Message {
	return diameter.Request{Message: request}.Caller().Answer(diameter.Identity{Host: "pgw"}, result.Body())
}

// expectAnswers checks the results that have been sent since it was last called.
func (h *harness) expectAnswers(want string) {
	h.t.Helper()
	equal(h.t, "answers", strings.Join(h.answers, " "), want)
	h.answers = nil
}

func equal[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
