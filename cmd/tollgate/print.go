package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// printing makes a command of a function, and prints its result as tables or as JSON.
// If the result has an Err method, that decides the exit status.
func printing[Result any](use, short string, args cobra.PositionalArgs, run func(*cobra.Command, []string) (Result, error), rows func(Result) [][]string) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: args, ValidArgsFunction: cobra.NoFileCompletions}
	asJSON := command.Flags().Bool("json", false, "print JSON")
	command.RunE = func(command *cobra.Command, args []string) error {
		found, err := run(command, args)
		if err != nil {
			return err
		}
		if *asJSON {
			err = json.NewEncoder(command.OutOrStdout()).Encode(found)
		} else {
			err = tabular.Write(command.OutOrStdout(), rows(found))
		}
		if checked, has := any(found).(interface{ Err() error }); has {
			err = errors.Join(err, checked.Err())
		}
		return err
	}
	return command
}

// listing returns what prints a heading and a row for each item.
func listing[Item any](row func(Item) []string, heading ...string) func([]Item) [][]string {
	return func(items []Item) [][]string {
		rows := [][]string{heading}
		for _, item := range items {
			rows = append(rows, row(item))
		}
		return rows
	}
}

const none = "-"

func clock(t time.Time) string {
	if t.IsZero() {
		return none
	}
	return t.Local().Format(time.DateTime)
}

func orNone[Value any](value *Value) string {
	if value == nil {
		return none
	}
	return fmt.Sprint(*value)
}

func rate(r mobile.Bitrate) string {
	switch {
	case r == 0:
		return "unlimited"
	case r < 1e6:
		return fmt.Sprint(float64(r)/1e3, "kbps")
	}
	return fmt.Sprint(float64(r)/1e6, "Mbps")
}

func rates(r api.Rates) string {
	if r == (api.Rates{}) {
		return none
	}
	return rate(r.Up) + " up, " + rate(r.Down) + " down"
}
