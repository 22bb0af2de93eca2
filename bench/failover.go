package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Kill ends the active process without warning. Its XDP program goes on.
var Kill = sim.Fault{Inject: func(_ context.Context, p *sim.Pair) error {
	p.Hosts[0].Stop(syscall.SIGKILL)
	return nil
}}

// Takeover is the result of Failover.
type Takeover struct {
	Seconds   float64       `json:"takeover_seconds"`    // from the fault until a new session is accepted
	Gap       float64       `json:"longest_gap_seconds"` // in the UEs' traffic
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
		tabular.Row("takeover_seconds", t.Seconds),
		tabular.Row("longest_gap_seconds", t.Gap),
		tabular.Row("sessions_before", t.Before),
		tabular.Row("sessions_after", t.After),
		tabular.Row("delivered_octets", t.Delivered),
		tabular.Row("billed_octets", t.Billed),
		tabular.Row("exposed_octets", t.Exposed),
	}
}

// Err says whether a session was lost, or the bill is outside its bounds.
func (t Takeover) Err() error {
	sessionsKept := t.After == t.Before && t.Silent == 0 && t.LeftBehind == 0
	overbilled := t.Overbilled > 0 || t.Billed > t.Delivered
	if !sessionsKept || overbilled || t.Delivered-t.Billed > t.Exposed {
		return fmt.Errorf("the takeover broke a promise: %+v", t)
	}
	return nil
}

const (
	failoverChurners = 8
	failoverTimeout  = 30 * time.Second
)

// failoverRun is one run of Failover.
type failoverRun struct {
	*sim.Pair
	sessions []*sim.Session
	samples  []sample
}

func nthIMSI(n int) mobile.IMSI { return mobile.IMSI(fmt.Sprintf("00101%010d", n)) }

// Failover runs an active and a standby gateway under traffic and churn, and injects a fault.
func Failover(ctx context.Context, binary string, sessions int, fault sim.Fault) (t Takeover, err error) {
	if sessions < 1 || sessions > 50_000 {
		return t, errors.New("give from 1 to 50000 sessions")
	}
	pair, err := sim.NewPair(ctx, binary)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, pair.Close()) }()

	r := &failoverRun{Pair: pair, sessions: make([]*sim.Session, sessions)}
	if _, err := r.Web.Open(trafficPort); err != nil {
		return t, err
	}
	if err := r.Start(ctx, ""); err != nil {
		return t, err
	}
	if err := r.each(func(n int) error { return r.attach(ctx, n) }); err != nil {
		return t, err
	}
	t.Before = r.Hosts[0].Metric("tollgate_gateway_sessions")

	survivor := r.Hosts[1]
	if fault.Harmless {
		survivor = r.Hosts[0]
	}
	if err := r.underLoad(ctx, &t, fault, survivor); err != nil {
		return t, fmt.Errorf("%w\nfirst host:\n%s\nsecond host:\n%s", err, r.Hosts[0].Log(), r.Hosts[1].Log())
	}
	t.After = survivor.Metric("tollgate_gateway_sessions")
	err = r.detachAndCompare(ctx, &t)
	return t, err
}

func (r *failoverRun) attach(ctx context.Context, n int) error {
	session, err := r.SGW.Attach(ctx, sim.Subscriber(nthIMSI(n), "internet"))
	if err != nil {
		return err
	}
	if !session.Cause.IsAcceptance() {
		return fmt.Errorf("an attach was refused with cause %d", session.Cause)
	}
	r.sessions[n] = session
	return nil
}

// each does something for every session, some at a time.
func (r *failoverRun) each(do func(n int) error) error {
	var workers sync.WaitGroup
	failures := make([]error, 32)
	for worker := range failures {
		workers.Go(func() {
			for n := worker; n < len(r.sessions) && failures[worker] == nil; n += len(failures) {
				failures[worker] = do(n)
			}
		})
	}
	workers.Wait()
	return cmp.Or(failures...)
}

// underLoad injects the fault under traffic and churn, and times the takeover.
func (r *failoverRun) underLoad(ctx context.Context, t *Takeover, fault sim.Fault, survivor *sim.Process) error {
	running, stop := context.WithCancel(ctx)
	var load sync.WaitGroup
	finish := sync.OnceFunc(func() {
		stop()
		load.Wait()
	})
	defer finish()
	load.Go(func() { r.send(running) })
	for n := range failoverChurners {
		ue := &churner{
			world:  r.World,
			imsi:   nthIMSI(len(r.sessions) + 1 + n),
			server: trafficServer,
			random: rand.New(rand.NewPCG(1, uint64(n))),
		}
		load.Go(func() { ue.churn(ctx, running) })
	}
	sim.Sleep(ctx, sim.PairCheckpoint+time.Second)

	injected := time.Now()
	if err := fault.Inject(ctx, r.Pair); err != nil {
		return err
	}
	probe, err := r.awaitService(ctx, survivor)
	if err != nil {
		return err
	}
	served := time.Now()

	_, err = probe.Detach(ctx)
	if err == nil && fault.Repair != nil {
		err = fault.Repair(ctx, r.Pair)
	}
	sim.Sleep(ctx, 2*time.Second)
	finish()

	gap, stopped := longestGap(r.samples)
	t.Seconds = hundredths(served.Sub(injected).Seconds())
	t.Gap = hundredths(gap.Seconds())
	t.Exposed = octetsAt(r.samples, served).Less(octetsAt(r.samples, stopped.Add(-sim.PairCheckpoint)))
	return err
}

// awaitService returns the first new session that a gateway accepts.
func (r *failoverRun) awaitService(ctx context.Context, gateway *sim.Process) (probe *sim.Session, err error) {
	if !sim.Await(ctx, failoverTimeout, gateway.Ready) {
		return nil, cmp.Or(ctx.Err(), errors.New("no gateway is active"))
	}
	sim.Await(ctx, failoverTimeout, func() bool {
		probe, err = r.SGW.Attach(ctx, sim.Subscriber(nthIMSI(len(r.sessions)), "internet"))
		return err != nil || probe.Cause.IsAcceptance()
	})
	if err != nil {
		return nil, err
	}
	if !probe.Cause.IsAcceptance() {
		return nil, fmt.Errorf("a new session was refused with cause %d", probe.Cause)
	}
	return probe, nil
}

// send keeps 2000 packets a second going, each way and for each session in turn.
func (r *failoverRun) send(running context.Context) {
	n := 0
	for running.Err() == nil {
		for range 10 {
			n = (n + 1) % len(r.sessions)
			r.sessions[n].Send(trafficServer, 1000)
			_ = r.Web.Send(trafficPort, r.sessions[n].Address, 1000) // what is not sent is not billed
		}
		r.samples = append(r.samples, sample{at: time.Now(), octets: deliveredIn(r.World).Total()})
		time.Sleep(10 * time.Millisecond)
	}
}

// detachAndCompare sends every session one more packet each way, ends them all, and compares the bills with what was
// delivered.
func (r *failoverRun) detachAndCompare(ctx context.Context, t *Takeover) error {
	var silent atomic.Int64
	err := r.each(func(n int) error {
		s := r.sessions[n]
		up, down := r.Web.Received(s.Address), s.Delivered()
		forwards := sim.Await(ctx, 5*time.Second, func() bool {
			s.Send(trafficServer, 100)
			_ = r.Web.Send(trafficPort, s.Address, 100)
			return r.Web.Received(s.Address) > up && s.Delivered() > down
		})
		if !forwards {
			silent.Add(1)
		}
		cause, err := s.Detach(ctx)
		if err == nil && !cause.IsAcceptance() {
			err = fmt.Errorf("a detach was refused with cause %d", cause)
		}
		return err
	})
	sim.Await(ctx, failoverTimeout, func() bool { return r.OCS.Sessions() == 0 })

	for n, s := range r.sessions {
		used := r.OCS.Account(nthIMSI(n), 1).Used
		if used.Up > r.Web.Received(s.Address) || used.Down > s.Delivered() {
			t.Overbilled++
		}
	}
	_, billed := r.OCS.Billed("")
	t.Silent = int(silent.Load())
	t.LeftBehind = r.OCS.Sessions()
	t.Delivered = deliveredIn(r.World).Total()
	t.Billed = billed.Total()
	return err
}
