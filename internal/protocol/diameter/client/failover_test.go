package client

import (
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// behindRelay returns a session that "ocs1" has accepted through the relay "r1".
func behindRelay(t *testing.T, failover bool, otherRelays ...diameter.Host) *harness {
	h := newHarness(t, diameter.Gy, append([]diameter.Host{"r1"}, otherRelays...)...)
	h.handling.Relays = true
	h.session.Failover = failover
	h.send(diameter.Initial)
	h.answerFrom("ocs1", h.expectOne("r1 I0"), success)
	return h
}

func (h *harness) authorize(peer, origin diameter.Host) diameter.Result {
	b := diameter.Begin(diameter.Header{Command: diameter.ReAuth, Application: diameter.Gy}, 0)
	b.Text(avp.SessionID, string(h.session.ID))
	b.Origin(diameter.Identity{Host: origin})
	return h.client.Authorize(&h.session, diameter.Request{Message: b.Message(), Link: linkFrom(peer)})
}

func TestASessionThatMayMoveStopsNamingALostServer(t *testing.T) {
	h := behindRelay(t, true)
	h.send(diameter.Update)
	h.answer(h.expectOne("r1 U1"), diameter.UnableToDeliver.Body())
	second := h.expectAfter(minBackoff, "r1 U1 T")[0]
	equal(t, "Destination-Host", second.AVPs().Host(avp.DestinationHost), "")
	equal(t, "before it has answered", h.authorize("r1", "ocs2"), diameter.AuthorizationRejected)

	h.answerFrom("ocs2", second, success)
	equal(t, "the new server", h.authorize("r1", "ocs2"), diameter.Success)
	equal(t, "the old one", h.authorize("r1", "ocs1"), diameter.AuthorizationRejected)
	equal(t, "another peer", h.authorize("other", "ocs2"), diameter.AuthorizationRejected)
	h.send(diameter.Update)
	equal(t, "next Destination-Host", h.expectOne("r1 U2").AVPs().Host(avp.DestinationHost), "ocs2")
}

func TestASessionThatMayNotMoveTakesAnotherRelayToTheSameServer(t *testing.T) {
	h := behindRelay(t, false, "r2")
	h.send(diameter.Update)
	h.answer(h.expectOne("r1 U1"), diameter.UnableToDeliver.Body())
	second := h.expectAfter(minBackoff, "r2 U1 T")[0]
	equal(t, "Destination-Host", second.AVPs().Host(avp.DestinationHost), "ocs1")

	h.answerFrom("ocs2", second, success)
	equal(t, "another server", h.authorize("r2", "ocs2"), diameter.AuthorizationRejected)
}

func TestAFirstRequestThatEveryAgentRedirectsToASilentServerTimesOut(t *testing.T) {
	redirect := new(
		diameter.Builder,
	).Result(diameter.RedirectIndication).
		Redirect("pcrf", diameter.AllSession, time.Hour)
	h := newHarness(t, diameter.Gx, "dra1", "dra2")
	h.send(diameter.Initial)
	h.answer(h.expectOne("dra1 I0"), redirect.AVPs())
	h.expect("pcrf I0")

	h.answer(h.expectAfter(alternativeTimeout, "dra2 I0")[0], redirect.AVPs())
	h.expect("pcrf I0")
	h.wait(tx)
	equal(t, "timeouts", h.timeouts, 1)
	equal(t, "copies", len(h.sent), 2) // one for each of the two Session-Ids
}

func newAccounting(t *testing.T, servers ...diameter.Host) *harness {
	h := newHarness(t, diameter.Rf, servers...)
	h.session.Failover = true
	h.session.FailoverOnTimeout = true
	return h
}

func (h *harness) enqueue(kind diameter.RequestType) {
	h.do(func(step *shard.Step) { h.client.Enqueue(step, &h.session, report(kind, uint32(kind))) })
}

func TestAnAccountingSessionKeepsItsCDF(t *testing.T) {
	h := newAccounting(t, "a", "b")
	h.down["a"] = true
	h.enqueue(diameter.Initial)
	h.answer(h.expectOne("b I0"), success)

	h.down["a"] = false
	h.enqueue(diameter.Termination)
	h.answer(h.expectOne("b T1"), success)
	h.expectSettled("1: 2001 at b", "3: 2001 at b")
}

func TestRecordsLeaveASlowCDFUnderTheSameSessionID(t *testing.T) {
	h := newAccounting(t, "a", "b")
	h.enqueue(diameter.Initial)
	h.enqueue(diameter.Termination)
	first := h.expectOne("a I0")
	equal(t, "Session-Id", h.expectAfter(alternativeTimeout, "b I0 T")[0].SessionID(), first.SessionID())

	h.answer(first, success)
	last := h.expectOne("b T1")
	equal(t, "Destination-Host", last.AVPs().Host(avp.DestinationHost), "")
	h.answer(h.expectAfter(tx, "a T1 T")[0], success)
	h.expectSettled("1: 2001 at b", "3: 2001 at a")
	h.expectFinished()
}

func TestARecordThatEveryCDFRefusesIsSettledAsRefused(t *testing.T) {
	refusal := diameter.UnableToComply.Body()
	h := newAccounting(t, "a", "b", "c")
	h.enqueue(diameter.Initial)
	h.enqueue(diameter.Termination)
	h.answer(h.expectOne("a I0"), refusal)
	h.answer(h.expectAfter(minBackoff, "a I0 T")[0], refusal)
	h.answer(h.expectAfter(time.Second, "b I0 T")[0], refusal)
	h.expectSettled()
	h.answer(h.expectAfter(2*time.Second, "c I0 T")[0], refusal)
	h.expectSettled("1: 5012 at a")
	h.expect("a T1")
}
