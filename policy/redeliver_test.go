package policy

import (
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// refuse has the PCRF answer the last request with an error.
func (f *fixture) refuse() {
	f.answer(diameter.UnableToComply)
	f.settle()
}

// refuseFor refuses every request for a time, and counts them.
func (f *fixture) refuseFor(d time.Duration, eachSecond mobile.Octets) (requests int) {
	for range d / time.Second {
		if f.session.Gx.Pending != nil {
			requests++
			f.refuse()
		}
		f.counters[0].Up += eachSecond
		f.wait(time.Second)
	}
	f.sent = nil
	return requests
}

func TestRefusedUsageIsReportedAgainAndMonitoringGoesOn(t *testing.T) {
	f := monitored(t)
	f.count(1000)
	f.refuse()
	f.count(2000)
	f.expect("CCR-U event=33 k=1000")

	f.restart()
	if got := f.session.NextWake(f.now); got != f.now.Add(time.Second) || !f.session.IsIdle() {
		t.Errorf("it wakes at %v, and idle is %v", got, f.session.IsIdle())
	}
	f.wait(time.Second)
	f.answer(diameter.Success, monitoring("k", threshold(500)))
	f.settle()
	f.count(500)
	f.expect("CCR-U event=33 k=3000", "CCR-U event=33 k=500")
}

func TestUsageThatIsAlwaysRefusedMakesNoStormAndEndsInTheTermination(t *testing.T) {
	f := monitored(t)
	f.count(1000)
	if got := f.refuseFor(time.Hour, 1000); got != 15 {
		t.Errorf("%d requests in an hour", got)
	}
	f.close()
	f.expect("CCR-T k=3601000")
}

func TestTheRefusedUsageOfARemovedRuleWaitsForThePauseToo(t *testing.T) {
	f := monitored(t)
	f.count(400)
	f.push(remove(named("video")))
	f.settle()
	f.refuse()
	f.expect("RAA 2001", "CCR-U event=33 k=400")
	f.wait(time.Second)
	f.expect("CCR-U event=33 k=400")
}

func TestRefusedRuleReportsAreRepeatedAFewTimesAndThenWait(t *testing.T) {
	const ratChange = 2
	f := established(t, config.Standard, install(rule("a", 1)), triggers(ratChange))
	f.session.DropRules(BearerRefused, func(*Rule) bool { return true })
	f.settle()
	if got := f.refuseFor(time.Hour, 0); got != 1+maxRetries {
		t.Errorf("%d requests in an hour", got)
	}

	f.session.AccessChanged(mobile.RATChanged)
	f.settle()
	f.answer(diameter.Success)
	f.session.AccessChanged(mobile.RATChanged)
	f.settle()
	f.expect("CCR-U event=2 a:INACTIVE:10", "CCR-U event=2")
}

func TestARefusedReportIsNotRepeatedOnceItsRuleIsInstalledAgain(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1), rule("b", 1)))
	f.session.DropRules(BearerRefused, func(*Rule) bool { return true })
	f.settle()
	f.push(install(rule("a", 2)))
	f.settle()
	f.refuse()
	f.wait(time.Second)
	f.expect("CCR-U a:INACTIVE:10 b:INACTIVE:10", "RAA 2001", "CCR-U b:INACTIVE:10")
}

func TestTheUsageOfALostSessionGoesToTheNext(t *testing.T) {
	for name, decision := range map[string]diameter.AVPs{
		"which monitors the key": monitoring("k", threshold(5000)),
		"which does not":         nil,
	} {
		t.Run(name, func(t *testing.T) {
			f := monitored(t)
			f.count(1000)
			f.answer(diameter.UnknownSession)
			f.count(200)
			f.answer(diameter.Success, install(rule("video", 1, text(avp.MonitoringKey, "k"))), decision)
			f.wait(time.Second)
			f.expect("CCR-U event=33 k=1000", initialRequest, "CCR-U event=33 k=1200")
		})
	}
}

func TestAPCRFThatLosesEverySessionIsAskedAtGrowingIntervals(t *testing.T) {
	f := established(t, config.Standard)
	f.session.Audit()
	f.settle()

	requests := 0
	for range 60 {
		for ; f.session.Gx.Pending != nil && requests < 100; requests++ {
			if f.session.Gx.Pending.Type == diameter.Initial {
				f.answer(diameter.Success, install(badRule("bad")))
			} else {
				f.answer(diameter.UnknownSession)
			}
			f.settle()
		}
		f.wait(time.Second)
	}
	if requests != 12 {
		t.Errorf("%d requests in a minute", requests)
	}
}

func TestAnAuditChangesNothingIfThePCRFHasTheSession(t *testing.T) {
	f := monitored(t)
	f.count(400)
	f.session.Audit()
	f.settle()
	f.answer(diameter.Success)
	f.settle()
	f.count(600)
	f.expect("CCR-U", "CCR-U event=33 k=1000")
	f.expectRules("video/1 web/1")
}
