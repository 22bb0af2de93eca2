package simnet

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// arrivals posts the numbers below 1000, and returns them as they arrive.
func arrivals(seed uint64, faults Faults) (numbers []int) {
	n := New(seed)
	n.Faults = faults
	for i := range 1000 {
		n.Post("a", "b", func() { numbers = append(numbers, i) })
	}
	n.Run(time.Minute)
	return numbers
}

func TestFaultsLoseRepeatAndReorder(t *testing.T) {
	if got := len(arrivals(1, Faults{Loss: 1})); got != 0 {
		t.Errorf("%d arrived of those that were all lost", got)
	}
	if got := len(arrivals(1, Faults{Repetition: 1})); got != 2000 {
		t.Errorf("%d arrived of 1000 that were all repeated", got)
	}
	if slices.IsSorted(arrivals(1, Faults{Delay: 0.5})) {
		t.Error("no delayed message was overtaken")
	}
	if got := arrivals(1, Faults{Delay: 0.5, InOrder: true}); len(got) != 1000 || !slices.IsSorted(got) {
		t.Error("messages on one connection overtook each other")
	}
}

func TestTheSeedDecidesEverything(t *testing.T) {
	faults := Faults{Loss: 0.1, Repetition: 0.1, Delay: 0.1}
	if !slices.Equal(arrivals(7, faults), arrivals(7, faults)) ||
		slices.Equal(arrivals(7, faults), arrivals(8, faults)) {
		t.Error("one seed gave two runs, or two seeds one")
	}
}

func TestACrashKeepsOnlyWhatWasCommitted(t *testing.T) {
	for step, want := range map[int]int{1: 1, 2: 0} { // before the commit of a deletion, and never
		n, boots := New(0), 0
		h := n.Add("a", func(*Host) { boots++ })
		key := store.Meta.Key(0, "k")
		if err := h.Store.Commit([]store.Write{{Key: key, Value: []byte{1}}}); err != nil {
			t.Fatal(err)
		}

		h.CrashAt = func(at int) bool { return at == step }
		h.Journal.Delete(key)
		n.Run(time.Second)
		if h.Keys(store.Meta) != want || boots != 1+want {
			t.Errorf("a crash at step %d left %d keys after %d boots", step, h.Keys(store.Meta), boots)
		}
	}
}
