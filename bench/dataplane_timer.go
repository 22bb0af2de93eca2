package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench/internal/baseline"
	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// packetTimer times programs behind a wrapper, which restores the frame and aims it at another session for each run.
type packetTimer struct {
	baseline.BObjects
	Shape
	rig   *lab.Rig
	plane *ebpf.Plane
	trial baseline.BPlan
}

// The programs that are timed alternately.
const (
	wrapperAlone = iota
	lookUpAndForward
	production
	programCount
)

func timeSessions(ctx context.Context, rig *lab.Rig, shape Shape, sessions int) (Timings, error) {
	key := gtp.NewKey()
	plane, err := populate(key, shape, sessions)
	if err != nil {
		return nil, err
	}
	defer plane.Close()
	t := packetTimer{Shape: shape, rig: rig, plane: plane}
	t.trial.Sessions = uint32(sessions)
	t.trial.Key = [4]uint32{key[0], gtp.ModularInverse(key[1]), key[2], gtp.ModularInverse(key[3])}

	spec, err := baseline.LoadB()
	if err != nil {
		return nil, err
	}
	spec.Maps[baseline.BMapEntries].MaxEntries = uint32(sessions)
	if err := spec.LoadAndAssign(&t.BObjects, nil); err != nil {
		return nil, err
	}
	defer t.Close()
	for i, program := range [programCount]*cilium.Program{
		wrapperAlone:     t.Nothing,
		lookUpAndForward: t.LookUpAndForward,
		production:       plane.Program(),
	} {
		if err := t.Programs.Put(uint32(i), program); err != nil {
			return nil, err
		}
	}

	up, upErr := t.time(ctx, "uplink")
	down, downErr := t.time(ctx, "downlink")
	return Timings{up, down}, cmp.Or(upErr, downErr)
}

// threadTime leaves out the waits with which the kernel begins and ends a test run.
func threadTime() int64 {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used)
	return used.Nano()
}

// prepare sets the wrapper up for a program, and returns the first frame and where it comes in.
func (t *packetTimer) prepare(program uint32, direction string) (frame []byte, ingress uint32, err error) {
	t.trial.Program = program
	t.trial.IsIpv6 = 0
	pool := lab.UEPool
	server := netip.MustParseAddrPort("203.0.113.9:443")
	if t.IPv6 && program == production {
		t.trial.IsIpv6 = 1
		pool = lab.UEPool6
		server = netip.MustParseAddrPort("[2001:db8:7::9]:443")
	}
	ue := netip.AddrPortFrom(pool.Addr(), sim.UEPort)
	t.trial.FirstAddress = uint32(packet.Number(ue.Addr()))

	if direction == "uplink" {
		t.trial.IsUplink = 1
		frame = lab.Tunnelled(lab.GPDU(0, lab.Datagram(ue, server, packetSize)))
		ingress = t.rig.AccessIndex
	} else {
		t.trial.IsUplink = 0
		frame = lab.Frame(lab.Datagram(server, ue, packetSize))
		ingress = t.rig.SGiIndex
	}
	padded := append(bytes.Clone(frame), make([]byte, 64)...)
	_, _ = binary.Decode(padded, binary.NativeEndian, &t.trial.Frame)
	return frame, ingress, t.Trial.Set(t.trial)
}

// round returns the mean time that a packet took on the processors.
func (t *packetTimer) round(program uint32, direction string) (float64, error) {
	frame, ingress, err := t.prepare(program, direction)
	if err != nil {
		return 0, err
	}
	_, packets := t.rounds()
	var spent atomic.Int64
	run := func() error {
		started := threadTime()
		verdict, _, err := lab.Run(t.Wrapper, ingress, frame, packets)
		if err != nil || verdict != lab.Redirected {
			return errors.Join(err, fmt.Errorf("a test run ended in verdict %d", verdict))
		}
		spent.Add(threadTime() - started)
		return nil
	}

	var threads sync.WaitGroup
	failures := make([]error, t.CPUs)
	for thread := range t.CPUs {
		threads.Go(func() { failures[thread] = t.rig.Gateway.Do(run) })
	}
	threads.Wait()
	return float64(spent.Load()) / float64(t.CPUs) / float64(packets), cmp.Or(failures...)
}

// time returns each program's best round, less the wrapper's own: other work on the host only ever adds.
func (t *packetTimer) time(ctx context.Context, direction string) (Timing, error) {
	var costs [programCount][]float64
	rounds, packets := t.rounds()
	for round := range rounds * programCount {
		program := round % programCount
		cost, err := t.round(uint32(program), direction)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return Timing{}, err
		}
		costs[program] = append(costs[program], cost)
	}

	best := func(program int) float64 { return tenths(slices.Min(costs[program]) - slices.Min(costs[wrapperAlone])) }
	timing := Timing{
		Shape:     t.Shape,
		Sessions:  int(t.trial.Sessions),
		Direction: direction,
		Cost:      best(production),
		Baseline:  best(lookUpAndForward),
	}
	return timing, t.checkForwarded(direction, uint64(rounds)*uint64(packets))
}

// checkForwarded fails unless the production program has forwarded every packet.
func (t *packetTimer) checkForwarded(direction string, sent uint64) error {
	counts, err := t.plane.Counts()
	for _, count := range counts {
		forwarded := count.Outcome == "forwarded"
		// A run that a signal interrupts is started again, so there can be more.
		tooFew := forwarded && count.Direction == direction && count.Packets < sent
		otherOutcome := !forwarded && count.Packets > 0
		if tooFew || otherOutcome {
			const format = "%d %s packets were %s, so the time is not that of forwarding"
			err = fmt.Errorf(format, count.Packets, count.Direction, count.Outcome)
		}
	}
	return err
}
