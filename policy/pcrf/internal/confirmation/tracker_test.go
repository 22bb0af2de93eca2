package confirmation

import (
	"reflect"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

var (
	succeeded    = pcc.Report{Name: "a", Status: pcc.Active}
	changeFailed = pcc.Report{Name: "a", Status: pcc.Active, Failure: pcc.ResourceAllocationFailure}
	removed      = pcc.Report{Name: "a", Status: pcc.Inactive, Failure: pcc.ResourceAllocationFailure}
)

// version returns the rule "a", whose precedence tells its versions apart.
func version(n uint32) pcc.Rules { return pcc.Rules{{Name: "a", Precedence: n}} }

func install(n uint32) pcc.Provision { return pcc.Provision{Install: version(n)} }

func TestWaitsForAReportOnEachRuleOfTheLastProvision(t *testing.T) {
	tracker := new(Tracker)
	tracker.Expect(pcc.Provision{Install: pcc.Rules{{Name: "a"}, {Name: "b"}}, Remove: []string{"c"}})

	for _, step := range []struct {
		report  pcc.Report
		waiting bool
	}{
		{report: succeeded, waiting: true},
		{report: pcc.Report{Name: "b", Status: pcc.TemporarilyInactive}, waiting: true},
		{report: pcc.Report{Name: "b", Status: pcc.Inactive}, waiting: false},
	} {
		tracker.Take(step.report, nil, nil)
		if tracker.Waiting() != step.waiting {
			t.Fatalf("after %+v, Waiting() = %v", step.report, !step.waiting)
		}
	}
}

func TestUnconfirmedRuleIsRemovedBeforeItsNextVersion(t *testing.T) {
	tracker := new(Tracker)
	tracker.Expect(install(1))
	if got := tracker.Prepare(install(2)).Remove; !slices.Equal(got, []string{"a"}) {
		t.Errorf("before the confirmation, %q are removed", got)
	}

	tracker.Take(succeeded, version(1), nil)
	if got := tracker.Prepare(install(2)).Remove; len(got) != 0 {
		t.Errorf("after the confirmation, %q are removed", got)
	}
}

func TestFailedChangeCountsOnlyIfItCanBeTheLatest(t *testing.T) {
	tracker := new(Tracker)
	tracker.Expect(install(1))
	if _, ignore := tracker.Take(changeFailed, version(1), version(2)); ignore {
		t.Error("the failure of the unconfirmed change is ignored")
	}
	if _, ignore := tracker.Take(changeFailed, version(1), version(2)); !ignore {
		t.Error("a failure that the RAA will repeat counts")
	}

	tracker.Expect(install(2))
	tracker.Expect(tracker.Prepare(install(3)))
	if _, ignore := tracker.Take(changeFailed, version(3), nil); !ignore {
		t.Error("the failure of a version that has been removed counts")
	}
}

func TestConfirmationRestoresWhatAnEarlierFailureRemoved(t *testing.T) {
	tracker := new(Tracker)
	tracker.Expect(install(1))
	tracker.Expect(tracker.Prepare(install(2)))

	tracker.Take(removed, version(2), nil) // about the first version, so the PCRF wrongly drops the second
	after, _ := tracker.Take(succeeded, nil, nil)

	if !reflect.DeepEqual(after, version(2)) {
		t.Errorf("got %+v, want the second version", after)
	}
}

func TestLateConfirmationDoesNotReviveWhatARAAHasFailed(t *testing.T) {
	tracker := new(Tracker)
	tracker.Expect(install(2))
	tracker.Take(removed, version(2), nil)
	tracker.DropFailed(nil, version(2))

	if after, _ := tracker.Take(succeeded, nil, nil); len(after) != 0 {
		t.Errorf("%+v is enforced", after)
	}
}

func TestNilTrackerChangesNothing(t *testing.T) {
	var tracker *Tracker
	tracker.Expect(install(1))
	tracker.DropFailed(nil, version(1))

	after, ignore := tracker.Take(changeFailed, version(1), version(2))
	if ignore || !reflect.DeepEqual(after, version(1)) {
		t.Errorf("Take gives %+v, %v", after, ignore)
	}
	if tracker.Waiting() || len(tracker.Prepare(install(2)).Remove) != 0 {
		t.Error("it has kept a provision")
	}
}
