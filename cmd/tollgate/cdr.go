package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

func cdrCommand() *cobra.Command {
	return parentCommand("cdr", "Read charging data records", cdrShowCommand(), cdrSettleCommand())
}

func cdrShowCommand() *cobra.Command {
	command := newCommand("show FILE", "Print the records of a file in either format", cobra.ExactArgs(1))
	asJSON := command.Flags().Bool("json", false, "print lines of JSON")

	command.RunE = func(command *cobra.Command, args []string) error {
		records, err := cdr.ReadFile(args[0]) // the records before a fault are printed too
		if *asJSON {
			return errors.Join(cdr.WriteJSON(command.OutOrStdout(), records), err)
		}
		return errors.Join(tabular.Write(command.OutOrStdout(), cdr.RecordRows(records)), err)
	}
	return command
}

func cdrSettleCommand() *cobra.Command {
	command := newCommand("settle DIR", "Total the usage under a directory by roaming partner", cobra.ExactArgs(1))
	asCSV := command.Flags().Bool("csv", false, "print CSV")

	command.RunE = func(command *cobra.Command, args []string) error {
		totals, err := cdr.Settle(args[0])
		if err != nil {
			return err
		}
		if *asCSV {
			return tabular.WriteCSV(command.OutOrStdout(), cdr.TotalRows(totals))
		}
		return tabular.Write(command.OutOrStdout(), cdr.TotalRows(totals))
	}
	return command
}
