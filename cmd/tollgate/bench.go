package main

import (
	"encoding/json"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/bench"
	"github.com/tollgate-pgw/tollgate/internal/table"
)

func benchCommand() *cobra.Command {
	command := &cobra.Command{Use: "bench", Short: "Measure the gateway in private network namespaces"}
	asJSON := command.PersistentFlags().Bool("json", false, "print JSON")
	show := func(command *cobra.Command, result interface{ Rows() [][]string }) error {
		if *asJSON {
			return json.NewEncoder(command.OutOrStdout()).Encode(result)
		}
		return table.Write(command.OutOrStdout(), result.Rows())
	}

	dataplane := &cobra.Command{Use: "dataplane", Short: "Time the XDP program beside one that only looks up and forwards", Args: cobra.NoArgs}
	sessions := dataplane.Flags().IntSlice("sessions", []int{1, 100_000, 1_000_000}, "the numbers of sessions to try")
	dataplane.RunE = func(command *cobra.Command, _ []string) error {
		timings, err := bench.Dataplane(command.Context(), *sessions)
		if err != nil {
			return err
		}
		return show(command, timings)
	}

	chaos := &cobra.Command{Use: "chaos", Short: "Kill the gateway at random under traffic and churn, and compare billed with delivered", Args: cobra.NoArgs}
	kills, seed := chaos.Flags().Int("kills", 100, "how many times to kill it"), chaos.Flags().Uint64("seed", 1, "for the timing and the traffic")
	chaos.RunE = func(command *cobra.Command, _ []string) error {
		outcome, err := bench.Chaos(command.Context(), self, *kills, *seed)
		if err != nil {
			return err
		}
		return errors.Join(show(command, outcome), outcome.Err())
	}

	relay := &cobra.Command{Use: "relay", Short: "Time the routing agent as a proxy beside freeDiameterd as a relay", Args: cobra.NoArgs}
	churned := relay.Flags().Int("sessions", 1_000_000, "how many sessions to open, update and end")
	relay.RunE = func(command *cobra.Command, _ []string) error {
		costs, err := bench.Relay(command.Context(), self, *churned)
		if err != nil {
			return err
		}
		return show(command, costs)
	}

	command.AddCommand(dataplane, chaos, relay)
	return command
}
