// Package dra is the Diameter routing agent (TS 29.213, 7). It binds the Gx,
// Gxx, Rx and S9 sessions of an IP-CAN session to one PCRF, and relays all else.
package dra

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Role is the letter under which the agent sends requests of its own.
const Role = 'd'

// Network is what the agent needs of the Diameter node.
type Network interface {
	client.Network
	Forward(server diameter.Host, request diameter.Message, asker diameter.Requester) bool
	NextHop(to diameter.Identity, application diameter.Application, passed func(diameter.Host) bool) (diameter.Host, diameter.Result)
}

// Agent is the routing agent role. It is the diameter.Server for every request, and the diameter.Client for Role.
type Agent struct {
	ledger
	shared   *sharedLedger // the same, or nil
	settings atomic.Pointer[settings]
	network  Network
	identity diameter.Identity

	anonymous                                   atomic.Bool // a record has been made under a number, which in most networks none ever is
	turn, relayed, redirected, refused, audited atomic.Uint64
}

// New loads the bindings, unless they are shared with other agents.
func New(c *config.Config, journal *shard.Journal, network Network, shared *cluster.Shared) (a *Agent, err error) {
	a = &Agent{network: network, identity: network.Identity()}
	if a.SetConfig(c); shared != nil {
		a.shared = newSharedLedger(a, shared)
		a.ledger = a.shared
		a.anonymous.Store(true) // another agent may have made such a record
		return a, a.shared.adopt(journal.Store())
	}
	book, err := server.OpenTable(journal, server.Role[subscriber]{Table: store.Bindings, Advance: a.audit, Names: names})
	if a.ledger = (ownLedger{book}); err != nil {
		return nil, err
	}
	for index := range shard.Index(shard.Count) {
		err = errors.Join(err, journal.Store().Scan(append(store.Bindings.Prefix(index), '+'), func(_, _ []byte) error {
			a.anonymous.Store(true)
			return nil
		}))
	}
	return a, err
}

type settings struct {
	*config.DRA
	realms []diameter.Host // whose policy requests it binds
}

func (a *Agent) config() *settings { return a.settings.Load() }

// SetConfig takes the PCRFs.
func (a *Agent) SetConfig(c *config.Config) {
	s := &settings{c.DRA, []diameter.Host{c.Node.Realm}}
	for _, pcrf := range c.DRA.PCRFs {
		if s.realms = append(s.realms, pcrf.Realm()); c.Diameter.Peer(pcrf) != nil && c.Diameter.Peer(pcrf).Realm != "" {
			s.realms = append(s.realms, c.Diameter.Peer(pcrf).Realm)
		}
	}
	a.settings.Store(s)
}

// Serve implements diameter.Server.
func (a *Agent) Serve(request diameter.Request) {
	e, fault := a.open(request)
	switch {
	case fault != nil:
		e.refuse(fault)
	case e.bound:
		e.route()
	default:
		e.relay()
	}
}

func (e *errand) binds() bool {
	header := e.Header()
	isPolicy := header.Application == diameter.Rx && (header.Command == diameter.Authorization || header.Command == diameter.SessionTermination) ||
		header.Command == diameter.CreditControl && (header.Application == diameter.Gx || header.Application == diameter.Gxx || header.Application == diameter.S9)
	return isPolicy && (slices.Contains(e.agent.config().PCRFs, e.to.Host) || e.to.Host == e.agent.identity.Host || e.to.Host == "" && slices.Contains(e.agent.config().realms, e.to.Realm))
}

func (a *Agent) isUp(pcrf diameter.Host, application diameter.Application) bool {
	_, up := a.network.Destination(pcrf, application)
	return up
}

// candidates returns the PCRFs that can take a new binding. An agent that
// redirects need not be connected to them, so with no link at all it names any.
func (a *Agent) candidates(application diameter.Application) []diameter.Host {
	isDown := func(pcrf diameter.Host) bool { return !a.isUp(pcrf, application) }
	if !slices.ContainsFunc(a.config().PCRFs, isDown) {
		return a.config().PCRFs
	}
	up := slices.DeleteFunc(slices.Clone(a.config().PCRFs), isDown)
	if len(up) == 0 && a.config().Mode == diameter.Redirects {
		return a.config().PCRFs
	}
	return up
}

var (
	bindingsGauge   = metric.Gauge("tollgate_dra_bindings", "IP-CAN sessions, or subscribers, that are bound to a PCRF.")
	requestsCounter = metric.Counter("tollgate_dra_requests_total", "Requests by what the agent did with them.", "outcome")
	auditedCounter  = metric.Counter("tollgate_dra_audited_sessions_total", "Sessions that were dropped because their termination never came.")
)

// Collect sends the agent's metrics.
func (a *Agent) Collect(out chan<- prometheus.Metric) {
	out <- bindingsGauge(float64(a.Sessions()))
	out <- requestsCounter(float64(a.relayed.Load()), "relayed")
	out <- requestsCounter(float64(a.redirected.Load()), "redirected")
	out <- requestsCounter(float64(a.refused.Load()), "refused")
	out <- auditedCounter(float64(a.audited.Load()))
}
