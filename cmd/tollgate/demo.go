package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/bench"
)

func demoCommand() *cobra.Command {
	command := newCommand("demo", "Show a gateway at work in private network namespaces", cobra.NoArgs)
	f := command.Flags()
	userspace := f.Bool("userspace", false, "forward in Go, for a host without BPF")
	keep := f.Bool("keep", false, "leave it running, with the console open on this host's loopback")
	listen := f.String("listen", "127.0.0.1:9470", "the console's `address`")

	command.RunE = func(*cobra.Command, []string) error {
		console := "" // none, and the demo ends by itself
		if *keep {
			console = *listen
		}
		return bench.Demo(command.Context(), ownBinary, *userspace, console, command.OutOrStdout())
	}
	command.AddCommand(demoFailoverCommand())
	return command
}

func demoFailoverCommand() *cobra.Command {
	command := newCommand("failover",
		"Kill an active gateway under traffic and churn, and watch its standby take over", cobra.NoArgs)
	sessions := command.Flags().Int("sessions", 1000, "how many sessions the gateway holds")

	return printBenchmark(command, func(ctx context.Context) (bench.Takeover, error) {
		return bench.Failover(ctx, ownBinary, *sessions, bench.Kill)
	})
}
