package main

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

var balanceRows = listing(func(b api.Balance) []string { return tabular.Row(b.RatingGroup, b.Credit, b.Used, b.Left, b.Reserved) }, "GROUP", "CREDIT", "USED", "LEFT", "OF WHICH RESERVED")

func balanceCommand() *cobra.Command {
	show := asking("show IMSI", "Show a subscriber's accounts, in octets", cobra.ExactArgs(1), func(ctx context.Context, client *api.Client, args []string) ([]api.Balance, error) {
		path, err := subscriberPath(args[0], "balances")
		if err != nil {
			return nil, err
		}
		balances, _, err := api.List[api.Balance](ctx, client, path, "", 0)
		return balances, err
	}, balanceRows)
	var topUp api.TopUp
	add := asking("topup IMSI VOLUME", "Add a volume, such as 500MB, to an account", cobra.ExactArgs(2), func(ctx context.Context, client *api.Client, args []string) (api.Balance, error) {
		path, err := subscriberPath(args[0], "topups")
		if err = cmp.Or(err, topUp.Octets.UnmarshalText([]byte(args[1]))); err != nil {
			return api.Balance{}, err
		}
		body, _ := json.Marshal(topUp) // numbers and text cannot fail
		return api.Call[api.Balance](ctx, client, http.MethodPost, path, nil, body)
	}, func(b api.Balance) [][]string { return balanceRows([]api.Balance{b}) })
	add.Flags().Uint32Var((*uint32)(&topUp.RatingGroup), "rating-group", 1, "the account's rating group")
	add.Flags().StringVar(&topUp.Reference, "reference", "", "a `text` that keeps a top-up that is repeated from being made twice")
	return parent("balance", "Show or top up accounts at the built-in OCS", show, add)
}
