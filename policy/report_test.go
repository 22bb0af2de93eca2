package policy

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

func TestARuleWithoutCreditIsReportedAndStaysInForce(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1)), triggers(15, 16))
	for range 2 {
		f.session.SetCreditState(&f.session.Rules[0], true, diameter.CreditLimitReached, number(avp.FinalUnitAction, 0))
		f.settle()
		f.answer(diameter.Success)
	}
	f.expect("CCR-U event=15 a:TEMPORARILY_INACTIVE:final")
	f.expectRules("a/1")

	f.session.SetCreditState(&f.session.Rules[0], false, diameter.Success, nil)
	f.settle()
	f.expect("CCR-U event=16 a:ACTIVE")
}

func TestWithoutItsTriggerOnlyARefusalOfCreditIsReported(t *testing.T) {
	tests := []struct {
		triggers diameter.AVPs
		result   diameter.Result
		sent     []string
	}{
		{result: diameter.CreditLimitReached},
		{result: diameter.RatingFailed, sent: []string{"CCR-U a:TEMPORARILY_INACTIVE:23"}},
		{
			triggers: triggers(15, 46),
			result:   diameter.RatingFailed,
			sent:     []string{"CCR-U event=46 a:TEMPORARILY_INACTIVE:23"},
		},
	}
	for _, test := range tests {
		f := established(t, config.Standard, install(rule("a", 1)), test.triggers)
		f.session.SetCreditState(&f.session.Rules[0], true, test.result, nil)
		f.settle()
		f.expect(test.sent...)
	}
}

func TestOnlyTheLatestCreditStateIsReported(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1)), triggers(15, 16))
	f.session.SetCreditState(&f.session.Rules[0], true, diameter.CreditLimitReached, nil)
	f.session.SetCreditState(&f.session.Rules[0], false, diameter.Success, nil)
	f.settle()
	f.expect("CCR-U event=15 event=16 a:ACTIVE")
}

func all(*Rule) bool { return true }

func TestALostRuleIsReportedUnlessTheUpdateIsReplacingIt(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1), rule("b", 1)))
	f.push(install(rule("b", 2)))
	f.beginUpdate()
	f.session.DropRules(BearerRefused, all)
	f.settle()
	f.expect("RAA 2001", "CCR-U a:INACTIVE:10")
	f.expectRules("b/2")
}

func TestTheLossOfARuleIsNotReportedOnceItIsInstalledAgain(t *testing.T) {
	f := established(t, config.Standard, install(rule("a", 1)))
	f.session.DropRules(BearerRefused, all)
	f.push(install(rule("a", 2)))
	f.settle()
	f.expect("RAA 2001")
}

func TestThePCRFDoesNotHearOfLocalRules(t *testing.T) {
	f := established(t, config.Standard)
	f.session.SetCreditState(&f.session.Rules[0], true, diameter.RatingFailed, nil)
	f.session.DropRules(BearerRefused, all)
	f.settle()
	f.expect()
	f.expectRules("")
}

func TestARulesChargingMethodOverridesTheSessions(t *testing.T) {
	offlineOnly := slices.Concat(number(avp.Online, 0), number(avp.Offline, 1))
	tests := map[string]struct {
		session diameter.AVPs
		rule    Rule
		want    string // the rating group, online and offline
	}{
		"neither says":     {rule: Rule{Rated: true, Group: 5}, want: "5 true false"},
		"the session says": {session: offlineOnly, rule: Rule{Rated: true, Group: 5}, want: "5 false true"},
		"both say": {
			session: offlineOnly,
			rule:    Rule{Rated: true, Group: 5, Online: pcc.On, Offline: pcc.Off},
			want:    "5 true false",
		},
		"no rating group":          {want: "0 false false"},
		"online by the session":    {session: number(avp.Online, 1), want: "1 true false"},
		"online, but has no group": {rule: Rule{Online: pcc.On}, want: "1 true false"},
	}
	for name, test := range tests {
		f := established(t, config.Standard, test.session)
		if got := fmt.Sprint(f.session.ChargingOf(&test.rule)); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestOnlyAPCRFOfRelease9KnowsTheFailureOfAHandover(t *testing.T) {
	for features, want := range map[uint32]Failure{0b01: 10, 0b11: 13} {
		supported := group(avp.SupportedFeatures, number(avp.FeatureListID, 1), number(avp.FeatureList, features))
		if got := established(t, config.Standard, supported).session.HandoverFailure(); got != want {
			t.Errorf("with features %b it is %d", features, got)
		}
	}
}
