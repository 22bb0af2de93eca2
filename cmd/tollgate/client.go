package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/process"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// locator is the flags that say which process a command talks to.
type locator struct {
	command   *cobra.Command
	path      *string
	admin, ca string
}

func locate(command *cobra.Command) *locator {
	l := &locator{command: command, path: configFlag(command)}
	command.Flags().StringVar(&l.admin, "admin", os.Getenv("TOLLGATE_ADMIN"), "the `URL` of an admin port, in place of the configuration's; its token is read from TOLLGATE_TOKEN")
	command.Flags().StringVar(&l.ca, "ca", "", "the PEM `file` of the authority behind that port's certificate")
	return l
}

// client prefers the control socket, which needs no token, to the admin port.
func (l *locator) client() (*api.Client, error) {
	client := &api.Client{URL: strings.TrimSuffix(l.admin, "/"), Token: os.Getenv("TOLLGATE_TOKEN")}
	if l.admin == "" {
		c, err := config.Load(*l.path)
		if (errors.Is(err, os.ErrNotExist) || errors.Is(err, os.ErrPermission)) && !l.command.Flags().Changed("config") {
			c, err = config.Default[config.Config](), nil
		}
		if err != nil {
			return nil, err
		} else if local, err := process.Control(c); err == nil {
			return local, nil
		}
		client.URL, client.Token = map[bool]string{false: "http://", true: "https://"}[c.Admin.TLS != nil]+string(c.Admin.Listen), cmp.Or(client.Token, string(c.Admin.Token))
	} else if !strings.Contains(l.admin, "://") {
		client.URL = "http://" + client.URL
	}
	if target, err := url.Parse(client.URL); err != nil || client.Token != "" && target.Scheme != "https" && !config.IsLoopback(target.Host) {
		return nil, cmp.Or(err, errors.New("a token is sent only over https or to the loopback: correct --admin"))
	}
	secure, err := config.LoadTLS("", "", l.ca)
	client.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: secure}}
	return client, err
}

// asking makes a command that prints what it gets from a running process.
func asking[Result any](use, short string, args cobra.PositionalArgs, ask func(context.Context, *api.Client, []string) (Result, error), rows func(Result) [][]string) *cobra.Command {
	var l *locator
	command := printing(use, short, args, func(command *cobra.Command, args []string) (result Result, err error) {
		client, err := l.client()
		if err != nil {
			return result, err
		}
		return ask(command.Context(), client, args)
	}, rows)
	l = locate(command)
	return command
}

// searching makes a command that lists what its argument finds, or everything.
func searching[Item any](use, short, path string, rows func([]Item) [][]string) *cobra.Command {
	var limit uint
	command := asking(use, short, cobra.MaximumNArgs(1), func(ctx context.Context, client *api.Client, args []string) ([]Item, error) {
		items, more, err := api.List[Item](ctx, client, path, strings.Join(args, ""), int(limit))
		if more {
			fmt.Fprintln(os.Stderr, "There are more: raise --limit, or give 0 for all.")
		}
		return items, err
	}, rows)
	command.Flags().UintVar(&limit, "limit", 100, "the most to list, or 0 for all")
	return command
}

func subscriberPath(imsi, rest string) (string, error) {
	if !mobile.IMSI(imsi).Valid() {
		return "", fmt.Errorf("%q is not an IMSI: give 6 to 15 digits", imsi)
	}
	return "/subscribers/" + imsi + "/" + rest, nil
}
