package client

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

var success = diameter.Success.Body()

func TestASessionNumbersItsRequestsAndAddressesTheServerThatAnswered(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	var shown []uint32
	h.client.Sending = func(_ *shard.Step, key uint32, _ diameter.Message) { shown = append(shown, key) }

	h.send(diameter.Initial)
	first := h.expectOne("a I0")
	equal(t, "Session-Id", first.SessionID(), "pgw;1000;1;g7")
	equal(t, "first Destination-Host", first.AVPs().Host(avp.DestinationHost), "")
	equal(t, "result", h.answerFrom("ocs", first, success), diameter.Success)
	equal(t, "open", h.session.Open, true)

	h.send(diameter.Update)
	second := h.expectOne("a U1")
	equal(t, "second Destination-Host", second.AVPs().Host(avp.DestinationHost), "ocs")
	equal(t, "result of a stale answer", h.answer(first, success), 0)
	h.answer(second, diameter.CreditLimitReached.Body())
	equal(t, "open after a refused update", h.session.Open, true)

	h.send(diameter.Termination)
	h.answer(h.expectOne("a T2"), success)
	equal(t, "open at the end", h.session.Open, false)
	equal(t, "next wake", h.NextWake(), 0)
	equal(t, "keys shown", fmt.Sprint(shown), "[7 7 7]")
}

func TestEachApplicationHasItsCommandAndItsAVPs(t *testing.T) {
	const common = "Origin-Host Origin-Realm Destination-Realm"
	for _, test := range []struct {
		application diameter.Application
		kind        diameter.RequestType
		command     diameter.Command
		avps        string
	}{
		{diameter.Gx, diameter.Initial, 272, "Auth-Application-Id " + common + " CC-Request-Type CC-Request-Number"},
		{diameter.Rx, diameter.Initial, 265, "Auth-Application-Id " + common},
		{diameter.Rx, diameter.Termination, 275, "Auth-Application-Id " + common},
		{
			diameter.Rf, diameter.Initial, 271,
			"Acct-Application-Id " + common + " Accounting-Record-Type Accounting-Record-Number",
		},
	} {
		h := newHarness(t, test.application, "a")
		h.session.Server = "a"
		h.send(test.kind)

		var names []string
		for one := range h.sent[0].AVPs().Each {
			names = append(names, avp.Lookup(one.Key).Name)
		}
		equal(t, "AVPs", strings.Join(names, " "), "Session-Id "+test.avps+" Subscription-Id")
		equal(t, "command", h.sent[0].Header().Command, test.command)
		equal(t, "flags", h.sent[0].Header().Flags, 0xc0)
	}
}

func TestAnUnansweredRequestIsRepeatedUnchangedAndTimesOutOnce(t *testing.T) {
	h := openSession(t, "a", "b")
	h.send(diameter.Update)
	first := h.expectOne("a U1")

	var last sentRequest
	for _, seconds := range []time.Duration{10, 20, 20, 30, 30} {
		last = h.expectAfter(seconds*time.Second, "a U1 T")[0]
		equal(t, "timeouts", h.timeouts, 1)
	}
	equal(t, "End-to-End Identifier", last.Header().EndToEnd, first.Header().EndToEnd)
	equal(t, "AVPs", string(last.AVPs()), string(first.AVPs()))
	equal(t, "in doubt", h.session.Pending.InDoubt(), true)
	equal(t, "result", h.answer(first, success), diameter.Success)
}

func TestAPendingRequestIsRepeatedAtOnceAfterARestart(t *testing.T) {
	h := openSession(t, "a")
	h.send(diameter.Update)
	first := h.expectOne("a U1")

	h.restart()
	h.wait(0)
	equal(t, "End-to-End Identifier", h.expectOne("a U1 T").Header().EndToEnd, first.Header().EndToEnd)
	equal(t, "timeouts", h.timeouts, 0)
}

func TestOnlyACopyThatMayHaveArrivedLeavesDoubt(t *testing.T) {
	for name, test := range map[string]struct {
		answer  diameter.AVPs
		inDoubt bool
	}{
		"too busy":          {diameter.TooBusy.Body(), false},
		"unable to deliver": {diameter.UnableToDeliver.Body(), true},
		"link failed":       {nil, true},
	} {
		h := openSession(t, "a")
		h.send(diameter.Update)
		equal(t, name+": result", h.answer(h.expectOne("a U1"), test.answer), 0)
		h.expectAfter(50*time.Millisecond, "a U1 T")
		equal(t, name+": in doubt", h.session.Pending.InDoubt(), test.inDoubt)
	}
}

func TestThePauseAfterAProtocolErrorDoublesUpToSixteenSeconds(t *testing.T) {
	h := openSession(t, "a")
	h.send(diameter.Update)
	request := h.expectOne("a U1")
	for _, milliseconds := range []time.Duration{50, 1000, 2000, 4000, 8000, 16000, 16000} {
		h.answer(request, diameter.TooBusy.Body())
		request = h.expectAfter(milliseconds*time.Millisecond, "a U1 T")[0]
	}
}

func TestAFirstRequestWithNoServerTimesOutAfterASecond(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.down["a"] = true
	h.send(diameter.Initial)
	h.wait(999 * time.Millisecond)
	equal(t, "timeouts before", h.timeouts, 0)
	h.wait(time.Millisecond)
	equal(t, "timeouts after", h.timeouts, 1)

	h.down["a"] = false
	h.wait(2 * time.Second)
	h.expect("a I0")
}

func TestAFirstRequestMovesOnUnderANewSessionIDAndClosesTheOldOne(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a", "b")
	h.send(diameter.Initial)
	first := h.expectOne("a I0")

	second := h.expectAfter(3*time.Second, "b I0")[0]
	equal(t, "same Session-Id", second.SessionID() == first.SessionID(), false)
	equal(t, "owner", second.SessionID().Owner(), diameter.Owner{Role: 'g', Key: 7})
	equal(t, "timeouts", h.timeouts, 0)

	h.answer(first, success)
	last := h.expectOne("a T1")
	equal(t, "Session-Id of the termination", last.SessionID(), first.SessionID())
	equal(t, "cause", last.AVPs().Uint32Or(avp.TerminationCause, 0), 2) // DIAMETER_SERVICE_NOT_PROVIDED
	h.answer(last, success)

	h.answer(second, success)
	h.send(diameter.Update)
	h.answer(h.expectOne("b U1"), success)
	h.expectFinished()
}

func TestASessionMovesOnlyIfItsServerAllowsFailover(t *testing.T) {
	for failover, want := range map[uint32][]string{0: nil, 1: {"b U1 T"}} {
		h := newHarness(t, diameter.Gy, "a", "b")
		h.send(diameter.Initial)
		accept := new(diameter.Builder).Result(diameter.Success).Uint32(avp.CCSessionFailover, failover)
		h.answer(h.expectOne("a I0"), accept.AVPs())

		h.send(diameter.Update)
		first := h.expectOne("a U1")
		h.down["a"] = true
		h.answer(first, nil)
		for _, moved := range h.expectAfter(50*time.Millisecond, want...) {
			equal(t, "Session-Id", moved.SessionID(), first.SessionID())
			equal(t, "Destination-Host", moved.AVPs().Host(avp.DestinationHost), "")
		}
	}
}

func TestAPersistentSessionTriesEachServerBeforeItTimesOut(t *testing.T) {
	h := openSession(t, "a", "b")
	h.session.Failover = true
	h.session.FailoverOnTimeout = true
	h.send(diameter.Update)
	h.expect("a U1")

	h.expectAfter(tx, "b U1 T")
	equal(t, "timeouts after the first server", h.timeouts, 0)
	h.wait(tx)
	equal(t, "timeouts after the second", h.timeouts, 1)

	h.down["b"] = true
	h.expectAfter(tx, "a U1 T")
}

type linkFrom diameter.Host

func (l linkFrom) Peer() diameter.Host  { return diameter.Host(l) }
func (linkFrom) Reply(diameter.Message) {}

func TestOnlyTheServerOfASessionMaySendItRequests(t *testing.T) {
	h := newHarness(t, diameter.Gy, "agent")
	h.send(diameter.Initial)
	h.answerFrom("ocs", h.expectOne("agent I0"), success)

	id := h.session.ID
	for name, test := range map[string]struct {
		id           diameter.SessionID
		application  diameter.Application
		peer, origin diameter.Host
		want         diameter.Result
	}{
		"through the agent":   {id, diameter.Gy, "agent", "ocs", diameter.Success},
		"past the agent":      {id, diameter.Gy, "ocs", "ocs", diameter.Success},
		"base application":    {id, diameter.Base, "agent", "ocs", diameter.Success},
		"another session":     {"other", diameter.Gy, "agent", "ocs", diameter.UnknownSession},
		"another application": {id, diameter.Gx, "agent", "ocs", diameter.UnknownSession},
		"another peer":        {id, diameter.Gy, "other", "ocs", diameter.AuthorizationRejected},
		"another origin":      {id, diameter.Gy, "agent", "other", diameter.AuthorizationRejected},
	} {
		b := diameter.Begin(diameter.Header{Command: diameter.ReAuth, Application: test.application}, 0)
		b.Text(avp.SessionID, string(test.id))
		b.Origin(diameter.Identity{Host: test.origin})
		request := diameter.Request{Message: b.Message(), Link: linkFrom(test.peer)}

		equal(t, name, h.client.Authorize(&h.session, request), test.want)
		equal(t, name+", with no session", h.client.Authorize(nil, request), diameter.UnknownSession)
	}
}
