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
	steps    int           // that end the churn sooner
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
		rows = append(rows, tabular.Row(
			p.Name, p.Attached, p.Detached, p.Failed, p.PerSecond, p.Microseconds, p.Median, p.P99, p.Slowest,
		))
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
	restartsAnother := plan.Restart && target.Gateway.IsValid()
	if restartsAnother || !isRate(plan.Rate) {
		return c, errors.New("only our own gateway can be restarted, and a rate cannot be negative")
	}
	b, err := target.open(ctx, plan.Population)
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, b.Close()) }()

	c.Sessions = plan.Sessions
	c.Phases, err = b.attachAndChurn(ctx, plan)
	if err != nil {
		return c, err
	}
	c.Memory = memoryOf(b.PID) / int64(plan.Sessions)
	if plan.Restart {
		c.Restart, err = b.restart(ctx)
		if err != nil {
			return c, err
		}
	}
	if plan.Idle != 0 {
		c.IdlePercent = b.idle(ctx, plan.Idle)
	}

	detach, err := b.measure(ctx, "detach", load.Plan{Detach: true, Steps: b.sgw.Attached()})
	c.Phases = append(c.Phases, detach)
	c.LeftBehind = b.awaitTotals(ctx).Sessions
	return c, err
}

// isRate is false for negative numbers and for NaN.
func isRate(perSecond float64) bool { return perSecond >= 0 }

// attachAndChurn runs the phases that come before the detach. The rate applies to the churn if there is one.
func (b *testbed) attachAndChurn(ctx context.Context, plan Signalling) ([]Phase, error) {
	attachPlan := load.Plan{Attach: true, Steps: plan.Sessions}
	if plan.Churn == 0 {
		attachPlan.Rate = plan.Rate
	}
	attach, err := b.measure(ctx, "attach", attachPlan)
	if err != nil || plan.Churn == 0 {
		return []Phase{attach}, err
	}

	churnPlan := load.Plan{Attach: true, Detach: true, Steps: plan.steps, Duration: plan.Churn, Rate: plan.Rate}
	churn, err := b.measure(ctx, "churn", churnPlan)
	if err != nil || !plan.HalfRate {
		return []Phase{attach, churn}, err
	}

	halfPlan := load.Plan{Attach: true, Detach: true, Duration: plan.Churn, Rate: float64(churn.PerSecond) / 2}
	half, err := b.measure(ctx, "half rate", halfPlan)
	return []Phase{attach, churn, half}, err
}

func (b *testbed) measure(ctx context.Context, name string, plan load.Plan) (Phase, error) {
	began := time.Now()
	cpuBefore := cpuTime(b.PID)
	result, err := b.run(ctx, name, plan)
	if err != nil {
		return Phase{}, err
	}

	steps := max(result.Attached, result.Detached)
	quantile := func(share float64) float64 { return tenths(result.Latencies.Quantile(share).Seconds() * 1e3) }
	return Phase{
		Name:         name,
		Attached:     result.Attached,
		Detached:     result.Detached,
		Failed:       result.Refused + result.Unanswered,
		PerSecond:    int(float64(steps) / time.Since(began).Seconds()),
		Microseconds: microsecondsEach(cpuTime(b.PID)-cpuBefore, steps),
		Median:       quantile(0.5),
		P99:          quantile(0.99),
		Slowest:      quantile(1),
	}, nil
}

// restart kills the gateway, and returns the seconds from its next start until it has ended one session and opened
// another.
func (b *testbed) restart(ctx context.Context) (float64, error) {
	b.showProgress("restarting")
	gateway := b.World.Gateway
	gateway.Stop(syscall.SIGKILL)

	began := time.Now()
	if err := gateway.Start(ctx); err != nil {
		return 0, err
	}
	b.PID = gateway.PID()
	result, err := b.run(ctx, "restarting", load.Plan{Attach: true, Detach: true, Steps: 1})
	if err == nil && result.Attached+result.Detached != 2 {
		err = errors.New("the gateway did not serve after its restart")
	}
	return tenths(time.Since(began).Seconds()), err
}

// idle measures for a time, after a minute in which what the last requests left behind has expired.
func (b *testbed) idle(ctx context.Context, period time.Duration) float64 {
	b.showProgress("idling")
	sim.Sleep(ctx, time.Minute)
	before := cpuTime(b.PID)
	sim.Sleep(ctx, period)
	return tenths(100 * float64(cpuTime(b.PID)-before) / float64(period))
}
