package main

import (
	"context"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench"
)

// benchmark makes a command of a function.
func benchmark[Result interface{ Rows() [][]string }](use, short string, run func(context.Context) (Result, error)) *cobra.Command {
	return printing(use, short, cobra.NoArgs, func(command *cobra.Command, _ []string) (Result, error) { return run(command.Context()) }, Result.Rows)
}

func benchCommand() *cobra.Command {
	return parent("bench", "Measure this gateway in private network namespaces, or load any other",
		benchSessions(), benchTraffic(), benchDataplane(), benchChaos(), benchRelay(), benchAll())
}

// loadFlags adds the flags that say which gateway is loaded, and with whom.
func loadFlags(command *cobra.Command, t *bench.Target, p *bench.Population) {
	*t = bench.Target{Binary: self, Progress: terminal(os.Stderr)}
	f := command.Flags()
	f.TextVar(&t.Gateway, "gateway", netip.Addr{}, "the `address` of a PGW to load; left out: our own, in private namespaces")
	f.TextVar(&t.Address, "sgw", netip.Addr{}, "this host's `address` as its S-GW")
	f.StringVar(&t.PCRF, "pcrf", "", "be its PCRF, pcrf.REALM, at this `address:port`")
	f.StringVar(&t.OCS, "ocs", "", "be its OCS, ocs.REALM, at this `address:port`")
	f.StringVar(&t.HomeOCS, "home-ocs", "", "be the roamers' OCS at this `address:port`")
	f.IntVar(&t.PID, "pid", 0, "measure the CPU and memory of this `process`")
	f.BoolVar(&t.Legacy, "gtp1", false, "be an SGSN, and speak GTP version 1")
	f.BoolVar(&t.NoRule, "no-rule", false, "have the stand-in PCRF send no rule")
	f.BoolVar(&t.Etcd, "etcd", false, "have our own gateway keep its state on three members of etcd")
	f.BoolVar(&t.Proxy, "proxy", false, "have our own gateway charge roamers through a proxy OCS")
	f.Func("apn", "the `APN` (default internet)", func(text string) error { return t.APN.UnmarshalText([]byte(text)) })
	f.Func("plmn", "the subscribers' `network` (default 001-01)", func(text string) error { return t.Home.UnmarshalText([]byte(text)) })
	f.Func("partner", "the roamers' `network` (default 999-070)", func(text string) error { return t.Partner.UnmarshalText([]byte(text)) })
	f.IntVar(&p.Sessions, "sessions", 10_000, "how many sessions to hold")
	f.Float64Var(&p.Roamers, "roamers", 0, "the `share` of them that are roamers, from 0 to 1")
	f.IntVar(&p.Window, "window", 2000, "the most requests out at once")
	p.Grant = 100_000_000
	f.Func("grant", "the `volume` that the stand-in OCS grants (default 100MB)", func(text string) error { return p.Grant.UnmarshalText([]byte(text)) })
}

// terminal returns a file if it is a terminal, and otherwise nil.
func terminal(file *os.File) io.Writer {
	if _, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS); err != nil {
		return nil
	}
	return file
}

func benchSessions() *cobra.Command {
	var target bench.Target
	var plan bench.Signalling
	command := benchmark("sessions", "Attach, churn and detach sessions as an S-GW", func(ctx context.Context) (bench.SessionCosts, error) {
		return bench.Sessions(ctx, target, plan)
	})
	loadFlags(command, &target, &plan.Population)
	f := command.Flags()
	f.Float64Var(&plan.Rate, "rate", 0, "attaches a second: during the churn if there is one (default as fast as they are answered)")
	f.DurationVar(&plan.Churn, "churn", 10*time.Second, "how long to go on ending the oldest session and opening another")
	f.BoolVar(&plan.HalfRate, "half-rate", false, "then churn at half the rate that was reached")
	f.BoolVar(&plan.Restart, "restart", false, "then kill our own gateway, and time its restart")
	f.DurationVar(&plan.Idle, "idle", 0, "then wait a minute, and measure the idle gateway for this long")
	return command
}

func benchTraffic() *cobra.Command {
	var target bench.Target
	var plan bench.Flow
	command := benchmark("traffic", "Send handsets' traffic, and compare delivered with billed", func(ctx context.Context) (bench.Throughput, error) {
		return bench.Traffic(ctx, target, plan)
	})
	loadFlags(command, &target, &plan.Population)
	f := command.Flags()
	f.TextVar(&target.Server, "server", netip.Addr{}, "this host's `address` beyond the gateway's SGi")
	f.StringVar(&plan.Direction, "direction", "both", "up, down or both")
	f.StringSliceVar(&plan.Sizes, "size", []string{"imix"}, "the sizes of the IP packets, or imix")
	f.Float64Var(&plan.Rate, "rate", 0, "packets a second (default as fast as they are delivered)")
	f.IntVar(&plan.Senders, "senders", 1, "how many threads send")
	f.DurationVar(&plan.Duration, "duration", 10*time.Second, "how long to send")
	return command
}

func benchDataplane() *cobra.Command {
	var sessions []int
	var shape bench.Shape
	command := benchmark("dataplane", "Time the XDP program beside one that only looks up and forwards", func(ctx context.Context) (bench.Timings, error) {
		return bench.Dataplane(ctx, shape, sessions...)
	})
	f := command.Flags()
	f.IntSliceVar(&sessions, "sessions", []int{1, 100_000, 1_000_000}, "the numbers of sessions to try")
	f.IntVar(&shape.Filters, "filters", 4, "how many filters a packet meets, of which the last matches")
	f.IntVar(&shape.CPUs, "cpus", 1, "how many processors forward at once")
	f.BoolVar(&shape.IPv6, "ipv6", false, "have the handsets use IPv6")
	return command
}

func benchAll() *cobra.Command {
	var charts string
	command := benchmark("all", "Run the whole set beside the baselines, which takes a quarter of an hour", func(ctx context.Context) (*bench.Report, error) {
		report, err := bench.All(ctx, self, terminal(os.Stderr))
		if err == nil && charts != "" {
			err = report.Draw(charts)
		}
		return report, err
	})
	command.Flags().StringVar(&charts, "charts", "", "draw the charts into this `directory`")
	return command
}

func benchChaos() *cobra.Command {
	var kills int
	var seed uint64
	command := benchmark("chaos", "Kill the gateway at random under traffic and churn, and compare billed with delivered", func(ctx context.Context) (bench.Reckoning, error) {
		return bench.Chaos(ctx, self, kills, seed)
	})
	command.Flags().IntVar(&kills, "kills", 100, "how many times to kill it")
	command.Flags().Uint64Var(&seed, "seed", 1, "for the timing and the traffic")
	return command
}

func benchRelay() *cobra.Command {
	var sessions int
	command := benchmark("relay", "Time the routing agent as a proxy beside freeDiameterd as a relay", func(ctx context.Context) (bench.RelayCosts, error) {
		return bench.Relay(ctx, self, sessions)
	})
	command.Flags().IntVar(&sessions, "sessions", 1_000_000, "how many sessions to open, update and end")
	return command
}
