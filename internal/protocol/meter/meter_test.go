package meter

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestBoundsAreCountedFromWhatWasUsed(t *testing.T) {
	grant := Bounds{Total: 100, Up: 40, Down: mobile.Unlimited}
	got := grant.After(mobile.Volume{Up: 1, Down: 2})
	if want := (Bounds{Total: 103, Up: 41, Down: mobile.Unlimited}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestEachBoundIsReachedAtItsValue(t *testing.T) {
	bounds := Bounds{Total: 100, Up: 60, Down: 70}
	for volume, want := range map[mobile.Volume]bool{
		{Up: 59, Down: 40}: false,
		{Up: 59, Down: 41}: true,
		{Up: 60}:           true,
		{Down: 69}:         false,
		{Down: 70}:         true,
	} {
		if bounds.ReachedBy(volume) != want {
			t.Errorf("%+v reaches them: %t", volume, !want)
		}
	}
}
