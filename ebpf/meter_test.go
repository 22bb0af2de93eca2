package ebpf

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestQuotaStopsAtTheOctet(t *testing.T) {
	f := newFixture(t)
	f.session.Set(0, upTo(350))
	f.expectUp(200, "forwarded")
	f.expectDown(151, "no_credit")
	if !f.session.Read(0).Exhausted {
		t.Error("not starved")
	}
	f.expectDown(150, "forwarded")
	f.expectUp(28, "no_credit")
	renewed := upTo(400)
	renewed.Serial++
	if f.session.Set(0, renewed); f.session.Read(0).Exhausted {
		t.Error("starved under the new limits")
	}
	f.session.Seal(0)
	f.expectUp(28, "no_credit")
	f.expectCount(0, 200, 150)
}

func TestTerms(t *testing.T) {
	f := newFixture(t)
	limits := upTo(mobile.Unlimited)
	limits.Stop.Up = 100
	f.session.Set(0, limits)
	f.expectUp(101, "no_credit")
	f.expectUp(100, "forwarded")

	limits.TimeLeft = -time.Second
	f.session.Set(0, limits)
	f.expectDown(100, "no_credit")

	limits.TimeLeft, limits.Pool, limits.Weight = time.Hour, 2, 3
	f.session.Set(0, limits)
	f.session.SetPool(2, 400)
	f.expectUp(100, "no_credit") // the pool gets back what the direction's limit refuses
	f.expectDown(100, "forwarded")
	f.expectDown(34, "no_credit")
	f.expectDown(33, "forwarded")
	f.session.Seal(0)
	f.expectCount(0, 100, 133)
}

func TestBusyClockStopsInLongGaps(t *testing.T) {
	f := newFixture(t)
	limits := upTo(mobile.Unlimited)
	limits.IdleGap, limits.BusyLimit = 20*tick, 30*tick
	f.session.Set(0, limits)
	for _, outcome := range []string{"forwarded", "forwarded", "no_credit"} {
		f.expectUp(100, outcome)
		time.Sleep(40 * time.Millisecond)
	}
	if busy := f.session.Read(0).Busy; busy != 40*tick {
		t.Errorf("busy for %v, want two gaps of %v", busy, 20*tick)
	}
}

// race runs uplink and downlink on two processors at once, and meanwhile once more.
func (f *fixture) race(meanwhile func()) (forwarded mobile.Volume) {
	total := func() mobile.Volume {
		counts := must(f.plane.Counts())
		return mobile.Volume{Up: mobile.Octets(counts[0].Octets), Down: mobile.Octets(counts[len(counts)/2].Octets)}
	}
	before := total()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil || allowed.Count() < 2 {
		f.Fatalf("the race needs two processors: %v", err)
	}
	var runners sync.WaitGroup
	cpu := -1
	for ingress, frame := range map[uint32][]byte{f.AccessIndex: f.up(lab.Datagram(handset, remote, 97)), f.SGiIndex: lab.Frame(lab.Datagram(remote, handset, 61))} {
		var own unix.CPUSet
		for cpu++; !allowed.IsSet(cpu); {
			cpu++
		}
		own.Set(cpu)
		runners.Go(func() {
			if err := f.Gateway.Do(func() (err error) {
				err = unix.SchedSetaffinity(0, &own)
				for i := 0; i < 4000 && err == nil; i++ {
					_, _, err = lab.Run(f.plane.Program(), ingress, frame, 1)
				}
				return err
			}); err != nil {
				f.Error(err)
			}
		})
	}
	meanwhile()
	runners.Wait()
	return total().Less(before)
}

func TestTwoProcessorsNeverOvershoot(t *testing.T) {
	f := newFixture(t)
	for range 10 {
		f.attach()
		// The limit creeps up, so that the two meet at it again and again.
		var limit mobile.Octets
		f.session.Set(0, upTo(limit))
		forwarded := f.race(func() {
			for deadline := time.Now().Add(20 * time.Millisecond); time.Now().Before(deadline); {
				if counted := f.session.Read(0).Volume.Total(); counted > limit {
					t.Errorf("counted %d under a limit of %d", counted, limit)
				} else if limit-counted < 97 {
					limit += 120
					f.session.Set(0, upTo(limit))
				}
			}
		})
		if f.expectCount(0, forwarded.Up, forwarded.Down); forwarded.Total() > limit || forwarded.Total() == 0 {
			t.Fatalf("forwarded %+v under a limit of %d", forwarded, limit)
		}
	}
}

func TestNothingIsCountedAfterTheSeal(t *testing.T) {
	f := newFixture(t)
	for range 10 {
		f.attach()
		var final mobile.Volume
		if forwarded := f.race(func() {
			for f.session.Read(0).Volume.Total() < 50_000 {
				runtime.Gosched()
			}
			f.session.Seal(0)
			final = f.session.Read(0).Volume
		}); forwarded != final {
			t.Fatalf("forwarded %+v, sealed at %+v", forwarded, final)
		}
	}
}

func TestNothingIsForwardedAfterTheDeadline(t *testing.T) {
	f := newFixture(t)
	f.plane.ForwardUntil(time.Now().Add(300 * time.Millisecond))
	f.expectUp(100, "forwarded")
	time.Sleep(330 * time.Millisecond)
	f.expectUp(100, "fenced")
	f.expectDown(100, "fenced")
	f.plane.ForwardUntil(time.Now().Add(time.Minute))
	f.expectDown(100, "forwarded")
	f.plane.Fence()
	f.expectUp(100, "fenced")
	f.expectCount(0, 100, 100)
}
