// Command tollgate is a 4G packet gateway, with a proxy OCS, an OCS, a PCRF and a routing agent.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	root := &cobra.Command{
		Use: "tollgate", Short: "A 4G packet gateway that meters in eBPF and charges to the octet",
		SilenceUsage: true, SilenceErrors: true,
	}
	root.AddCommand(runCommand(), drainCommand(), switchoverCommand(), storeCommand(), demoCommand(), benchCommand(), cdrCommand())
	root.SetOut(os.Stdout)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "tollgate:", strings.ReplaceAll(err.Error(), "\n", "; "))
		os.Exit(1)
	}
}

// self is this binary, even if its file has been replaced.
var self = fmt.Sprintf("/proc/%d/exe", os.Getpid())
