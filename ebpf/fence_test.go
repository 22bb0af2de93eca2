package ebpf

import (
	"testing"
	"time"
)

func TestNothingIsForwardedAfterTheDeadline(t *testing.T) {
	onEachPlane(t, func(f *fixture) {
		f.plane.ForwardUntil(time.Now().Add(300 * time.Millisecond))
		f.expectUp(100, "forwarded")
		f.sleep(330 * time.Millisecond)
		f.expectUp(100, "fenced")
		f.expectDown(100, "fenced")

		f.plane.ForwardUntil(time.Now().Add(time.Minute))
		f.expectDown(100, "forwarded")
		f.plane.Fence()
		f.expectUp(100, "fenced")
		f.expectCount(0, 100, 100)
		if !f.plane.IsFenced() {
			f.Error("it does not say that it is fenced")
		}

		f.plane.ForwardAlways()
		f.expectUp(100, "forwarded")
	})
}
