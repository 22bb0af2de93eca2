package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/render"
)

func statusCommand() *cobra.Command {
	command := newCommand("status", "Show a running process at a glance", cobra.NoArgs)
	request := func(ctx context.Context, client *api.Client, _ []string) (api.Status, error) {
		return api.Get[api.Status](ctx, client, "/status", nil)
	}
	return printResponse(command, render.Status, request)
}

func peersCommand() *cobra.Command {
	command := newCommand("peers", "List the Diameter peers, and why any is down", cobra.NoArgs)
	request := func(ctx context.Context, client *api.Client, _ []string) ([]api.Peer, error) {
		peers, _, err := api.List[api.Peer](ctx, client, "/peers", "", 0)
		return peers, err
	}
	return printResponse(command, render.Peers, request)
}

func bindingsCommand() *cobra.Command {
	command := newCommand("bindings [IMSI|MSISDN|ADDRESS]", "List a routing agent's bindings", cobra.MaximumNArgs(1))
	return printSearch(command, render.Bindings, "/bindings")
}
