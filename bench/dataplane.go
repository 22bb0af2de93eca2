// Package bench is the demo and the benchmarks. They run in network namespaces
// of their own, against the simulators in internal/sim.
package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench/internal/baseline"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Shape is what the packets of a data-plane benchmark meet.
type Shape struct {
	Filters int  `json:"filters"`
	CPUs    int  `json:"cpus"`
	IPv6    bool `json:"ipv6"`
}

// Timing is the cost of a packet in one direction, on each of the processors.
type Timing struct {
	Shape
	Sessions  int     `json:"sessions"`
	Direction string  `json:"direction"`
	Cost      float64 `json:"ns_per_packet"`
	Baseline  float64 `json:"baseline_ns_per_packet"` // which is always IPv4
}

// Timings is the result of Dataplane.
type Timings []Timing

// Rows returns a heading and a row for each timing.
func (timings Timings) Rows() [][]string {
	rows := [][]string{{"SESSIONS", "FILTERS", "CPUS", "IPV6", "DIRECTION", "NS A PACKET", "BASELINE", "RATIO"}}
	for _, t := range timings {
		rows = append(rows, tabular.Row(t.Sessions, t.Filters, t.CPUs, t.IPv6, t.Direction, t.Cost, t.Baseline, fmt.Sprintf("%.2f", t.Cost/t.Baseline)))
	}
	return rows
}

const packetSize = 64

// rounds says how often each program is timed, and with how many packets.
// Runs on several processors are long, because the kernel starts them one after another.
func (s Shape) rounds() (count int, packets uint32) {
	if s.CPUs > 1 {
		return 5, 4_000_000
	}
	return 25, 150_000
}

// Dataplane times the production XDP program and the baseline in turns, in the kernel's test runs.
func Dataplane(ctx context.Context, shape Shape, sessionCounts ...int) (timings Timings, err error) {
	if shape.Filters < 1 || shape.Filters > ebpf.MaxFilters || shape.CPUs < 1 || shape.CPUs > runtime.NumCPU() {
		return nil, fmt.Errorf("give from 1 to %d filters, and from 1 to %d processors", ebpf.MaxFilters, runtime.NumCPU())
	}
	rig, err := lab.NewRig()
	if err != nil {
		return nil, err
	}
	defer rig.Close()
	for _, sessions := range sessionCounts {
		if sessions < 1 || sessions > ebpf.MaxSlots/2 {
			return nil, fmt.Errorf("cannot try %d sessions: give from 1 to %d", sessions, ebpf.MaxSlots/2)
		}
		both, err := lab.In(rig.Gateway, func() (Timings, error) { return timeSessions(ctx, rig, shape, sessions) })
		if timings = append(timings, both...); err != nil {
			return nil, err
		}
	}
	return timings, nil
}

type stopwatch struct {
	baseline.BObjects
	Shape
	rig   *lab.Rig
	plane *ebpf.Plane
	trial baseline.BPlan
}

// The programs that take turns.
const (
	wrapperAlone = iota
	lookUpAndForward
	production
)

func timeSessions(ctx context.Context, rig *lab.Rig, shape Shape, sessions int) (timings Timings, err error) {
	key := gtp.NewKey()
	w := stopwatch{Shape: shape, rig: rig, trial: baseline.BPlan{
		Sessions: uint32(sessions), Key: [4]uint32{key[0], gtp.Reciprocal(key[1]), key[2], gtp.Reciprocal(key[3])},
	}}
	if w.plane, err = populate(key, shape, sessions); err != nil {
		return nil, err
	}
	defer w.plane.Close()
	spec, err := baseline.LoadB()
	if err != nil {
		return nil, err
	}
	spec.Maps[baseline.BMapEntries].MaxEntries = uint32(sessions)
	if err := spec.LoadAndAssign(&w.BObjects, nil); err != nil {
		return nil, err
	}
	defer w.Close()
	for i, program := range []*cilium.Program{wrapperAlone: w.Nothing, lookUpAndForward: w.LookUpAndForward, production: w.plane.Program()} {
		err = errors.Join(err, w.Programs.Put(uint32(i), program))
	}
	up, upErr := w.time(ctx, "uplink")
	down, downErr := w.time(ctx, "downlink")
	return Timings{up, down}, cmp.Or(err, upErr, downErr)
}

// populate opens sessions as the gateway would: filters of which the last matches, a policer and a quota.
func populate(key gtp.Key, shape Shape, sessions int) (*ebpf.Plane, error) {
	plane, err := ebpf.Open(ebpf.Config{
		Access: lab.Access, SGi: lab.SGi, Address: lab.GatewayAddress, Key: key,
		Pools: []ebpf.Pool{{Network: lab.UEPool, Slots: uint32(sessions)}}, Prefixes: []ebpf.Pool{{Network: lab.UEPool6, Slots: uint32(sessions)}},
	}, slog.Default())
	if err != nil {
		return nil, err
	}
	var rules []ebpf.Rule
	for left := shape.Filters - 1; left >= 0; left-- {
		text, bucket := [...]string{"6 from any 80", "17 from any 5000-5100", "17 from 198.18.0.0/15"}[left%3], meter.Bucket(1+left%3)
		if left == 0 {
			text, bucket = "ip from any", 0
		}
		var filter flow.Filter
		err = errors.Join(err, filter.UnmarshalText([]byte("permit out "+text+" to assigned")))
		rules = append(rules, ebpf.Rule{Filters: []flow.Filter{filter}, Open: flow.Both, Counted: true, Bucket: bucket})
	}
	limits := meter.Limits{Serial: 1, Stop: meter.Unbounded, Warn: meter.Unbounded}
	limits.Stop.Total, limits.Warn.Total = 1e12, 8e11
	for n := uint32(0); n < uint32(sessions) && err == nil; n++ {
		s, _ := plane.Session(ebpf.Slot(n))
		handset := flow.UE{Address: packet.Nth(lab.UEPool, uint64(n)), Prefix: netip.PrefixFrom(packet.Nth(lab.UEPool6, uint64(n)), 64)}
		s.Claim(n, handset.Address)
		s.SetPrefix(handset.Prefix)
		s.SetBearer(0, key.Hide(n), mobile.Tunnel{Address: lab.SGWAddress, TEID: mobile.TEID(n)})
		s.SetAMBR(mobile.Rates{Up: 100e9, Down: 100e9})
		s.Set(0, limits)
		var list ebpf.List
		list, err = plane.Compile(handset, rules)
		s.Enforce(list)
		s.Open()
	}
	if err != nil {
		return nil, errors.Join(err, plane.Close())
	}
	return plane, nil
}

// threadTime leaves out the waits with which the kernel begins and ends a test run.
func threadTime() int64 {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used)
	return used.Nano()
}

// aim sets the wrapper up for a program, and returns the first frame and where it comes in.
func (w *stopwatch) aim(program uint32, direction string) (frame []byte, ingress uint32, err error) {
	handsets, server := lab.UEPool, netip.MustParseAddrPort("203.0.113.9:443")
	w.trial.Program, w.trial.IsUplink, w.trial.IsIpv6 = program, 0, 0
	if w.IPv6 && program == production {
		handsets, server, w.trial.IsIpv6 = lab.UEPool6, netip.MustParseAddrPort("[2001:db8:7::9]:443"), 1
	}
	handset := netip.AddrPortFrom(handsets.Addr(), 40000)
	frame, ingress, w.trial.FirstAddress = lab.Frame(lab.Datagram(server, handset, packetSize)), w.rig.SGiIndex, uint32(packet.Number(handset.Addr()))
	if direction == "uplink" {
		frame, ingress, w.trial.IsUplink = lab.Tunnelled(lab.GPDU(0, lab.Datagram(handset, server, packetSize))), w.rig.AccessIndex, 1
	}
	_, _ = binary.Decode(append(bytes.Clone(frame), make([]byte, 64)...), binary.NativeEndian, &w.trial.Frame)
	return frame, ingress, w.Trial.Set(w.trial)
}

// round returns the mean time that a packet took on the processors.
func (w *stopwatch) round(program uint32, direction string) (float64, error) {
	frame, ingress, err := w.aim(program, direction)
	_, packets := w.rounds()
	var threads sync.WaitGroup
	var spent atomic.Int64
	failures := make([]error, w.CPUs)
	for thread := range w.CPUs {
		threads.Go(func() {
			failures[thread] = w.rig.Gateway.Do(func() error {
				started := threadTime()
				if verdict, _, err := lab.Run(w.Wrapper, ingress, frame, packets); err != nil || verdict != lab.Redirected {
					return errors.Join(err, fmt.Errorf("a test run ended in verdict %d", verdict))
				}
				spent.Add(threadTime() - started)
				return nil
			})
		})
	}
	threads.Wait()
	return float64(spent.Load()) / float64(w.CPUs) / float64(packets), cmp.Or(err, cmp.Or(failures...))
}

// time returns each program's best round, less the wrapper's own: other work on the host only ever adds.
func (w *stopwatch) time(ctx context.Context, direction string) (Timing, error) {
	var costs [3][]float64
	rounds, packets := w.rounds()
	for round := range rounds * len(costs) {
		cost, err := w.round(uint32(round%len(costs)), direction)
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return Timing{}, err
		}
		costs[round%len(costs)] = append(costs[round%len(costs)], cost)
	}
	counts, err := w.plane.Counts()
	for _, count := range counts {
		// A run that a signal interrupts is started again, so there can be more.
		if count.Direction == direction && (count.Outcome == "forwarded") != (count.Packets >= uint64(rounds)*uint64(packets)) || count.Outcome != "forwarded" && count.Packets > 0 {
			err = fmt.Errorf("%d %s packets were %s, so the time is not that of forwarding", count.Packets, count.Direction, count.Outcome)
		}
	}
	best := func(program int) float64 { return tenths(slices.Min(costs[program]) - slices.Min(costs[wrapperAlone])) }
	return Timing{w.Shape, int(w.trial.Sessions), direction, best(production), best(lookUpAndForward)}, err
}
