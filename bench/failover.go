package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"sort"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Fault is something that befalls a pair whose first host is active.
type Fault struct {
	Strike func(context.Context, *sim.Pair) error
	// Heal, if set, follows once the gateway serves again.
	Heal func(context.Context, *sim.Pair) error
	// Harmless says that the first host is to stay the active one.
	Harmless bool
}

// Kill ends the active process without warning. Its XDP program goes on.
var Kill = Fault{Strike: func(_ context.Context, p *sim.Pair) error {
	p.Hosts[0].Stop(syscall.SIGKILL)
	return nil
}}

// Takeover is the result of Failover.
type Takeover struct {
	Seconds   float64       `json:"takeover_seconds"`    // from the fault until a new session is accepted
	Gap       float64       `json:"longest_gap_seconds"` // in the handsets' traffic
	Before    int64         `json:"sessions_before"`
	After     int64         `json:"sessions_after"`
	Silent    int           `json:"sessions_without_traffic"` // afterwards
	Delivered mobile.Octets `json:"delivered_octets"`
	Billed    mobile.Octets `json:"billed_octets"`
	// Exposed is what the first host delivered in its last checkpoint interval: the most that may go unbilled.
	Exposed    mobile.Octets `json:"exposed_octets"`
	Overbilled int           `json:"overbilled_subscribers"`
	LeftBehind int           `json:"sessions_left_at_ocs"`
}

// Rows returns a row for each figure.
func (t Takeover) Rows() [][]string {
	return [][]string{
		tabular.Row("takeover_seconds", t.Seconds), tabular.Row("longest_gap_seconds", t.Gap), tabular.Row("sessions_before", t.Before), tabular.Row("sessions_after", t.After),
		tabular.Row("delivered_octets", t.Delivered), tabular.Row("billed_octets", t.Billed), tabular.Row("exposed_octets", t.Exposed),
	}
}

// Err says whether a session was lost, or the bill is outside its bounds.
func (t Takeover) Err() error {
	if t.After != t.Before || t.Silent+t.Overbilled+t.LeftBehind > 0 || t.Billed > t.Delivered || t.Delivered-t.Billed > t.Exposed {
		return fmt.Errorf("the takeover broke a promise: %+v", t)
	}
	return nil
}

const (
	failoverChurners = 8
	failoverPatience = 30 * time.Second
)

// drill is one run of Failover.
type drill struct {
	*sim.Pair
	sessions []*sim.Session
	samples  []sample
}

// sample is how much had been delivered at a time.
type sample struct {
	at     time.Time
	octets mobile.Octets
}

func holder(n int) mobile.IMSI { return mobile.IMSI(fmt.Sprintf("00101%010d", n)) }

// Failover runs an active and a standby gateway under traffic and churn, and lets a fault befall them.
func Failover(ctx context.Context, binary string, sessions int, fault Fault) (t Takeover, err error) {
	if sessions < 1 || sessions > 50_000 {
		return t, errors.New("give from 1 to 50000 sessions")
	}
	pair, err := sim.NewPair(ctx, binary)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, pair.Close()) }()
	d := &drill{Pair: pair, sessions: make([]*sim.Session, sessions)}
	_, portErr := d.Web.Open(trafficPort)
	if err := cmp.Or(portErr, d.Start(ctx, "")); err != nil {
		return t, err
	}
	if err := d.each(func(n int) (err error) {
		if d.sessions[n], err = d.SGW.Attach(ctx, sim.Subscriber(holder(n), "internet")); err == nil && !d.sessions[n].Cause.IsAcceptance() {
			err = fmt.Errorf("an attach was refused with cause %d", d.sessions[n].Cause)
		}
		return err
	}); err != nil {
		return t, err
	}
	t.Before = d.Hosts[0].Metric("tollgate_gateway_sessions")
	survivor := d.Hosts[map[bool]int{false: 1}[fault.Harmless]]
	if err := d.underLoad(ctx, &t, fault, survivor); err != nil {
		return t, fmt.Errorf("%w\nfirst host:\n%s\nsecond host:\n%s", err, d.Hosts[0].Log(), d.Hosts[1].Log())
	}
	t.After = survivor.Metric("tollgate_gateway_sessions")
	return t, d.reckon(ctx, &t)
}

// each does something for every session, some at a time.
func (d *drill) each(do func(n int) error) error {
	var workers sync.WaitGroup
	failures := make([]error, 32)
	for worker := range failures {
		workers.Go(func() {
			for n := worker; n < len(d.sessions) && failures[worker] == nil; n += len(failures) {
				failures[worker] = do(n)
			}
		})
	}
	workers.Wait()
	return cmp.Or(failures...)
}

func (d *drill) underLoad(ctx context.Context, t *Takeover, fault Fault, survivor *sim.Process) error {
	running, stop := context.WithCancel(ctx)
	var load sync.WaitGroup
	finish := sync.OnceFunc(func() {
		stop()
		load.Wait()
	})
	defer finish()
	load.Go(func() { d.send(running) })
	for n := range failoverChurners {
		load.Go(func() { churn(ctx, running, d.World, holder(len(d.sessions)+1+n), rand.New(rand.NewPCG(1, uint64(n)))) })
	}
	sim.Await(ctx, sim.PairCheckpoint+time.Second, func() bool { return false })
	struck := time.Now()
	if err := fault.Strike(ctx, d.Pair); err != nil {
		return err
	}
	if !sim.Await(ctx, failoverPatience, survivor.Ready) {
		return cmp.Or(ctx.Err(), errors.New("no gateway is active"))
	}
	var probe *sim.Session
	var err error
	sim.Await(ctx, failoverPatience, func() bool {
		probe, err = d.SGW.Attach(ctx, sim.Subscriber(holder(len(d.sessions)), "internet"))
		return err != nil || probe.Cause.IsAcceptance()
	})
	served := time.Now()
	if err != nil || !probe.Cause.IsAcceptance() {
		return cmp.Or(err, fmt.Errorf("a new session was refused with cause %d", probe.Cause))
	}
	if _, err = probe.Detach(ctx); err == nil && fault.Heal != nil {
		err = fault.Heal(ctx, d.Pair)
	}
	sim.Await(ctx, 2*time.Second, func() bool { return false })
	finish()
	t.Seconds = math.Round(served.Sub(struck).Seconds()*100) / 100
	d.judge(t, served)
	return err
}

func (d *drill) delivered() mobile.Octets {
	return d.Web.Received(netip.Addr{}) + d.SGW.Delivered(func(mobile.TEID) bool { return true })
}

// send keeps 2000 packets a second going, each way and for each session in turn.
func (d *drill) send(running context.Context) {
	for n := 0; running.Err() == nil; time.Sleep(10 * time.Millisecond) {
		for range 10 {
			n = (n + 1) % len(d.sessions)
			d.sessions[n].Send(trafficServer, 1000)
			_ = d.Web.Send(trafficPort, d.sessions[n].Address, 1000) // what is not sent is not billed
		}
		d.samples = append(d.samples, sample{time.Now(), d.delivered()})
	}
}

// judge finds the longest gap in the traffic, at whose start the first host stopped forwarding.
func (d *drill) judge(t *Takeover, served time.Time) {
	var stopped sample
	for i, last := 1, d.samples[0]; i < len(d.samples); i++ {
		if now := d.samples[i]; now.octets != last.octets {
			if gap := now.at.Sub(last.at).Seconds(); gap > t.Gap {
				t.Gap, stopped = gap, last
			}
			last = now
		}
	}
	t.Gap = math.Round(t.Gap*100) / 100
	octetsAt := func(at time.Time) mobile.Octets {
		return d.samples[max(0, sort.Search(len(d.samples), func(i int) bool { return d.samples[i].at.After(at) })-1)].octets
	}
	t.Exposed = octetsAt(served).Less(octetsAt(stopped.at.Add(-sim.PairCheckpoint)))
}

// reckon sends every session one more packet each way, ends them all, and compares the books.
func (d *drill) reckon(ctx context.Context, t *Takeover) error {
	var silent, overbilled atomic.Int64
	err := d.each(func(n int) error {
		s := d.sessions[n]
		up, down := d.Web.Received(s.Address), s.Delivered()
		if !sim.Await(ctx, 5*time.Second, func() bool {
			s.Send(trafficServer, 100)
			_ = d.Web.Send(trafficPort, s.Address, 100)
			return d.Web.Received(s.Address) > up && s.Delivered() > down
		}) {
			silent.Add(1)
		}
		cause, err := s.Detach(ctx)
		if err == nil && !cause.IsAcceptance() {
			err = fmt.Errorf("a detach was refused with cause %d", cause)
		}
		return err
	})
	sim.Await(ctx, failoverPatience, func() bool { return d.OCS.Sessions() == 0 })
	for n, s := range d.sessions {
		if used := d.OCS.Account(holder(n), 1).Used; used.Up > d.Web.Received(s.Address) || used.Down > s.Delivered() {
			overbilled.Add(1)
		}
	}
	_, billed := d.OCS.Billed("")
	t.Silent, t.Overbilled, t.LeftBehind, t.Delivered, t.Billed = int(silent.Load()), int(overbilled.Load()), d.OCS.Sessions(), d.delivered(), billed.Total()
	return err
}
