package policy

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestUnderTheStandardEachRuleHasItsOwnOutcome(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1), rule("c", 1)))
	f.push(
		remove(named("c"), named("never installed")),
		install(badRule("a"), badRule("b"), rule("d", 4), named("unknown"), text(avp.ChargingRuleBaseName, "base")),
	)
	f.settle()
	f.expect("RAA 5142 a:ACTIVE:12 b:INACTIVE:12 unknown:INACTIVE:1 base:INACTIVE:1")
	f.expectRules("a/1 d/4")
}

func TestRemovalsComeBeforeInstallationsWhateverTheirOrder(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1, text(avp.MonitoringKey, "key"))))
	f.push(install(rule("a", 2)), remove(named("a")))
	f.settle()
	f.expectRules("a/2")
	if key := f.session.Rules[0].MonitoringKey; key != "" {
		t.Errorf("the new rule has the old one's key %q", key)
	}
}

func TestARuleBaseComesAndGoesAsOne(t *testing.T) {
	base := text(avp.ChargingRuleBaseName, "free")
	f := established(t, config.Standard, install(rule("web", 1), base))
	f.expectRules("dns portal web/1")
	f.push(remove(base))
	f.settle()
	f.expectRules("web/1")
}

func TestAPushWhoseBearerIsRefused(t *testing.T) {
	tests := map[config.Procedure]struct {
		sent  []string
		rules string
	}{
		config.Standard:  {sent: []string{"RAA 2001", "CCR-U a:ACTIVE:10"}, rules: "a/1 b/2"},
		config.Handshake: {sent: []string{"RAA 5142 a:ACTIVE:10 b:INACTIVE:10"}, rules: "a/1"},
		config.Restate:   {sent: []string{"RAA 5142 a:ACTIVE:10:group1 b:INACTIVE:10"}, rules: "a/1"},
		config.Rebuild:   {sent: []string{"RAA 5142 a:INACTIVE:10 b:INACTIVE:10"}},
		config.Recreate:  {sent: []string{"RAA 5142 a:INACTIVE:10 b:INACTIVE:10"}},
	}
	for procedure, test := range tests {
		t.Run(fmt.Sprint(procedure), func(t *testing.T) {
			f := established(t, procedure, install(rule("a", 1)))
			f.push(install(rule("a", 2), rule("b", 2)))
			f.beginUpdate()
			f.expectRules("a/1")
			if target, _ := f.session.Target(f.env); len(target) != 2 {
				t.Errorf("the target is %+v", target)
			}

			f.refuseBearer("a")
			f.settle()
			f.expect(test.sent...)
			f.expectRules(test.rules)
		})
	}
}

func TestOnlyTheHandshakeConfirmsAPullUnasked(t *testing.T) {
	confirmations := map[config.Procedure][]string{config.Standard: nil, config.Handshake: {"CCR-U event=22"}}
	for procedure, want := range confirmations {
		f := established(t, procedure, triggers(2))
		f.session.AccessChanged(mobile.RATChanged)
		f.settle()
		f.expect("CCR-U event=2")

		f.answer(diameter.Success, install(rule("a", 1)))
		f.settle()
		f.expect(want...)

		f.answer(diameter.Success) // which closes the exchange
		f.settle()
		f.expect()
	}
}

func TestNoRequestLeavesDuringAnUpdate(t *testing.T) {
	f := established(t, config.Standard, triggers(2))
	f.push(install(rule("a", 1), notify))
	f.beginUpdate()
	f.session.AccessChanged(mobile.RATChanged)
	f.do(f.session.SendReports)
	f.expect("RAA 2001")

	f.settle()
	f.expect("CCR-U event=2 event=22 a:ACTIVE")
}

func TestOnlyTheRulesBeyondALimitFail(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1)))
	f.fits = func(rules []Rule, _ SessionQoS) Failure {
		if len(rules) > 2 {
			return TooManyBearers
		}
		return 0
	}
	f.push(install(rule("b", 1), rule("c", 1), rule("a", 2)))
	f.settle()
	f.expect("RAA 5142 c:INACTIVE:6")
	f.expectRules("a/2 b/1")
}

func TestASessionHas64RulesAtMost(t *testing.T) {
	var rules []diameter.AVPs
	for i := range 64 {
		rules = append(rules, rule(fmt.Sprint(i), 1))
	}
	f := established(t, config.Standard, install(rules...))
	f.push(install(rule("extra", 1)))
	f.settle()
	f.expect("RAA 5142 extra:INACTIVE:5")
}

func TestAFailedChangeOfQoSIsReportedWithTheQoSThatStays(t *testing.T) {
	release8 := group(avp.SupportedFeatures, number(avp.FeatureListID, 1), number(avp.FeatureList, 1))
	const retained = "event=29 event=34 ambr=1000 qci=9"
	tests := map[string]struct {
		procedure config.Procedure
		features  diameter.AVPs
		sent      []string
	}{
		"standard":  {procedure: config.Standard, sent: []string{"RAA 2001", "CCR-U " + retained}},
		"Release 8": {procedure: config.Standard, features: release8, sent: []string{"RAA 2001"}},
		"atomic":    {procedure: config.Handshake, sent: []string{"RAA 5012 " + retained}},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			f := established(t, test.procedure, test.features)
			f.push(ambr(5000), defaultBearer(6))
			f.beginUpdate()
			if !f.session.FailSessionQoS(f.env) || f.session.FailSessionQoS(f.env) {
				t.Error("the change does not fail exactly once")
			}
			f.settle()
			f.expect(test.sent...)
		})
	}
}

func TestADefaultBearerThatTheRulesDoNotFitFailsAlone(t *testing.T) {
	f := established(t, config.Standard)
	f.fits = func(_ []Rule, qos SessionQoS) Failure {
		if qos.Class.QCI != 9 {
			return TooManyBearers
		}
		return 0
	}
	f.push(ambr(5000), defaultBearer(6))
	f.beginUpdate()
	f.do(func(env Env) {
		if changes := f.session.Commit(env); changes != mobile.AMBRChanged {
			t.Errorf("the changes are %b", changes)
		}
	})
	f.settle()
	f.expect("RAA 2001", "CCR-U event=34 ambr=5000 qci=9")
}

func TestARuleFollowsItsOwnTimes(t *testing.T) {
	f := established(t, config.Standard, install(rule("web", 1)))
	start := f.now.Add(time.Minute)
	f.push(install(
		rule("night", 2),
		instant(avp.RuleActivationTime, start),
		instant(avp.RuleDeactivationTime, start.Add(time.Minute)),
	))
	f.settle()
	f.expectRules("web/1")
	if got := f.session.NextWake(f.now); got != start {
		t.Errorf("the session wakes at %d, want %d", got, start)
	}

	f.wait(time.Minute)
	f.expectRules("night/2 web/1")

	// Its name alone gives it a new time.
	f.push(install(named("night"), instant(avp.RuleDeactivationTime, start.Add(time.Hour))))
	f.wait(time.Minute)
	f.expectRules("night/2 web/1")

	f.wait(time.Hour)
	if f.session.Rules.Find("night") != nil {
		t.Error("the rule is still installed")
	}
	f.expect("RAA 2001", "RAA 2001")
}

func TestARuleThatFailsAtItsActivationTimeIsRemoved(t *testing.T) {
	f := established(t, config.Standard, install(rule("web", 1)))
	f.push(install(rule("night", 2), instant(avp.RuleActivationTime, f.now.Add(time.Minute))))
	f.settle()

	f.now = f.now.Add(time.Minute)
	f.beginUpdate()
	f.refuseBearer("night")
	f.settle()
	f.expect("RAA 2001", "CCR-U night:INACTIVE:10")
}
