package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"
)

// Report is the result of All, by the name of each run.
type Report struct {
	Dataplane Timings                 `json:"dataplane"`
	Sessions  map[string]SessionCosts `json:"sessions"`
	Traffic   map[string]Throughput   `json:"traffic"`
	Relay     RelayCosts              `json:"relay"`
	Chaos     Reckoning               `json:"chaos"`

	rows   [][]string
	checks error
}

// Rows returns each run's table under its name.
func (r *Report) Rows() [][]string { return r.rows }

// Err joins the runs' closing checks.
func (r *Report) Err() error { return r.checks }

// The runs that the charts are drawn from.
const (
	fullLoad     = "10k sessions, full load"
	lowRate      = "10k sessions, 300 a second"
	million      = "1M sessions, full load"
	onEtcd       = "10k sessions, on etcd"
	ggsnSignals  = "osmo-ggsn, 900 sessions"
	oneSender    = "64 octets, one sender"
	twoSenders   = "64 octets, two senders"
	ggsnTraffic  = "osmo-ggsn, 64 octets, two senders"
	measuredTime = 10 * time.Second
)

// All runs every benchmark at its usual size, and the baselines beside them.
func All(ctx context.Context, binary string, progress io.Writer) (*Report, error) {
	r := &Report{Sessions: map[string]SessionCosts{}, Traffic: map[string]Throughput{}}
	ours, ggsn := Target{Binary: binary, Progress: progress}, Target{Binary: binary, Progress: progress, baseline: true}
	for _, part := range []func() error{
		func() error { return r.runDataplane(ctx) },
		func() error { return r.runSessions(ctx, ours, ggsn) },
		func() error { return r.runTraffic(ctx, ours, ggsn) },
		func() (err error) {
			r.Relay, err = Relay(ctx, binary, 1_000_000)
			r.add("relay", r.Relay.Rows(), nil)
			return err
		},
		func() (err error) {
			r.Chaos, err = Chaos(ctx, binary, 100, 1)
			r.add("chaos", r.Chaos.Rows(), r.Chaos.Err())
			return err
		},
	} {
		if err := part(); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *Report) add(name string, rows [][]string, check error) {
	if r.rows = append(append(append(r.rows, []string{name + ":"}), rows...), nil); check != nil {
		r.checks = errors.Join(r.checks, fmt.Errorf("%s: %w", name, check))
	}
}

func (r *Report) runDataplane(ctx context.Context) error {
	for _, shape := range []Shape{{4, 1, false}, {32, 1, false}, {4, 1, true}, {4, min(2, runtime.NumCPU()), false}} {
		timings, err := Dataplane(ctx, shape, 1, 1_000_000)
		if r.Dataplane = append(r.Dataplane, timings...); err != nil {
			return err
		}
	}
	r.add("dataplane", r.Dataplane.Rows(), nil)
	return nil
}

func population(sessions, window int) Population {
	return Population{Sessions: sessions, Window: window, Grant: 100_000_000}
}

func (r *Report) runSessions(ctx context.Context, ours, ggsn Target) error {
	for _, run := range []struct {
		name   string
		target Target
		plan   Signalling
	}{
		{fullLoad, ours, Signalling{Population: population(10_000, 2000), Churn: 3 * measuredTime}},
		{million, ours, Signalling{Population: population(1_000_000, 2000), Churn: 3 * measuredTime, HalfRate: true, Restart: true, Idle: 2 * measuredTime}},
		{lowRate, ours, Signalling{Population: population(10_000, 2000), Churn: measuredTime, Rate: 300}},
		{onEtcd, Target{Binary: ours.Binary, Progress: ours.Progress, Etcd: true}, Signalling{Population: population(10_000, 500), Churn: measuredTime}},
		{ggsnSignals, ggsn, Signalling{Population: population(ggsnSessions, 32), Churn: measuredTime, turns: 25_000}}, // before its sequence numbers come round
	} {
		costs, err := Sessions(ctx, run.target, run.plan)
		if err != nil {
			return fmt.Errorf("%s: %w", run.name, err)
		}
		r.Sessions[run.name] = costs
		r.add(run.name, costs.Rows(), costs.Err())
	}
	return nil
}

func (r *Report) runTraffic(ctx context.Context, ours, ggsn Target) error {
	few, proxied := population(ggsnSessions, 32), ours
	// Each packet of 1400 octets passes the threshold of such a grant, and so brings an update.
	updating := Population{Sessions: 10_000, Window: 2000, Grant: 1700}
	roaming := updating
	roaming.Roamers, proxied.Proxy = 1, true
	for _, run := range []struct {
		name       string
		target     Target
		population Population
		size       string
		senders    int
		rate       float64
	}{
		{oneSender, ours, few, "64", 1, 0}, {twoSenders, ours, few, "64", 2, 0}, {ggsnTraffic, ggsn, few, "64", 2, 0},
		{"IMIX, two senders, 10k sessions", ours, population(10_000, 2000), "imix", 2, 0},
		{"Gy updates", ours, updating, "1400", 1, 10_000}, {"Gy updates through the proxy", proxied, roaming, "1400", 1, 8000},
	} {
		found, err := Traffic(ctx, run.target, Flow{run.population, "both", []string{run.size}, run.rate, run.senders, measuredTime})
		if err != nil {
			return fmt.Errorf("%s: %w", run.name, err)
		}
		r.Traffic[run.name] = found
		r.add(run.name, found.Rows(), found.Err())
	}
	return nil
}
