// Command tollgate is a 4G packet gateway, with a proxy OCS, an OCS, a PCRF and a routing agent.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/process"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "tollgate:", tabular.Harmless(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\n", "; ")))
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use: "tollgate", Short: "A 4G packet gateway that meters in eBPF and charges to the octet", Version: process.Version(),
		SilenceUsage: true, SilenceErrors: true,
	}
	root.SetOut(os.Stdout)
	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Running:", []*cobra.Command{runCommand(), configCommand(), doctorCommand(), drainCommand(), switchoverCommand(), storeCommand()}},
		{"Looking and helping:", []*cobra.Command{statusCommand(), peersCommand(), sessionsCommand(), explainCommand(), traceCommand(), balanceCommand(), bindingsCommand(), cdrCommand()}},
		{"Trying:", []*cobra.Command{demoCommand(), benchCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title})
		for _, command := range section.commands {
			command.GroupID = section.title
			root.AddCommand(command)
		}
	}
	root.AddCommand(versionCommand(), manCommand())
	return root
}

// parent returns a command that only holds others. A word that is none of them is an error.
func parent(use, short string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(command *cobra.Command, _ []string) error { return command.Help() }}
	command.AddCommand(commands...)
	return command
}

// self is this binary, even if its file has been replaced.
var self = fmt.Sprintf("/proc/%d/exe", os.Getpid())

type build struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand() *cobra.Command {
	return printing("version", "Print the version", cobra.NoArgs, func(*cobra.Command, []string) (build, error) {
		return build{process.Version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}, nil
	}, func(b build) [][]string { return [][]string{{"tollgate " + b.Version + " " + b.Go + " " + b.Platform}} })
}
