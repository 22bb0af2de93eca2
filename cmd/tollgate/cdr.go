package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

func cdrCommand() *cobra.Command {
	return parent("cdr", "Read charging data records", showCommand(), settleCommand())
}

func showCommand() *cobra.Command {
	command := &cobra.Command{Use: "show FILE", Short: "Print the records of a file in either format", Args: cobra.ExactArgs(1)}
	asJSON := command.Flags().Bool("json", false, "print lines of JSON")
	command.RunE = func(command *cobra.Command, args []string) error {
		records, err := cdr.ReadFile(args[0])
		if *asJSON {
			return errors.Join(cdr.WriteJSON(command.OutOrStdout(), records), err)
		}
		return errors.Join(tabular.Write(command.OutOrStdout(), cdr.RecordRows(records)), err)
	}
	return command
}

func settleCommand() *cobra.Command {
	command := &cobra.Command{Use: "settle DIR", Short: "Total the usage under a directory by roaming partner", Args: cobra.ExactArgs(1)}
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
