package shard

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type timerOwner struct {
	Timer
	at mobile.Time
}

func TestTimersFireInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var timers Timers[*timerOwner]
		owners := make([]timerOwner, 20)
		for range rapid.IntRange(0, 100).Draw(t, "changes") {
			owner := &owners[rapid.IntRange(0, len(owners)-1).Draw(t, "who")]
			owner.at = mobile.Time(rapid.IntRange(0, 30).Draw(t, "when"))
			timers.Set(owner, owner.at)
		}

		var want, got []mobile.Time
		for _, owner := range owners {
			if owner.at.Due(20) {
				want = append(want, owner.at)
			}
		}
		slices.Sort(want)
		for owner := range timers.Due(20) {
			got = append(got, owner.at)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("fired %v, want %v", got, want)
		}
	})
}

func TestOneCallOfDueYieldsABoundedNumber(t *testing.T) {
	var timers Timers[*timerOwner]
	for i := range wakeBatch + 1 {
		timers.Set(new(timerOwner), mobile.Time(i+1))
	}
	if fired := slices.Collect(timers.Due(1000)); len(fired) != wakeBatch || timers.Next() != wakeBatch+1 {
		t.Errorf("%d fired, and the next is at %d", len(fired), timers.Next())
	}
}
