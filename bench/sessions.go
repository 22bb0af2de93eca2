package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/load"
	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

// Signalling says what Sessions does, once it has attached the population.
type Signalling struct {
	Population
	Rate     float64       // of attaches; zero for as fast as they are answered
	Churn    time.Duration // for which the oldest session is ended and another opened
	Restart  bool          // then time a restart of our gateway
	Idle     time.Duration // then measure it doing nothing
	HalfRate bool          // churn again, at half the rate that was reached
	turns    int           // that end the churn sooner
}

// Phase is one stretch of signalling.
type Phase struct {
	Name         string  `json:"phase"`
	Attached     int     `json:"attached"`
	Detached     int     `json:"detached"`
	Failed       int     `json:"failed"` // refused or unanswered
	PerSecond    int     `json:"per_second"`
	Microseconds float64 `json:"cpu_us,omitzero"` // of the gateway, for each attach, detach, or pair of them
	Median       float64 `json:"p50_ms,omitzero"`
	P99          float64 `json:"p99_ms,omitzero"`
	Slowest      float64 `json:"max_ms,omitzero"`
}

// SessionCosts is the result of Sessions.
type SessionCosts struct {
	Sessions    int     `json:"sessions"`
	Phases      []Phase `json:"phases"`
	Memory      int64   `json:"octets_per_session,omitzero"`
	IdlePercent float64 `json:"idle_cpu_percent,omitzero"` // of one core
	Restart     float64 `json:"restart_seconds,omitzero"`
	LeftBehind  int     `json:"sessions_left_at_ocs"`
}

// Rows returns a row for each phase, and then the single figures.
func (c SessionCosts) Rows() [][]string {
	rows := [][]string{{"PHASE", "ATTACHED", "DETACHED", "FAILED", "A SECOND", "CPU µs", "P50 ms", "P99 ms", "MAX ms"}}
	for _, p := range c.Phases {
		rows = append(rows, tabular.Row(p.Name, p.Attached, p.Detached, p.Failed, p.PerSecond, p.Microseconds, p.Median, p.P99, p.Slowest))
	}
	for _, figure := range []struct {
		name  string
		value float64
	}{{"octets a session", float64(c.Memory)}, {"idle CPU %", c.IdlePercent}, {"restart seconds", c.Restart}} {
		if figure.value != 0 {
			rows = append(rows, tabular.Row(figure.name, figure.value))
		}
	}
	return rows
}

// Err says whether a request failed or a session was left behind.
func (c SessionCosts) Err() error {
	if slices.ContainsFunc(c.Phases, func(p Phase) bool { return p.Failed > 0 }) || c.LeftBehind > 0 {
		return fmt.Errorf("not every request succeeded, or the OCS still has sessions (%d)", c.LeftBehind)
	}
	return nil
}

// Sessions attaches a population, churns it and detaches it.
func Sessions(ctx context.Context, target Target, plan Signalling) (c SessionCosts, err error) {
	if plan.Restart && target.Gateway.IsValid() || !(plan.Rate >= 0) {
		return c, errors.New("only our own gateway can be restarted, and a rate cannot be negative")
	}
	s, err := target.open(ctx, plan.Population)
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	measure := func(name string, steps load.Plan) {
		if err == nil {
			var phase Phase
			phase, err = s.measure(ctx, name, steps)
			c.Phases = append(c.Phases, phase)
		}
	}
	c.Sessions = plan.Sessions
	if plan.Churn == 0 {
		measure("attach", load.Plan{Attach: true, Turns: plan.Sessions, Rate: plan.Rate})
	} else {
		measure("attach", load.Plan{Attach: true, Turns: plan.Sessions})
		measure("churn", load.Plan{Attach: true, Detach: true, Turns: plan.turns, Duration: plan.Churn, Rate: plan.Rate})
		if plan.HalfRate {
			measure("half rate", load.Plan{Attach: true, Detach: true, Duration: plan.Churn, Rate: float64(c.Phases[len(c.Phases)-1].PerSecond) / 2})
		}
	}
	c.Memory = memoryOf(s.PID) / int64(plan.Sessions)
	if plan.Restart && err == nil {
		c.Restart, err = s.restart(ctx)
	}
	if plan.Idle != 0 && err == nil {
		c.IdlePercent = s.idle(ctx, plan.Idle)
	}
	measure("detach", load.Plan{Detach: true, Turns: s.sgw.Held()})
	c.LeftBehind = s.settle(ctx).Sessions
	return c, err
}

func (s *stage) measure(ctx context.Context, name string, plan load.Plan) (Phase, error) {
	began, before := time.Now(), cpuTime(s.PID)
	tally, err := s.run(ctx, name, plan)
	if err != nil {
		return Phase{}, err
	}
	turns := max(tally.Attached, tally.Detached)
	quantile := func(share float64) float64 { return tenths(tally.Latencies.Quantile(share).Seconds() * 1e3) }
	return Phase{
		Name: name, Attached: tally.Attached, Detached: tally.Detached, Failed: tally.Refused + tally.Unanswered,
		PerSecond: int(float64(turns) / time.Since(began).Seconds()), Microseconds: per(cpuTime(s.PID)-before, turns),
		Median: quantile(0.5), P99: quantile(0.99), Slowest: quantile(1),
	}, nil
}

// restart kills the gateway, and returns the seconds from its next start until it has ended one session and opened another.
func (s *stage) restart(ctx context.Context) (float64, error) {
	s.say("restarting")
	gateway := s.World.Gateway
	gateway.Stop(syscall.SIGKILL)
	began := time.Now()
	if err := gateway.Start(ctx); err != nil {
		return 0, err
	}
	s.PID = gateway.PID()
	tally, err := s.run(ctx, "restarting", load.Plan{Attach: true, Detach: true, Turns: 1})
	if err == nil && tally.Attached+tally.Detached != 2 {
		err = errors.New("the gateway did not serve after its restart")
	}
	return tenths(time.Since(began).Seconds()), err
}

// idle measures for a time, after a minute in which what the last requests left behind has expired.
func (s *stage) idle(ctx context.Context, period time.Duration) float64 {
	s.say("idling")
	sim.Await(ctx, time.Minute, func() bool { return false })
	before := cpuTime(s.PID)
	sim.Await(ctx, period, func() bool { return false })
	return tenths(100 * float64(cpuTime(s.PID)-before) / float64(period))
}
