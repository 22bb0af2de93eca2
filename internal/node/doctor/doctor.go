// Package doctor looks for what would keep a configuration from working on this host, and names each cure.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
)

// Verdict is how a check came out.
type Verdict string

// The verdicts. Only a failure keeps Tollgate from working.
const (
	Good    Verdict = "ok"
	Warning Verdict = "warning"
	Failure Verdict = "failure"
)

// Check is one finding.
type Check struct {
	Topic   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Finding string  `json:"finding"`
	Cure    string  `json:"cure,omitempty"`
}

// Report is all the findings.
type Report []Check

// Rows returns a row for each check, and one below it for its cure.
func (r Report) Rows() [][]string {
	rows := [][]string{{"CHECK", "VERDICT", "FINDING"}}
	for _, c := range r {
		if rows = append(rows, tabular.Row(c.Topic, c.Verdict, c.Finding)); c.Cure != "" {
			rows = append(rows, tabular.Row("", "", "cure: "+c.Cure))
		}
	}
	return rows
}

// Err says whether any check has failed.
func (r Report) Err() error {
	if slices.ContainsFunc(r, func(c Check) bool { return c.Verdict == Failure }) {
		return errors.New("some checks have failed")
	}
	return nil
}

// judge adds a check, which has that verdict and cure unless it holds.
func (r *Report) judge(topic string, holds bool, otherwise Verdict, finding, cure string) {
	if holds {
		otherwise, cure = Good, ""
	}
	*r = append(*r, Check{topic, otherwise, finding, cure})
}

// try adds a check from an error whose text is a finding, a colon and its cure.
func (r *Report) try(topic string, err error, good string) {
	finding, cure := good, ""
	if err != nil {
		finding, cure, _ = strings.Cut(err.Error(), ": ")
	}
	r.judge(topic, err == nil, Failure, finding, cure)
}

// Examine checks the host and the peers. The client is for the process, which need not be running.
func Examine(ctx context.Context, c *config.Config, client *api.Client) (r Report) {
	status, err := api.Get[api.Status](ctx, client, "/status", nil)
	running := err == nil && status.Host == string(c.Node.Host)
	if running {
		r.judge("process", status.Ready || status.State == "standby", Warning, "it is "+status.State, "see its log")
		r.judge("store", !status.Refusing, Failure, map[bool]string{false: "it has room", true: "it is full or behind, so new sessions are refused"}[status.Refusing], "free some of its disk, or of etcd's quota")
	} else {
		r.judge("process", false, Warning, "it is not running, or its admin port is out of reach", "start it with systemctl start tollgate, or run this as root")
	}
	if c.Gateway != nil {
		r.examineHost(c.Gateway, running)
		r.examineNetwork(c)
	}
	if c.Store != nil {
		r.examineEtcd(ctx, c)
	}
	if running && status.State == "active" {
		r.askAboutPeers(ctx, client)
	} else {
		r.dialPeers(ctx, c.Diameter.Peers)
	}
	return r
}

func (r *Report) examineEtcd(ctx context.Context, c *config.Config) {
	client, err := cluster.Connect(ctx, c.Store, slog.New(slog.DiscardHandler))
	if err != nil {
		r.judge("etcd", false, Failure, err.Error(), "start a majority of its members, and check the store section")
		return
	}
	defer client.Close()
	roll, err := client.Join(string(c.Node.Host), "").Roll(ctx)
	r.judge("etcd", err == nil && len(roll.Standbys) > 0, Warning, fmt.Sprintf("it answers, and the group has %d standbys", len(roll.Standbys)), "start a second host with the same node.host")
}

func (r *Report) askAboutPeers(ctx context.Context, client *api.Client) {
	peers, _, err := api.List[api.Peer](ctx, client, "/peers", "", 0)
	if err != nil {
		r.judge("peers", false, Warning, err.Error(), "try again")
	}
	for _, p := range peers {
		switch {
		case p.Up:
			r.judge("peers", true, Good, fmt.Sprintf("%s is connected, with %s", p.Host, strings.Join(p.Applications, ", ")), "")
		case p.Address == "":
			r.judge("peers", false, Warning, p.Host+" has not connected to us", "point it at diameter.listen, and see the log for refused connections")
		default:
			r.judge("peers", false, Failure, p.Host+" is down: "+p.Trouble, "check that it listens at "+p.Address+", calls itself that, and lists our node.host as a peer")
		}
	}
}

func (r *Report) dialPeers(ctx context.Context, peers []config.Peer) {
	failures := make([]error, len(peers))
	peers = slices.DeleteFunc(slices.Clone(peers), func(p config.Peer) bool { return p.Address == "" || p.SCTP })
	var dials sync.WaitGroup
	for i, p := range peers {
		dials.Go(func() {
			conn, err := (&net.Dialer{Timeout: 3 * time.Second}).DialContext(ctx, "tcp", string(p.Address))
			if failures[i] = err; err == nil {
				_ = conn.Close()
			}
		})
	}
	dials.Wait()
	for i, p := range peers {
		finding := fmt.Sprintf("%s takes connections at %s", p.Host, p.Address)
		if failures[i] != nil {
			finding = fmt.Sprintf("%s cannot be reached: %v", p.Host, failures[i])
		}
		r.judge("peers", failures[i] == nil, Failure, finding, "start it, open the firewall, or correct its address in diameter.peers")
	}
}
