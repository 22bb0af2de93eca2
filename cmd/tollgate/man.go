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
	command := newCommand("man", "Print the manual page", cobra.NoArgs)
	command.Hidden = true
	command.Run = func(*cobra.Command, []string) {
		root := command.Root()
		command.Printf(manHead, root.Version, escapeRoff(root.Short))
		writeManCommands(command.OutOrStdout(), root)
		command.Print(manTail)
	}
	return command
}

const manHead = `.TH TOLLGATE 8 "" %q
.SH NAME
tollgate \- %s
.SH SYNOPSIS
.B tollgate
.I command
[\fIflags\fR]
.SH COMMANDS
`

const manTail = `.SH EXIT STATUS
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

// writeManCommands writes a subsection for every command below a parent.
func writeManCommands(w io.Writer, parent *cobra.Command) {
	for _, command := range parent.Commands() {
		if !command.IsAvailableCommand() {
			continue
		}

		usage := strings.TrimSuffix(command.UseLine(), " [flags]")
		description := cmp.Or(command.Long, command.Short+".")
		_, _ = fmt.Fprintf(w, ".SS %s\n%s\n", escapeRoff(usage), escapeRoff(description))
		if command.Name() == "completion" { // Cobra's own, which has a long text for each shell
			continue
		}

		command.Flags().VisitAll(func(flag *pflag.Flag) { writeManFlag(w, flag) })
		writeManCommands(w, command)
	}
}

func writeManFlag(w io.Writer, flag *pflag.Flag) {
	value, usage := pflag.UnquoteUsage(flag)
	if !slices.Contains([]string{"", "0", "0s", "false"}, flag.DefValue) {
		usage += " (default " + flag.DefValue + ")"
	}
	_, _ = fmt.Fprintf(w, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", escapeRoff("--"+flag.Name), value, escapeRoff(usage))
}

// escapeRoff makes one line of text, whose leading \& keeps it from being taken for a request.
func escapeRoff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "\n", " ").Replace(text)
}
