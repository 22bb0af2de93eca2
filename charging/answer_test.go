package charging_test

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// describeOCS gives the local OCS a profile.
func (g *gateway) describeOCS(profile diameter.Profile) {
	g.network.Profiles[g.ocs.host.Identity().Host] = &profile
}

// redirectingRefusal is a refusal of the whole session, for a minute.
func redirectingRefusal(result diameter.Result) diameter.AVPs {
	page := group(avp.RedirectServer, text(avp.RedirectServerAddress, "http://top.example/"))
	return slices.Concat(result.Body(), finalUnits(redirect, page), number(avp.ValidityTime, 60))
}

func TestAGrantAtTheCommandLevelIsSpentOnce(t *testing.T) {
	g := newGateway(t, "charging: {threshold_percent: 0}")
	g.ocs.script(success(octets(10_000)), success(octets(4000)))
	g.attach(video, web)

	g.send(video, 2, 2)
	g.send(web, 20, 8)
	g.ocs.expect("CCR-I [1 asks] [2 asks]", "CCR-U [1 used 8000 POOL_EXHAUSTED asks] [2 used 2000 POOL_EXHAUSTED asks]")
	g.send(video, 20, 4)
}

func TestANewRatingGroupDoesNotGetAGrantAtTheCommandLevelBesideTheOldOne(t *testing.T) {
	g := newGateway(t, "charging: {threshold_percent: 0}")
	g.ocs.script(success(octets(10_000)), success(octets(9000)), success())
	g.attach(web)
	g.send(web, 1, 1)
	g.replaceRules(web, video)
	g.ocs.expect("CCR-I [1 asks]", "CCR-U [1 used 1000 OTHER_QUOTA_TYPE asks] [2 asks]")

	g.send(video, 20, 9)
	g.send(web, 1, 0)
}

func TestFinalUnitsAtTheCommandLevelEndEveryRatingGroup(t *testing.T) {
	g := newGateway(t)
	g.ocs.script(success(octets(10_000), finalUnits(terminate)))
	g.attach(video, web)
	g.send(web, 20, 10)
	g.send(video, 1, 0)

	g.ocs.expect("CCR-I [1 asks] [2 asks]", "CCR-U [1 used 10000 FINAL] [2 used 0 FINAL]")
	equal(t, "the other group", g.session.CreditState(video).Terminated, true)
}

func TestAnIndicationAtTheCommandLevelMakesTheGrantsBesideItFinal(t *testing.T) {
	g := newGateway(t)
	g.ocs.script(success(finalUnits(restrictAccess), mscc(1, octets(5000))))
	g.attach(web)
	g.send(web, 8, 5)
	g.ocs.expect("CCR-I [1 asks]", "CCR-U [1 used 5000 FINAL]")
	equal(t, "refusal", g.refusal(web), meter.Restrict)
}

func TestARedirectingRefusalAdmitsTheSubscriberAndAsksAgainInANewSession(t *testing.T) {
	for _, result := range []diameter.Result{diameter.CreditLimitReached, diameter.EndUserServiceDenied} {
		g := newGateway(t)
		g.ocs.script(redirectingRefusal(result))
		g.attach(web)
		refused := g.ocs.last().SessionID()
		equal(t, "the end of the session", g.session.ReleaseCause, 0)
		equal(t, "waiting", g.session.AwaitsCredit(), false)
		equal(t, "refusal", g.refusal(web), meter.Restrict)
		g.send(web, 1, 0)

		g.wait(59 * time.Second)
		g.ocs.expect("CCR-I [1 asks]")
		g.wait(time.Second)
		g.ocs.expect("CCR-I [1 asks]")
		equal(t, "the same Session-Id", g.ocs.last().SessionID() == refused, false)
		g.send(web, 1, 1)
	}
}

func TestARARAfterARefusedFirstRequestIsAnsweredInItsSession(t *testing.T) {
	g := newGateway(t, "charging: {first_use: true}")
	g.ocs.script(redirectingRefusal(diameter.CreditLimitReached))
	g.attach(web)
	equal(t, "refusal", g.refusal(web), meter.Restrict)

	equal(t, "RAA", g.push(g.ocs, diameter.ReAuth), diameter.LimitedSuccess)
	g.ocs.expect("CCR-I", "CCR-U [1 FORCED_REAUTHORISATION asks]")
	g.send(web, 1, 1)
}

func TestARedirectingRefusalStopsTheRatingGroupsThatDidNotAskToo(t *testing.T) {
	g := newGateway(t)
	g.attach(video, web)
	g.send(video, 2, 2)
	g.ocs.script(redirectingRefusal(diameter.CreditLimitReached), redirectingRefusal(diameter.CreditLimitReached))
	g.send(web, 8, 8)

	g.send(video, 1, 0)
	equal(t, "refusal", g.refusal(video), meter.Restrict)
	g.ocs.expect("CCR-I [1 asks] [2 asks]", "CCR-U [1 used 8000 THRESHOLD asks]", "CCR-U [2 used 2000 FINAL]")
}

func TestASessionThatEndedWithItsRefusalIsOpenedAgain(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(octets(10_000))
	g.ocs.script(redirectingRefusal(diameter.CreditLimitReached), diameter.UnknownSession.Body())
	g.send(web, 8, 8)
	g.wait(time.Minute + roundTrips)

	g.ocs.expect("CCR-U [1 used 8000 THRESHOLD asks]", "CCR-U [1 VALIDITY_TIME asks]", "CCR-I [1 asks]")
	equal(t, "the end of the session", g.session.ReleaseCause, 0)
	g.send(web, 1, 1)
}

func TestARefusedRatingGroupAsksAgainOnlyWhileItsTrafficGoesOn(t *testing.T) {
	inMSCC := success(mscc(1, diameter.CreditLimitReached.Body()))
	for _, refusal := range []diameter.AVPs{inMSCC, diameter.CreditLimitReached.Body()} {
		g := newGateway(t)
		g.describeOCS(diameter.Profile{RetryRefusedAfter: time.Minute})
		g.attach(video, web)
		g.ocs.script(refusal, refusal)
		g.send(web, 8, 8)
		g.send(web, 1, 0)
		g.send(video, 1, 1)
		g.wait(59 * time.Second)
		g.ocs.expect("CCR-I [1 asks] [2 asks]", "CCR-U [1 used 8000 THRESHOLD asks]")

		g.wait(time.Hour)
		g.ocs.expect("CCR-U [1 asks]")
		equal(t, "the end of the session", g.session.ReleaseCause, 0)

		g.send(web, 1, 0)
		g.ocs.expect("CCR-U [1 asks]")
		g.send(web, 1, 1)
	}
}

func TestFinalUnitsDoNotEndASessionThatWillAskAgain(t *testing.T) {
	g := newGateway(t)
	g.describeOCS(diameter.Profile{RetryRefusedAfter: time.Minute})
	g.attachGranted(octets(2000), finalUnits(terminate))
	g.wait(2 * time.Minute)
	g.send(web, 4, 2)
	g.ocs.expect("CCR-U [1 used 2000 FINAL]")
	equal(t, "terminated", g.session.CreditState(web).Terminated, false)

	g.wait(time.Minute)
	g.ocs.expect("CCR-U [1 asks]")
	g.send(web, 1, 1)
}

func TestAProfileSaysWhatAResultDoes(t *testing.T) {
	const code diameter.Result = 4999
	for action, want := range map[diameter.ResultAction]struct {
		state string
		cause charging.ReleaseCause
	}{
		diameter.Block:     {state: "blocked"},
		diameter.Free:      {state: "free"},
		diameter.Terminate: {cause: charging.Denied},
		diameter.Failure:   {cause: charging.Unreachable},
	} {
		for _, answer := range []diameter.AVPs{code.Body(), success(mscc(1, code.Body()))} {
			g := newGateway(t)
			g.describeOCS(
				diameter.Profile{Results: map[diameter.Result]diameter.ResultHandling{code: {Action: action}}},
			)
			g.ocs.script(answer)
			g.attach(web)

			equal(t, string(action), g.session.ReleaseCause, want.cause)
			if want.cause == 0 {
				equal(t, string(action), g.quota(web).State, want.state)
				g.wait(time.Hour)
				g.ocs.expect("CCR-I [1 asks]")
			}
		}
	}
}

func TestAProfileNamesTheUnitsToRequest(t *testing.T) {
	g := newGateway(t, "charging: {requested: 50kB}")
	g.describeOCS(diameter.Profile{RequestedOctets: 70_000, RequestedTime: time.Minute})
	g.attach(web)
	g.send(web, 8, 8)

	g.ocs.expect("CCR-I [1 asks 70000]", "CCR-U [1 used 8000 THRESHOLD asks 70000]")
	requested := g.ocs.last().AVPs().Find(avp.MSCC).Find(avp.RequestedServiceUnit)
	equal(t, "time", requested.Seconds(avp.CCTime), time.Minute)
}

func TestAGrantThatComesAfterItsRuleHasGoneIsGivenBack(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(octets(10_000))
	g.step(func(env charging.Env) { g.session.AllocateBuckets(env, []charging.RuleCharging{web, video}) })
	g.replaceRules(web)
	g.ocs.expect("CCR-U [2 asks]", "CCR-U [2 used 0 FINAL]")
}

func TestAPoolsThresholdIsReportedOnce(t *testing.T) {
	g := newGateway(t)
	g.attachPooled()
	g.ocs.script(success(mscc(1, octets(10_000), inPool(9, 1)), mscc(2, octets(10_000), inPool(9, 3))))
	g.send(video, 11, 11)
	g.ocs.expect("CCR-U [1 used 0 THRESHOLD asks] [2 used 11000 THRESHOLD asks]")
}

// keepSending offers a packet each way every tenth of a second, and returns how many pass.
func (g *gateway) keepSending(rule charging.RuleCharging, d time.Duration) (delivered int) {
	for range d / (100 * time.Millisecond) {
		delivered += g.burst(rule, mobile.Volume{Down: packetSize}, 1)
		delivered += g.burst(rule, mobile.Volume{Up: packetSize}, 1)
		g.wait(100 * time.Millisecond)
	}
	return delivered
}

// alwaysAnswer scripts more answers than a test has requests.
func (s *scriptedServer) alwaysAnswer(answer diameter.AVPs) {
	s.answers = slices.Repeat([]diameter.AVPs{answer}, 10_000)
}

func TestAUselessAnswerIsAskedAboutLessAndLessOften(t *testing.T) {
	for name, answer := range map[string]diameter.AVPs{
		"no MSCC":         success(),
		"no units":        success(mscc(1)),
		"no octets":       success(mscc(1, octets(0))),
		"no seconds":      success(mscc(1, seconds(0))),
		"no input":        success(mscc(1, group(avp.GrantedServiceUnit, number64(avp.CCInputOctets, 0)))),
		"too few octets":  success(mscc(1, octets(10))),
		"held a second":   success(mscc(1, octets(10), number(avp.QuotaHoldingTime, 1))),
		"for the command": success(octets(0)),
	} {
		g := newGateway(t)
		g.ocs.alwaysAnswer(answer)
		g.attach(web)
		equal(t, name+": delivered", g.keepSending(web, 200*time.Second), 0)
		// The pauses are of 1, 2, 4, 8, 16, 32, 60 and 60 seconds.
		equal(t, name+": requests", len(g.ocs.requests), 1+8)

		g.wait(time.Hour)
		if len(g.ocs.requests) > 1+8+2 {
			t.Errorf("%s: %d requests, although the traffic has stopped", name, len(g.ocs.requests))
		}
	}
}

func TestThePauseIsShortAgainAfterAUsefulGrant(t *testing.T) {
	g := newGateway(t, "charging: {threshold_percent: 0}")
	g.ocs.script(success(), success(), success(), success(mscc(1, octets(2000))), success())
	g.attach(web)
	equal(t, "delivered by the first grant", g.keepSending(web, 8*time.Second), 2)
	equal(t, "delivered a second later", g.keepSending(web, 500*time.Millisecond) > 0, true)
}

func TestADirectionWithNothingDoesNotCauseARequestForEachPacket(t *testing.T) {
	g := newGateway(t)
	downOnly := group(avp.GrantedServiceUnit, number64(avp.CCInputOctets, 0), number64(avp.CCOutputOctets, 1e6))
	g.ocs.alwaysAnswer(success(mscc(1, downOnly)))
	g.attach(web)
	equal(t, "delivered", g.keepSending(web, 10*time.Second), 100)
	equal(t, "requests", len(g.ocs.requests), 1+3)
}

func TestAnOCSThatKeepsAnsweringErrorsIsAskedLessAndLessOften(t *testing.T) {
	g := newGateway(t, "charging: {failure_handling: continue}")
	g.attachGranted(octets(10_000))
	g.ocs.alwaysAnswer(diameter.UnableToComply.Body())
	g.send(web, 8, 8)
	g.keepSending(web, 200*time.Second)
	// The pauses are of 5, 10, 20, 40, 60 and 60 seconds.
	equal(t, "requests", len(g.ocs.requests), 2+6)

	g.ocs.answers = nil
	g.wait(time.Minute)
	equal(t, "state", g.quota(web).State, "granted")
}

func TestAnOutageThatAFinalReportBeganEnds(t *testing.T) {
	g := newGateway(t, "charging: {failure_handling: continue}")
	g.attach(video, web)
	g.ocs.script(diameter.UnableToComply.Body())
	g.replaceRules(web)
	equal(t, "state", g.quota(web).State, "overdrawn")

	g.wait(5*time.Second + roundTrips)
	equal(t, "state", g.quota(web).State, "granted")
}
