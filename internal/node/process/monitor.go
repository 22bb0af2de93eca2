package process

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/admin"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
)

func (p *process) openPorts(context.Context) error {
	p.admin = admin.New(p, p.log)
	p.stopAdmin = sync.OnceFunc(p.admin.Close)
	if err := p.openControl(); err != nil {
		return err
	}
	p.onClose(p.stopAdmin)
	return p.admin.Listen(p.Config().Admin)
}

// Roles implements admin.Process.
func (p *process) Roles() *admin.Roles {
	if *p.state.Load() != active {
		return nil
	}
	return &p.roles
}

// Ready implements admin.Process.
func (p *process) Ready() bool {
	roles := p.Roles()
	return roles != nil && (roles.Gateway == nil || roles.Gateway.Ready()) && (p.member == nil || p.member.InLease())
}

// Peers implements admin.Process.
func (p *process) Peers() (peers []api.Peer) {
	for _, h := range p.node.Peers() {
		peer := api.Peer{Host: string(h.Host), Address: h.Address, Up: h.Up, Since: h.Since.UTC().Truncate(time.Second), Unanswered: h.Unanswered, Trouble: h.Trouble}
		for _, application := range slices.Compact(slices.Sorted(slices.Values(h.Applications))) {
			peer.Applications = append(peer.Applications, application.Name())
		}
		peers = append(peers, peer)
	}
	return peers
}

// Status implements admin.Process.
func (p *process) Status(ctx context.Context) api.Status {
	s := api.Status{
		Version: Version(), Host: string(p.Config().Node.Host), State: string(*p.state.Load()), Ready: p.Ready(), Refusing: p.journal.Congested(),
		Started: p.started.UTC().Truncate(time.Second), Time: time.Now().UTC(), Sessions: map[string]int64{},
	}
	for _, peer := range p.node.Peers() {
		if s.Peers++; peer.Up {
			s.PeersUp++
		}
	}
	for _, role := range *p.watched.Load() {
		s.Sessions[role.name] = int64(role.sessions())
	}
	if roles := p.Roles(); roles != nil && roles.Gateway != nil {
		if totals, err := roles.Gateway.Totals(); err == nil {
			s.Gateway = &totals
		}
	}
	if p.member != nil {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		roll, err := p.member.Roll(ctx)
		if s.Cluster = (&api.Cluster{Member: p.member.Name(), Active: roll.Active, Standbys: roll.Standbys}); err != nil {
			s.Cluster.Trouble = "etcd does not answer: " + err.Error()
		}
	}
	return s
}

// watchedRole is what the admin port shows of a role.
type watchedRole struct {
	name     string
	sessions func() int
	collect  metric.Collector
}

func (p *process) watch(role watchedRole) {
	p.watched.Store(new(append(slices.Clone(*p.watched.Load()), role)))
}

var (
	buildGauge    = metric.Gauge("tollgate_build_info", "Always 1.", "version")
	activeGauge   = metric.Gauge("tollgate_active", "Whether this process serves, as opposed to starting, standing by or being without its lease.")
	standbyGauge  = metric.Gauge("tollgate_standby", "Whether this process follows an active one, and could take over.")
	peerGauge     = metric.Gauge("tollgate_diameter_peer_up", "Whether a configured peer is connected.", "peer")
	fullGauge     = metric.Gauge("tollgate_store_congested", "Whether new sessions are refused because the store is full or behind.")
	rejectedGauge = metric.Gauge("tollgate_reload_rejected", "Whether the last reload of the configuration was refused.")
)

// Collect implements admin.Process.
func (p *process) Collect(out chan<- prometheus.Metric) {
	number := map[bool]float64{true: 1}
	out <- buildGauge(1, Version())
	out <- activeGauge(number[p.Ready()])
	out <- standbyGauge(number[*p.state.Load() == standby && p.member.IsPresent()])
	out <- fullGauge(number[p.journal.Congested()])
	out <- rejectedGauge(number[p.rejected.Load()])
	for _, peer := range p.node.Peers() {
		out <- peerGauge(number[peer.Up], string(peer.Host))
	}
	for _, role := range *p.watched.Load() {
		role.collect(out)
	}
}
