// Package doctor looks for what would keep a configuration from working on this host, and names each cure.
//
// Invariant: it changes nothing, on the host or in the store, so it is safe beside a running process.
//
// Start at Examine for the host, and at Diagnose for what package probe has heard from a subscriber's servers.
package doctor

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
)

const dialTimeout = 3 * time.Second

// Examine checks the host and the peers. The client is for the process, which need not be running.
func Examine(ctx context.Context, c *config.Config, client *api.Client) Report {
	var r Report

	status, err := api.Get[api.Status](ctx, client, "/status", nil)
	running := err == nil && status.Host == string(c.Node.Host)
	if running {
		r.checkStatus(status)
	} else {
		r.warn("process", "it is not running, or its admin port is out of reach",
			"start it with systemctl start tollgate, or run this as root")
	}

	if c.Gateway != nil {
		r.checkHost(c.Gateway, running)
		r.checkNetwork(c)
	}
	if c.Store != nil {
		r.checkEtcd(ctx, c)
	}

	// Only an active process has links to its peers.
	if running && status.State == "active" {
		r.askAboutPeers(ctx, &c.Diameter, client)
	} else {
		r.dialPeers(ctx, c.Diameter.Peers)
	}
	return r
}

func (r *Report) checkStatus(status api.Status) {
	if status.Ready || status.State == "standby" {
		r.pass("process", "it is "+status.State)
	} else {
		r.warn("process", "it is "+status.State, "see its log")
	}

	if status.Refusing {
		r.fail("store", "it is full or behind, so new sessions are refused",
			"free some of its disk, or of etcd's quota")
	} else {
		r.pass("store", "it has room")
	}
}

func (r *Report) checkEtcd(ctx context.Context, c *config.Config) {
	client, err := cluster.Connect(ctx, c.Store, slog.New(slog.DiscardHandler))
	if err != nil {
		r.fail("etcd", err.Error(), "start a majority of its members, and check the store section")
		return
	}
	defer client.Close()

	members, err := client.Join(string(c.Node.Host), "").Membership(ctx)
	finding := fmt.Sprintf("it answers, and the group has %d standbys", len(members.Standbys))
	if err != nil || len(members.Standbys) == 0 {
		r.warn("etcd", finding, "start a second host with the same node.host")
		return
	}
	r.pass("etcd", finding)
}

func (r *Report) askAboutPeers(ctx context.Context, d *config.Diameter, client *api.Client) {
	peers, _, err := api.List[api.Peer](ctx, client, "/peers", "", 0)
	if err != nil {
		r.warn("peers", err.Error(), "try again")
	}

	for _, p := range peers {
		entry := d.Peer(diameter.Host(p.Host))
		switch {
		case p.Up:
			r.pass("peers", fmt.Sprintf("%s is connected, with %s", p.Host, strings.Join(p.Applications, ", ")))
		case entry != nil && d.IsOnlyDescribed(*entry):
			r.pass("peers", p.Host+" is reached through an agent")
		case p.Address == "":
			r.warn("peers", p.Host+" has not connected to us",
				"point it at diameter.listen, and see the log for refused connections")
		default:
			r.fail("peers", p.Host+" is down: "+p.Trouble,
				"check that it listens at "+p.Address+", calls itself that, and lists our node.host as a peer")
		}
	}
}

// dialPeers tries, all at once, the peers that we dial over TCP.
func (r *Report) dialPeers(ctx context.Context, peers []config.Peer) {
	peers = slices.DeleteFunc(slices.Clone(peers), func(p config.Peer) bool { return p.Address == "" || p.SCTP })

	failures := make([]error, len(peers))
	var dials sync.WaitGroup
	for i, p := range peers {
		dials.Go(func() { failures[i] = tryDial(ctx, p.Address) })
	}
	dials.Wait()

	for i, p := range peers {
		if failures[i] != nil {
			r.fail("peers", fmt.Sprintf("%s cannot be reached: %v", p.Host, failures[i]),
				"start it, open the firewall, or correct its address in diameter.peers")
		} else {
			r.pass("peers", fmt.Sprintf("%s takes connections at %s", p.Host, p.Address))
		}
	}
}

func tryDial(ctx context.Context, address config.Endpoint) error {
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", string(address))
	if err != nil {
		return err
	}
	_ = conn.Close()
	return nil
}
