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
	"math"
	"net/netip"
	"slices"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench/internal/baseline"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/flow"
	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/lab"
	"github.com/tollgate-pgw/tollgate/internal/meter"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/packet"
	"github.com/tollgate-pgw/tollgate/internal/table"
)

// Timing is the cost of a packet in one direction.
type Timing struct {
	Sessions  int     `json:"sessions"`
	Direction string  `json:"direction"`
	Cost      float64 `json:"ns_per_packet"`
	Baseline  float64 `json:"baseline_ns_per_packet"`
}

// Timings is the result of Dataplane.
type Timings []Timing

// Rows returns a heading and a row for each timing.
func (timings Timings) Rows() [][]string {
	rows := [][]string{{"SESSIONS", "DIRECTION", "NS A PACKET", "BASELINE", "RATIO"}}
	for _, t := range timings {
		rows = append(rows, table.Row(t.Sessions, t.Direction, fmt.Sprintf("%.1f", t.Cost), fmt.Sprintf("%.1f", t.Baseline), fmt.Sprintf("%.2f", t.Cost/t.Baseline)))
	}
	return rows
}

const (
	rounds       = 25
	roundPackets = 150_000
	packetSize   = 64
)

// Dataplane times the production XDP program and the baseline in turns, in the kernel's test runs.
func Dataplane(ctx context.Context, sessionCounts []int) (timings Timings, err error) {
	rig, err := lab.NewRig()
	if err != nil {
		return nil, err
	}
	defer rig.Close()
	for _, sessions := range sessionCounts {
		if sessions < 1 || sessions > ebpf.MaxSlots {
			return nil, fmt.Errorf("cannot try %d sessions: give from 1 to %d", sessions, ebpf.MaxSlots)
		}
		if err := rig.Gateway.Do(func() error {
			both, err := timeSessions(ctx, rig, sessions)
			timings = append(timings, both...)
			return err
		}); err != nil {
			return nil, err
		}
	}
	return timings, nil
}

type stopwatch struct {
	baseline.BObjects
	plane *ebpf.Plane
	trial baseline.BPlan
}

func timeSessions(ctx context.Context, rig *lab.Rig, sessions int) (timings Timings, err error) {
	key := gtp.NewKey()
	w := stopwatch{trial: baseline.BPlan{
		Sessions: uint32(sessions), FirstAddress: uint32(packet.Number(lab.Handsets.Addr())),
		Key: [4]uint32{key[0], gtp.Reciprocal(key[1]), key[2], gtp.Reciprocal(key[3])},
	}}
	if w.plane, err = populate(key, sessions); err != nil {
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
	for i, program := range []*cilium.Program{w.Nothing, w.LookUpAndForward, w.plane.Program()} {
		err = errors.Join(err, w.Programs.Put(uint32(i), program))
	}
	handset, server := netip.AddrPortFrom(lab.Handsets.Addr(), 40000), netip.MustParseAddrPort("203.0.113.9:443")
	up, upErr := w.time(ctx, "uplink", rig.AccessIndex, lab.Tunnelled(lab.GPDU(0, lab.Datagram(handset, server, packetSize))))
	down, downErr := w.time(ctx, "downlink", rig.SGiIndex, lab.Frame(lab.Datagram(server, handset, packetSize)))
	return Timings{up, down}, cmp.Or(err, upErr, downErr)
}

// populate opens sessions as the gateway would: four filters of which the last matches, a policer and a quota.
func populate(key gtp.Key, sessions int) (*ebpf.Plane, error) {
	plane, err := ebpf.Open(ebpf.Config{
		Access: lab.Access, SGi: lab.SGi, Address: lab.GatewayAddress, Key: key,
		Pools: []ebpf.Pool{{Network: lab.Handsets, Slots: uint32(sessions)}},
	}, slog.Default())
	if err != nil {
		return nil, err
	}
	var rules []ebpf.Rule
	for i, text := range []string{"6 from any 80", "17 from 198.18.0.0/15", "17 from any 5000-5100", "ip from any"} {
		var filter flow.Filter
		err = errors.Join(err, filter.UnmarshalText([]byte("permit out "+text+" to assigned")))
		rules = append(rules, ebpf.Rule{Filters: []flow.Filter{filter}, Open: flow.Both, Counted: true, Bucket: meter.Bucket(3 - i)})
	}
	limits := meter.Limits{Serial: 1, Stop: meter.Unbounded, Warn: meter.Unbounded}
	limits.Stop.Total, limits.Warn.Total = 1e12, 8e11
	for n := uint32(0); n < uint32(sessions) && err == nil; n++ {
		s, _ := plane.Session(ebpf.Slot(n))
		address := packet.Nth(lab.Handsets, uint64(n))
		s.Claim(n, address)
		s.SetBearer(0, key.Hide(n), mobile.Tunnel{Address: lab.SGWAddress, TEID: mobile.TEID(n)})
		s.SetAMBR(mobile.Rates{Up: 100e9, Down: 100e9})
		s.Set(0, limits)
		var list ebpf.List
		list, err = plane.Compile(flow.Handset{Address: address}, rules)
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

// time returns each program's best round, less the wrapper's own: other work on the host only ever adds.
func (w *stopwatch) time(ctx context.Context, direction string, ingress uint32, frame []byte) (Timing, error) {
	if w.trial.IsUplink = 0; direction == "uplink" {
		w.trial.IsUplink = 1
	}
	_, _ = binary.Decode(append(bytes.Clone(frame), make([]byte, 64)...), binary.NativeEndian, &w.trial.Frame)
	var costs [3][]float64
	for round := 0; round < rounds*len(costs) && ctx.Err() == nil; round++ {
		w.trial.Program = uint32(round % len(costs))
		if err := w.Trial.Set(w.trial); err != nil {
			return Timing{}, err
		}
		started := threadTime()
		if verdict, _, err := lab.Run(w.Wrapper, ingress, frame, roundPackets); err != nil || verdict != lab.Redirected {
			return Timing{}, errors.Join(err, fmt.Errorf("a test run ended in verdict %d", verdict))
		}
		costs[w.trial.Program] = append(costs[w.trial.Program], float64(threadTime()-started)/roundPackets)
	}
	counts, err := w.plane.Counts()
	for _, count := range counts {
		// A run that a signal interrupts is started again, so there can be more.
		if count.Direction == direction && (count.Outcome == "forwarded") != (count.Packets >= rounds*roundPackets) || count.Outcome != "forwarded" && count.Packets > 0 {
			err = fmt.Errorf("%d %s packets were %s, so the time is not that of forwarding", count.Packets, count.Direction, count.Outcome)
		}
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return Timing{}, err
	}
	best := func(program int) float64 {
		return math.Round(10*(slices.Min(costs[program])-slices.Min(costs[0]))) / 10
	}
	return Timing{int(w.trial.Sessions), direction, best(2), best(1)}, nil
}
