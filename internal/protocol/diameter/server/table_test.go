package server

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

func (h *harness) keyOf(name string) string {
	key, _ := h.table.Find(name)
	return key
}

func TestARecordIsFoundByItsCurrentNamesAcrossARestart(t *testing.T) {
	h := newHarness(t)
	h.put("alice", record{Names: []string{"one", "two"}})
	h.put("alice", record{Names: []string{"two", "three"}})
	h.put("bob", record{Names: []string{"four"}})
	h.put("bob", record{})

	for range 2 {
		for name, want := range map[string]string{"one": "", "two": "alice", "three": "alice", "four": ""} {
			equal(t, name, h.keyOf(name), want)
		}
		equal(t, "sessions", h.table.Sessions(), 2)
		equal(t, "keys", fmt.Sprint(h.table.KeysAfter("", 9)), "[alice]")
		equal(t, "names", fmt.Sprint(h.table.Names("alice")), "[two three]")
		h.restart()
	}
}

func TestANameStaysWithTheRecordThatTookItLast(t *testing.T) {
	h := newHarness(t)
	h.put("alice", record{Names: []string{"address"}})
	h.put("bob", record{Names: []string{"address"}})
	h.put("alice", record{})
	equal(t, "key", h.keyOf("address"), "bob")
}

func TestARecordIsAdvancedWhenItAsksAndAfterARestartOrAReview(t *testing.T) {
	h := newHarness(t)
	h.put("alice", record{Names: []string{"one"}, Expires: h.now.Add(time.Minute)})
	advancesIn := func(duration time.Duration) int {
		h.advanced = nil
		h.wait(duration)
		return len(h.advanced)
	}

	equal(t, "before it is due", advancesIn(time.Minute-time.Millisecond), 0)
	h.table.AdvanceAll()
	equal(t, "after a review", advancesIn(0), 1)
	h.restart()
	equal(t, "after a restart", advancesIn(0), 1)
	equal(t, "when it is due", advancesIn(time.Millisecond), 1)
	equal(t, "once it is gone", advancesIn(time.Hour), 0)
	equal(t, "sessions", h.table.Sessions(), 0)
}

func TestPagesOfKeysCoverEveryRecordOnce(t *testing.T) {
	h := newHarness(t)
	var want []string
	for i := range 200 {
		key := fmt.Sprintf("%03d", i)
		h.put(key, record{Names: []string{key}})
		want = append(want, key)
	}

	var got []string
	after := ""
	for range 200 / 8 {
		page := h.table.KeysAfter(after, 8)
		equal(t, "page size", len(page), 8)
		got = append(got, page...)
		after = page[len(page)-1]
	}
	equal(t, "keys after the last", len(h.table.KeysAfter(after, 8)), 0)
	slices.Sort(got)
	equal(t, "keys", fmt.Sprint(got), fmt.Sprint(want))
}

func TestARequestBelongsToItsSessionsRecordOrItsSubscribers(t *testing.T) {
	h := newHarness(t)
	h.put("alice", record{Names: []string{"known"}})
	both := mobile.Connection{IMSI: "001010000000001", MSISDN: "15550100"}

	for name, test := range map[string]struct {
		id         string
		kind       diameter.RequestType
		subscriber mobile.Connection
		limit      uint32
		key        string
		result     diameter.Result
	}{
		"known, when full": {"known", diameter.Update, both, 1, "alice", 0},
		"by IMSI":          {"new", diameter.Initial, both, 2, "001010000000001", 0},
		"by MSISDN":        {"new", diameter.Initial, mobile.Connection{MSISDN: "15550100"}, 2, "+15550100", 0},
		"by nothing":       {"new", diameter.Initial, mobile.Connection{}, 2, "", 0},
		"new, when full":   {"new", diameter.Initial, both, 1, "", diameter.TooBusy},
		"unknown":          {"new", diameter.Termination, both, 2, "", diameter.UnknownSession},
		"an event":         {"new", 4, both, 2, "", diameter.InvalidAVPValue},
	} {
		b := diameter.Resume(h.request(test.id, test.kind, 0).Message)
		tgpp.Subscriber(b, &test.subscriber)
		key, fault := h.table.SubscriberKey(diameter.Request{Message: b.Message()}, test.limit)

		var result diameter.Result
		if fault != nil {
			result = fault.Result
		}
		equal(t, name+": key", key, test.key)
		equal(t, name+": result", result, test.result)
	}
}

func TestAnAnswerGoesToItsRecordOrToTheOutbox(t *testing.T) {
	h := newHarness(t)
	h.put("alice", record{Names: []string{"known"}})
	var events []string
	deliver := func(request diameter.Message) {
		h.table.Answered(
			request,
			answerTo(request, diameter.Success),
			func(tx Transaction[record], id diameter.SessionID) {
				events = append(events, tx.Key+" "+string(id))
			},
		)
		h.commit()
	}

	h.table.With("alice", func(tx Transaction[record]) {
		session := tx.Client.New(tx.Step, diameter.Gy, nil, uint32(shard.Of(tx.Key)))
		session.Server = "home"
		session.Open = true
		tx.Client.Close(tx.Step, session, client.Request{})
	})
	h.commit()
	h.restart()
	h.wait(0)
	equal(t, "outbox", h.table.OutboxSize(), 1)
	equal(t, "copies of the termination", len(h.sent), 2)
	equal(t, "type", h.sent[1].AVPs().Uint32Or(avp.CCRequestType, 0), 3)

	deliver(h.sent[1])
	deliver(h.request("known", diameter.Update, 1).Message)
	deliver(h.request("unknown", diameter.Update, 1).Message)
	equal(t, "outbox at the end", h.table.OutboxSize(), 0)
	equal(t, "events", fmt.Sprint(events), "[alice known]")
}
