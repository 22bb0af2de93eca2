package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/bench"
)

func demoCommand() *cobra.Command {
	command := &cobra.Command{Use: "demo", Short: "Show a gateway at work in private network namespaces", Args: cobra.NoArgs}
	userspace := command.Flags().Bool("userspace", false, "forward in Go, for a host without BPF")
	keep := command.Flags().Bool("keep", false, "leave it running, with the console open on this host's loopback")
	listen := command.Flags().String("listen", "127.0.0.1:9470", "the console's `address`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return bench.Demo(command.Context(), self, *userspace, map[bool]string{true: *listen}[*keep], command.OutOrStdout())
	}
	var sessions int
	failover := benchmark("failover", "Kill an active gateway under traffic and churn, and watch its standby take over", func(ctx context.Context) (bench.Takeover, error) {
		return bench.Failover(ctx, self, sessions, bench.Kill)
	})
	failover.Flags().IntVar(&sessions, "sessions", 1000, "how many sessions the gateway holds")
	command.AddCommand(failover)
	return command
}
