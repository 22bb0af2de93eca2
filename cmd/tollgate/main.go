// Command tollgate is a 4G packet gateway, with a proxy OCS, an OCS, a PCRF and a routing agent.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/bench"
	"github.com/tollgate-pgw/tollgate/internal/garbage"
)

func main() {
	root := &cobra.Command{
		Use: "tollgate", Short: "A 4G packet gateway that meters in eBPF and charges to the octet",
		SilenceUsage: true, SilenceErrors: true,
	}
	root.AddCommand(runCommand(), drainCommand(), demoCommand(), benchCommand(), cdrCommand())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "tollgate:", strings.ReplaceAll(err.Error(), "\n", "; "))
		os.Exit(1)
	}
}

func configFlag(command *cobra.Command) *string {
	return command.Flags().StringP("config", "c", "/etc/tollgate/tollgate.yaml", "the configuration `file`")
}

func runCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "run", Short: "Run the roles that the configuration has", Args: cobra.NoArgs,
		Long: "Run the roles that the configuration has. SIGTERM stops the process and leaves the sessions forwarding\n" +
			"within their quota; SIGHUP reads the PCRF's plans again.",
	}
	path := configFlag(command)
	profiles := command.Flags().String("profile-dir", os.Getenv("TOLLGATE_PROFILE_DIR"), "write a CPU profile of the whole run into this `directory`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		go garbage.Pace(command.Context())
		if *profiles != "" {
			stop, err := startProfile(*profiles)
			if err != nil {
				return err
			}
			defer stop()
		}
		p, err := start(*path)
		if err != nil {
			return err
		}
		return p.serve(command.Context())
	}
	return command
}

func startProfile(dir string) (stop func(), err error) {
	file, err := os.CreateTemp(dir, "*.pprof")
	if err != nil {
		return nil, err
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, pprof.StartCPUProfile(file)
}

func demoCommand() *cobra.Command {
	command := &cobra.Command{Use: "demo", Short: "Show a gateway at work in private network namespaces", Args: cobra.NoArgs}
	userspace := command.Flags().Bool("userspace", false, "forward in Go, for a host without BPF")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return bench.Demo(command.Context(), self, *userspace, command.OutOrStdout())
	}
	return command
}

// self is this binary, even if its file has been replaced.
var self = fmt.Sprintf("/proc/%d/exe", os.Getpid())
