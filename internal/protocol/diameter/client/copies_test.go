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

// lateWait is how long a request that is not repeated waits for its answer.
const lateWait = 4 * tx

func (h *harness) noteSettlement(_ *shard.Step, s *Settlement) {
	group := s.Request.Body.Find(avp.MSCC).Uint32Or(avp.RatingGroup, 0)
	text := fmt.Sprintf("%d: %d at %s", group, s.Result, s.Server)
	if s.InDoubt {
		text += ", in doubt"
	}
	h.settled = append(h.settled, text)
}

// expectSettled checks the settlements since it was last called, each as "rating group: result at server".
func (h *harness) expectSettled(want ...string) {
	h.t.Helper()
	equal(h.t, "settled", strings.Join(h.settled, "; "), strings.Join(want, "; "))
	h.settled = nil
}

// reportOut returns an open session, and its report for rating group 1 that has just left for "a".
func reportOut(t *testing.T, duplicates diameter.Duplicates, servers ...diameter.Host) (*harness, sentRequest) {
	h := openSession(t, append([]diameter.Host{"a"}, servers...)...)
	h.profile.Duplicates = duplicates
	h.sendRequest(report(diameter.Update, 1))
	return h, h.expectOne("a U1")
}

// groupsOf lists the rating groups of a request's MSCCs.
func groupsOf(request sentRequest) string {
	var groups []uint32
	for mscc := range request.AVPs().All(avp.MSCC) {
		groups = append(groups, mscc.Uint32Or(avp.RatingGroup, 0))
	}
	return fmt.Sprint(groups)
}

// withUnits appends an MSCC with such units for each rating group.
func withUnits(b *diameter.Builder, units *avp.Definition, groups ...uint32) diameter.AVPs {
	for _, group := range groups {
		b.Group(avp.MSCC, func() {
			b.Group(units, func() { b.Octets(avp.CCTotalOctets, 1000) })
			b.Uint32(avp.RatingGroup, group)
		})
	}
	return b.AVPs()
}

func TestOnASoundLinkAReportWaitsForItsLateAnswer(t *testing.T) {
	for _, duplicates := range []diameter.Duplicates{diameter.DuplicatesUnknown, diameter.DuplicatesDebited} {
		h, request := reportOut(t, duplicates)
		h.wait(lateWait - time.Millisecond)
		h.expect()
		equal(t, "timeouts", h.timeouts, 1)
		equal(t, "servers that the node is told of", fmt.Sprint(h.silent), "[a]")
		h.answer(request, success)
		h.expectSettled("1: 2001 at a")
	}
}

func TestAReportThatIsNeverAnsweredIsInDoubtAndTheSessionGoesOn(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesUnknown)
	h.expectAfter(lateWait)
	h.expectSettled("1: 0 at a, in doubt")

	h.sendRequest(report(diameter.Update, 2))
	h.answer(request, success)
	h.answer(h.expectOne("a U2"), success)
	h.expectSettled("2: 2001 at a")
}

func TestAfterATransportFailureTheProfileDecides(t *testing.T) {
	for name, fail := range map[string]func(*harness, sentRequest){
		"link lost": func(h *harness, r sentRequest) { h.answer(r, nil) },
		"3002":      func(h *harness, r sentRequest) { h.answer(r, diameter.UnableToDeliver.Body()) },
		"restart":   func(h *harness, _ sentRequest) { h.restart() },
	} {
		t.Run(name, func(t *testing.T) {
			h, request := reportOut(t, diameter.DuplicatesUnknown)
			fail(h, request)
			h.wait(minBackoff)
			second := h.expectOne("a U1 T")
			if name != "restart" {
				h.answer(request, nil) // which concerns the first copy
			}
			h.wait(tx)
			h.answer(second, diameter.RatingFailed.Body())
			h.expect()
			h.expectSettled("1: 5031 at a, in doubt")

			h, request = reportOut(t, diameter.DuplicatesDebited, "b")
			h.session.Failover = true
			h.down["a"] = true
			h.profile.Duplicates = diameter.DuplicatesUnknown // as until the link is back
			fail(h, request)
			h.wait(0)
			h.expect()
			h.expectSettled("1: 0 at a, in doubt")
		})
	}
}

func TestAStoredReportIsJudgedWhenItsLinkIsBack(t *testing.T) {
	h, _ := reportOut(t, diameter.DuplicatesUnknown)
	h.down["a"] = true
	h.restart()
	h.wait(time.Second)
	h.expectSettled()

	h.down["a"] = false
	h.profile.Duplicates = diameter.DuplicatesDebited
	h.wait(maxBackoff)
	h.expect()
	h.expectSettled("1: 0 at a, in doubt")
}

func TestAReportThatReachedNoServerIsAlwaysSentAgain(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesDebited)
	h.answer(request, diameter.TooBusy.Body())
	h.answer(h.expectAfter(minBackoff, "a U1 T")[0], diameter.RatingFailed.Body())
	h.expectSettled("1: 5031 at a")
}

func TestWhichRefusalsLeaveDoubt(t *testing.T) {
	h, _ := reportOut(t, diameter.DuplicatesDetected)
	h.answer(h.expectAfter(tx, "a U1 T")[0], diameter.RatingFailed.Body())
	h.expectSettled("1: 5031 at a")

	h, request := reportOut(t, diameter.DuplicatesDetected)
	h.answer(request, diameter.UnknownSession.Body())
	h.expectSettled() // the role reports it again

	h, request = reportOut(t, diameter.DuplicatesDetected)
	h.answerFrom("ocs", request, diameter.UnknownSession.Body())
	h.expectSettled("1: 5002 at a, in doubt")

	h, request = reportOut(t, diameter.DuplicatesDetected)
	h.answer(request, subscriber().AVPs()) // with no result
	h.expectSettled("1: 5012 at a, in doubt")
}

func TestASessionFailsOverWithoutTheUsageInDoubtAndTimesOutAtItsLastServer(t *testing.T) {
	h, _ := reportOut(t, diameter.DuplicatesUnknown, "b")
	h.session.Failover = true
	h.session.FailoverOnTimeout = true
	h.expectAfter(tx)
	h.expectSettled("1: 0 at a, in doubt")
	equal(t, "timeouts at the first", h.timeouts, 0)

	h.sendRequest(report(diameter.Update, 2))
	second := h.expectOne("b U2")
	h.expectAfter(tx)
	equal(t, "timeouts at the second", h.timeouts, 1)
	h.answer(second, success)
	h.expectSettled("2: 2001 at b")
}

func TestAClosedSessionIsTerminatedAlthoughItsReportsAreLost(t *testing.T) {
	h, _ := reportOut(t, diameter.DuplicatesUnknown)
	h.close(Request{Body: withUnits(subscriber(), avp.UsedServiceUnit, 2), Billable: true})
	h.expectAfter(lateWait, "a T2")
	last := h.expectAfter(lateWait, "a T3")[0]
	used := last.AVPs().Find(avp.MSCC).Find(avp.UsedServiceUnit)
	equal(t, "usage in the second termination", string(used.Find(avp.CCTotalOctets)), string(make([]byte, 8)))

	h.expectAfter(lateWait)
	h.expectSettled("1: 0 at a, in doubt", "2: 0 at a, in doubt")
	h.expectFinished()
}

func TestALostFirstRequestLeavesNoSessionOpen(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.profile.Duplicates = diameter.DuplicatesUnknown
	h.sendRequest(Request{Type: diameter.Initial, Body: withUnits(subscriber(), avp.RequestedServiceUnit, 1, 2)})
	first := h.expectOne("a I0")

	last := h.expectAfter(lateWait, "a T1")[0]
	equal(t, "Session-Id", last.SessionID(), first.SessionID())
	equal(t, "rating groups", groupsOf(last), "[1 2]")
	equal(t, "renewed", h.session.ID != first.SessionID() && !h.session.Open && h.session.Next == 0, true)
	h.answer(last, diameter.UnknownSession.Body())
	h.expectFinished()
}

func TestUsageIsNotStakedOnASessionThatMayNotExist(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.profile.Duplicates = diameter.DuplicatesUnknown
	h.close(report(diameter.Termination, 1))
	first := h.expectOne("a I0")

	sent := h.expectAfter(lateWait, "a T1", "a I0")
	equal(t, "Session-Id of the termination", sent[0].SessionID(), first.SessionID())
	equal(t, "its usage", groupsOf(sent[0]), "[]")
	h.answer(sent[0], success)
	h.answer(sent[1], success)
	h.answer(h.expectOne("a T1"), success)
	h.expectSettled("1: 2001 at a")
	h.expectFinished()
}

func TestALateGrantIsGivenBack(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a")
	h.send(diameter.Initial)
	first := h.expectOne("a I0")
	h.close(report(diameter.Termination, 2))

	h.answer(first, withUnits(new(diameter.Builder).Result(diameter.Success), avp.GrantedServiceUnit, 1, 2, 3, 3))
	equal(t, "rating groups", groupsOf(h.expectOne("a T1")), "[2 1 3]")
}

func TestAProfilesTimeoutReplacesTheShortOnesOfAFirstRequest(t *testing.T) {
	h := newHarness(t, diameter.Gy, "a", "b")
	h.profile.AnswerTimeout = 8 * time.Second
	h.send(diameter.Initial)
	h.expect("a I0")
	h.expectAfter(8*time.Second, "b I0", "a I0 T")
}

func TestAStoppingProcessSendsNothingAndTimesNothingOut(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesDebited)
	h.stopping = true
	h.wait(2 * tx)
	h.answer(request, success)
	h.sendRequest(report(diameter.Update, 2))
	h.expectAfter(2 * tx)
	equal(t, "timeouts", h.timeouts, 0)

	h.stopping = false
	h.restart()
	h.wait(0)
	h.answer(h.expectOne("a U2"), success)
	h.expectSettled("1: 2001 at a", "2: 2001 at a")
}

func TestARestoredRequestOutlivesAnErrorBeforeItsFirstWake(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesDetected)
	h.restart()
	h.answer(request, diameter.TooBusy.Body())
	h.wait(minBackoff)
	h.expect("a U1 T")
}

func TestOnlyWhatCanWaitIsHeldWhileItsServerIsBackedOff(t *testing.T) {
	h := openSession(t, "a")
	h.backedOff = map[diameter.Host]bool{"a": true}
	h.sendRequest(report(diameter.Update, 1))
	h.answer(h.expectOne("a U1"), success)
	h.close(report(diameter.Termination, 2))
	h.expectAfter(time.Minute)

	h.backedOff = nil
	h.wait(maxBackoff)
	h.expect("a T2")
}

func TestReportsThatAreLostOneAfterAnotherSlowDownAndTimeOut(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesDebited)
	for i, seconds := range []time.Duration{0, 1, 2, 4, 8, 16} {
		equal(t, "timeouts", h.timeouts, 0)
		h.answer(request, diameter.UnableToDeliver.Body())
		h.wait(0)
		h.expectSettled("1: 0 at a, in doubt")

		h.sendRequest(report(diameter.Update, 1))
		equal(t, "sent at once", len(h.sent) > 0, seconds == 0)
		h.wait(seconds * time.Second)
		request = h.expectOne(fmt.Sprint("a U", i+2))
	}
	equal(t, "timeouts in the end", h.timeouts, 1)
}

func TestAfterALostReportTheNextGoesToAnotherServer(t *testing.T) {
	h, request := reportOut(t, diameter.DuplicatesDebited, "b")
	h.session.Failover = true
	h.answer(request, diameter.UnableToDeliver.Body())
	h.wait(0)
	h.sendRequest(report(diameter.Update, 2))
	h.expect("b U2")
}

func TestAnUnrepeatableReportIsNotRiskedAtAServerThatIsBackedOff(t *testing.T) {
	h := openSession(t, "a", "b")
	h.profile.Duplicates = diameter.DuplicatesDebited
	h.session.Failover = true
	h.backedOff = map[diameter.Host]bool{"a": true}
	h.sendRequest(report(diameter.Update, 1))
	h.answer(h.expectAfter(minBackoff, "b U1")[0], success)
	h.expectSettled("1: 2001 at b")
}
