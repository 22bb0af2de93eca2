package media

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

const firstRule = "rx:ab:1:1"

func (s *rxSession) Subscribes(action Action) bool { return slices.Contains(s.actions, action) }

func (s *rxSession) Notify(action Action, id FlowID) {
	if s.Subscribes(action) {
		s.told = append(s.told, fmt.Sprintf("%d for %d.%d", action, id.Component, id.Flow))
	}
}

func (s *rxSession) Abort(AbortCause) { s.told = append(s.told, "abort") }

// expect checks what the AF has been told since the last call.
func (s *rxSession) expect(t *testing.T, want ...string) {
	t.Helper()
	if !slices.Equal(s.told, want) {
		t.Fatalf("the AF was told %q, want %q", s.told, want)
	}
	s.told = nil
}

// twoFlows returns a session and its rules, which are not yet confirmed.
func twoFlows(t *testing.T, actions ...Action) (*rxSession, pcc.Rules) {
	s := &rxSession{actions: actions}
	return s, s.accept(t, componentAVP(1, audio, flowAVP(1, uplink), flowAVP(2, uplink)))
}

func failure(name string, status pcc.Status) pcc.Report {
	return pcc.Report{Name: name, Status: status, Failure: pcc.ResourceAllocationFailure}
}

func TestEachVersionOfARuleIsConfirmedOnce(t *testing.T) {
	s, old := twoFlows(t, SuccessfulAllocation)
	s.streams.Confirm(old[:1], s)
	s.expect(t, "8 for 1.1")
	s.streams.Confirm(old, s)
	s.expect(t, "8 for 1.2")

	changed := s.accept(t, componentAVP(1, flowAVP(2, downlink)))
	s.streams.Confirm(old, s)
	s.expect(t)
	s.streams.Confirm(changed, s)
	s.expect(t, "8 for 1.2")
}

func TestLackOfCreditIsALossOfBearerUnlessTheAFSubscribesToIt(t *testing.T) {
	for want, actions := range map[string][]Action{
		"7 for 1.1": {LossOfBearer, RecoveryOfBearer, OutOfCredit},
		"2 for 1.1": {LossOfBearer, RecoveryOfBearer},
	} {
		s, rules := twoFlows(t, actions...)

		s.streams.Report(pcc.Report{Name: firstRule, Status: pcc.TemporarilyInactive}, rules, s)
		s.expect(t, want)

		s.streams.Report(pcc.Report{Name: firstRule, Status: pcc.Active}, rules, s)
		s.streams.Report(pcc.Report{Name: firstRule, Status: pcc.Active}, rules, s)
		s.expect(t, "3 for 1.1")
	}
}

func TestFailedChangeKeepsTheOldVersion(t *testing.T) {
	s, old := twoFlows(t, FailedAllocation)
	s.accept(t, componentAVP(1, flowAVP(1, downlink)))

	s.streams.Report(failure(firstRule, pcc.Active), old, s)

	s.expect(t, "9 for 1.1")
	if got := s.streams.AddTo(nil); !reflect.DeepEqual(got, old) {
		t.Errorf("the rules are %+v", got)
	}
}

func TestRuleThatNeverCameIsAFailedAllocation(t *testing.T) {
	s, rules := twoFlows(t, ReleaseOfBearer, FailedAllocation)

	s.streams.Report(failure(firstRule, pcc.Inactive), rules[1:], s)

	s.expect(t, "9 for 1.1")
	if got := names(s.streams.AddTo(nil)); got != "rx:ab:1:2" {
		t.Errorf("the rules are %q", got)
	}
}

func TestLossOfTheLastRuleAbortsTheSession(t *testing.T) {
	s, rules := twoFlows(t, ReleaseOfBearer, FailedAllocation)
	s.streams.Confirm(rules, s)

	s.streams.Report(failure("web", pcc.Inactive), rules, s)
	s.streams.Report(failure(firstRule, pcc.Inactive), rules[1:], s)
	s.streams.Report(failure("rx:ab:1:2", pcc.Inactive), nil, s)

	s.expect(t, "4 for 1.1", "abort")
}

func TestWithoutStreamsLeavesItsArgumentAlone(t *testing.T) {
	s, _ := twoFlows(t)
	rules := s.streams.AddTo(pcc.Rules{pcc.Default()})

	if got := names(WithoutStreams(rules)); got != "default" {
		t.Errorf("got %q", got)
	}
	if got := names(rules); got != "rx:ab:1:1 rx:ab:1:2 default" {
		t.Errorf("the argument has become %q", got)
	}
}
