package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/doctor"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

func statusCommand() *cobra.Command {
	return asking("status", "Show a running process at a glance", cobra.NoArgs, func(ctx context.Context, client *api.Client, _ []string) (api.Status, error) {
		return api.Get[api.Status](ctx, client, "/status", nil)
	}, statusRows)
}

func statusRows(s api.Status) [][]string {
	state := s.State
	if s.State == "active" && !s.Ready {
		state += ", but not ready"
	}
	if s.Refusing {
		state += "; refusing new sessions, because the store is full or behind"
	}
	rows := [][]string{{"host", s.Host}, {"version", s.Version}, {"state", state}, {"started", clock(s.Started)}, {"peers", fmt.Sprintf("%d of %d up", s.PeersUp, s.Peers)}}
	for _, role := range slices.Sorted(maps.Keys(s.Sessions)) {
		rows = append(rows, tabular.Row(role+map[bool]string{false: " sessions", true: " bindings"}[role == "dra"], s.Sessions[role]))
	}
	if g := s.Gateway; g != nil {
		rows = append(rows, tabular.Row("attaches", fmt.Sprintf("%d accepted, %d refused", g.Attaches, g.Refusals)),
			tabular.Row("octets", fmt.Sprintf("%d up, %d down", g.Up, g.Down)), tabular.Row("dropped packets", g.Dropped))
	}
	if c := s.Cluster; c != nil {
		rows = append(rows, tabular.Row("member", c.Member), tabular.Row("active member", cmp.Or(c.Active, c.Trouble, none)), tabular.Row("standbys", cmp.Or(strings.Join(c.Standbys, ", "), none)))
	}
	return rows
}

func peersCommand() *cobra.Command {
	return asking("peers", "List the Diameter peers, and why any is down", cobra.NoArgs, func(ctx context.Context, client *api.Client, _ []string) ([]api.Peer, error) {
		peers, _, err := api.List[api.Peer](ctx, client, "/peers", "", 0)
		return peers, err
	}, listing(func(p api.Peer) []string {
		return tabular.Row(p.Host, cmp.Or(p.Address, none), map[bool]string{true: "up", false: "down"}[p.Up], clock(p.Since), cmp.Or(strings.Join(p.Applications, ","), none), p.Unanswered, p.Trouble)
	}, "PEER", "ADDRESS", "STATE", "SINCE", "APPLICATIONS", "UNANSWERED", "TROUBLE"))
}

func bindingsCommand() *cobra.Command {
	return searching("bindings [IMSI|MSISDN|ADDRESS]", "List a routing agent's bindings", "/bindings", listing(func(b api.Binding) []string {
		return tabular.Row(b.Subscriber, b.Binding, b.PCRF, b.Application, cmp.Or(b.APN, none), cmp.Or(strings.Join(b.Addresses, ","), none), b.Client)
	}, "SUBSCRIBER", "BINDING", "PCRF", "INTERFACE", "APN", "ADDRESSES", "CLIENT"))
}

func doctorCommand() *cobra.Command {
	var l *locator
	command := printing("doctor", "Check the kernel, the drivers, the MTU, the routes, the privileges and the peers", cobra.NoArgs, func(command *cobra.Command, _ []string) (doctor.Report, error) {
		c, err := config.Load(*l.path)
		if err != nil {
			return nil, err
		}
		client, err := l.client()
		if err != nil {
			return nil, err
		}
		return doctor.Examine(command.Context(), c, client), nil
	}, doctor.Report.Rows)
	l = locate(command)
	return command
}

func configCommand() *cobra.Command {
	var path *string
	check := printing("check", "Say whether the configuration is good", cobra.NoArgs, func(*cobra.Command, []string) (verdict, error) {
		c, err := config.Load(*path)
		if err != nil {
			return verdict{}, err
		}
		return verdict{c.Path, c.Roles()}, nil
	}, func(v verdict) [][]string {
		return [][]string{{v.File + " is good, and runs: " + strings.Join(v.Roles, ", ")}}
	})
	path = configFlag(check)
	var asJSON bool
	show := configured("show", "Print the effective values, with the secrets hidden", 0, func(command *cobra.Command, c *config.Config, _ []string) error {
		text, err := c.Show(asJSON)
		command.Print(string(text))
		return err
	})
	show.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return parent("config", "Check or show the configuration", check, show)
}

type verdict struct {
	File  string   `json:"file"`
	Roles []string `json:"roles"`
}
