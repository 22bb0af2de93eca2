package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manCommand makes the manual page from the commands themselves, so that it cannot fall behind.
func manCommand() *cobra.Command {
	return &cobra.Command{Use: "man", Short: "Print the manual page", Hidden: true, Args: cobra.NoArgs, Run: func(command *cobra.Command, _ []string) {
		root := command.Root()
		command.Printf(".TH TOLLGATE 8 \"\" %q\n.SH NAME\ntollgate \\- %s\n.SH SYNOPSIS\n.B tollgate\n.I command\n[\\fIflags\\fR]\n.SH COMMANDS\n", root.Version, roff(root.Short))
		describe(command.OutOrStdout(), root)
		command.Print(manEnd)
	}}
}

const manEnd = `.SH EXIT STATUS
0 on success, and 1 after an error or a check that has failed.
.SH FILES
.TP
.I /etc/tollgate/tollgate.yaml
The configuration.
.TP
.I /var/lib/tollgate
The store, the charging records and the control socket.
.TP
.I /usr/share/doc/tollgate
The manual, with every configuration key in
.IR docs/tollgate.yaml .
`

func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "\n", " ").Replace(text)
}

func describe(w io.Writer, holder *cobra.Command) {
	for _, command := range holder.Commands() {
		if !command.IsAvailableCommand() {
			continue
		}
		_, _ = fmt.Fprintf(w, ".SS %s\n%s\n", roff(strings.TrimSuffix(command.UseLine(), " [flags]")), roff(cmp.Or(command.Long, command.Short+".")))
		if command.Name() == "completion" {
			continue
		}
		command.Flags().VisitAll(func(flag *pflag.Flag) {
			value, usage := pflag.UnquoteUsage(flag)
			if !slices.Contains([]string{"", "0", "0s", "false"}, flag.DefValue) {
				usage += " (default " + flag.DefValue + ")"
			}
			_, _ = fmt.Fprintf(w, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff("--"+flag.Name), value, roff(usage))
		})
		describe(w, command)
	}
}
