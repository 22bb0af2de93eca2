package client

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

func TestAClosedSessionDeliversItsRequestsInOrderAcrossARestart(t *testing.T) {
	h := openSession(t, "a")
	h.sendRequest(report(diameter.Update, 1))
	h.close(report(diameter.Termination, 2))
	h.expect("a U1")

	h.restart()
	equal(t, "outbox", h.client.OutboxSize(), 1)
	h.wait(0)
	h.answer(h.expectOne("a U1 T"), success)
	h.answer(h.expectOne("a T2"), success)
	h.expectFinished()
}

func TestASessionThatNoServerHoldsGetsNoTermination(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.down["a"] = true
	h.send(diameter.Initial)
	h.down["a"] = false
	h.close(Request{})
	h.expectFinished()
}

func TestUsageOfASessionThatTheServerHasLostGoesInANewOne(t *testing.T) {
	h := openSession(t, "a")
	h.close(report(diameter.Termination, 1))
	refused := h.expectOne("a T1")
	h.answer(refused, diameter.UnknownSession.Body())

	opening := h.expectOne("a I0")
	equal(t, "same Session-Id", opening.SessionID() == refused.SessionID(), false)
	equal(t, "usage in the first request", opening.AVPs().Has(avp.MSCC), false)
	equal(t, "subscriber in the first request", opening.AVPs().Has(avp.SubscriptionID), true)
	h.answer(opening, success)

	last := h.expectOne("a T1")
	equal(t, "usage in the last request", last.AVPs().Has(avp.MSCC), true)
	h.answer(last, success)
	h.expectFinished()
}

func TestASessionIsReopenedOnlyOnce(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.close(report(diameter.Termination, 1))
	h.answer(h.expectOne("a I0"), success)
	h.answer(h.expectOne("a T1"), diameter.UnknownSession.Body())
	h.expectSettled("1: 5002 at a")
	h.expectFinished()
}

func TestAllUsageIsRefusedIfTheNewSessionIsRefused(t *testing.T) {
	h := openSession(t, "a")
	h.sendRequest(report(diameter.Update, 1))
	h.close(report(diameter.Termination, 2))
	h.answer(h.expectOne("a U1"), diameter.UnknownSession.Body())
	h.answer(h.expectOne("a I0"), diameter.CreditLimitReached.Body())
	h.expectSettled("1: 0 at a", "2: 0 at a") // 4012 would say that they were debited
	h.expectFinished()
}

func TestUsageThatMayHaveBeenCountedIsNotReportedAgain(t *testing.T) {
	h := openSession(t, "a")
	h.close(report(diameter.Termination, 1))
	h.expect("a T1")
	h.answer(h.expectAfter(tx, "a T1 T")[0], diameter.UnknownSession.Body())
	h.expectSettled("1: 5002 at a, in doubt")
	h.expectFinished()
}

func TestARefusedReportIsSettledWithItsResult(t *testing.T) {
	for result, want := range map[diameter.Result]string{
		diameter.CreditLimitReached: "1: 4012 at a",
		diameter.UserUnknown:        "1: 5030 at a",
	} {
		h := openSession(t, "a")
		h.close(report(diameter.Termination, 1))
		h.answer(h.expectOne("a T1"), result.Body())
		h.expectSettled(want)
		h.expectFinished()
	}
}

func TestUnsettledYieldsWhatTheOutboxHoldsForARecord(t *testing.T) {
	h := openSession(t, "a")
	h.sendRequest(report(diameter.Update, 1))
	h.close(report(diameter.Termination, 2))
	equal(t, "its own", len(slices.Collect(h.client.Unsettled(diameter.Gy, 7))), 2)
	equal(t, "another record's", len(slices.Collect(h.client.Unsettled(diameter.Gy, 8))), 0)
	equal(t, "another application's", len(slices.Collect(h.client.Unsettled(diameter.Rf, 7))), 0)
}

func TestOnlyAnEntryWithoutUsageIsGivenUpAfterAnHour(t *testing.T) {
	for billable, want := range map[bool]int{false: 0, true: 1} {
		h := openSession(t, "a")
		h.close(Request{Billable: billable})
		h.wait(59 * time.Minute)
		equal(t, "outbox before", h.client.OutboxSize(), 1)
		h.wait(2 * time.Minute)
		equal(t, "outbox after", h.client.OutboxSize(), want)
	}
}

func TestAccountingRecordsAreSpooledAndOutlastATransientFailure(t *testing.T) {
	const outOfSpace diameter.Result = 4002
	h := newHarness(t, diameter.Rf, "a")
	for _, kind := range []diameter.RequestType{diameter.Initial, diameter.Update, diameter.Termination} {
		h.do(func(step *shard.Step) { h.client.Enqueue(step, &h.session, report(kind, uint32(kind))) })
	}

	startRecord := h.expectOne("a I0")
	equal(t, "record type", startRecord.AVPs().Uint32Or(avp.AccountingRecordType, 0), 2)
	h.answer(startRecord, success)
	h.answer(h.expectOne("a U1"), outOfSpace.Body())
	h.answer(h.expectAfter(50*time.Millisecond, "a U1 T")[0], diameter.UnknownSession.Body())
	h.answer(h.expectAfter(time.Second, "a U1 T")[0], success)
	h.answer(h.expectOne("a T2"), success)
	h.expectFinished()
}
