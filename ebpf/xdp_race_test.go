//go:build !noroot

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

func (f *hostFixture) twoCPUs() []int {
	var allowed unix.CPUSet
	f.check(unix.SchedGetaffinity(0, &allowed))
	if allowed.Count() < 2 {
		f.Fatal("the race needs two CPUs")
	}
	var cpus []int
	for cpu := 0; len(cpus) < 2; cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// repeatOn runs a frame through the program many times on one CPU.
func (f *hostFixture) repeatOn(cpu int, ingress uint32, frame []byte) {
	var only unix.CPUSet
	only.Set(cpu)
	err := f.Gateway.Do(func() error {
		err := unix.SchedSetaffinity(0, &only)
		for i := 0; i < 4000 && err == nil; i++ {
			_, _, err = lab.Run(f.plane.Program(), ingress, frame, 1)
		}
		return err
	})
	if err != nil {
		f.Error(err)
	}
}

func (f *hostFixture) forwardedInAll() mobile.Volume {
	octets := map[string]mobile.Octets{}
	for _, count := range must(f.plane.Counts()) {
		octets[count.Direction] += mobile.Octets(count.Octets)
	}
	return mobile.Volume{Up: octets["uplink"], Down: octets["downlink"]}
}

// race runs uplink and downlink on two CPUs at once, and a function beside them. It returns what was forwarded.
func (f *hostFixture) race(meanwhile func()) mobile.Volume {
	before := f.forwardedInAll()
	cpus := f.twoCPUs()

	var runners sync.WaitGroup
	runners.Go(func() { f.repeatOn(cpus[0], f.AccessIndex, f.tunnelled(lab.Datagram(ue, remote, 97))) })
	runners.Go(func() { f.repeatOn(cpus[1], f.SGiIndex, lab.Frame(lab.Datagram(remote, ue, 61))) })
	meanwhile()
	runners.Wait()
	return f.forwardedInAll().Less(before)
}

func TestTwoCPUsNeverOvershoot(t *testing.T) {
	f := newHostFixture(t)
	for range 10 {
		f.openSession()
		var limit mobile.Octets
		f.session.Set(0, upTo(limit))

		// The limit creeps up, so that the two meet at it again and again.
		forwarded := f.race(func() {
			deadline := time.Now().Add(20 * time.Millisecond)
			for time.Now().Before(deadline) {
				counted := f.session.Read(0).Volume.Total()
				if counted > limit {
					t.Errorf("counted %d under a limit of %d", counted, limit)
				} else if limit-counted < 97 {
					limit += 120
					f.session.Set(0, upTo(limit))
				}
			}
		})

		f.expectCount(0, forwarded.Up, forwarded.Down)
		if forwarded.Total() > limit || forwarded.Total() == 0 {
			t.Fatalf("forwarded %+v under a limit of %d", forwarded, limit)
		}
	}
}

func TestNothingIsCountedAfterTheSeal(t *testing.T) {
	f := newHostFixture(t)
	for range 10 {
		f.openSession()
		var final mobile.Volume
		forwarded := f.race(func() {
			for f.session.Read(0).Volume.Total() < 50_000 {
				runtime.Gosched()
			}
			f.session.Seal(0)
			final = f.session.Read(0).Volume
		})
		if forwarded != final {
			t.Fatalf("forwarded %+v, sealed at %+v", forwarded, final)
		}
	}
}
