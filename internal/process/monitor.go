package process

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/admin"
)

func (p *process) openPorts(context.Context) error {
	listener, err := net.Listen("tcp", string(p.config.Admin.Listen))
	if err != nil {
		return fmt.Errorf("cannot open the admin port (change admin.listen): %w", err)
	}
	p.stopAdmin = sync.OnceFunc(admin.Serve(listener, p.isReady, p.collect))
	p.onClose(p.stopAdmin)
	return p.openControl()
}

func (p *process) isReady() bool {
	return *p.state.Load() == active && (p.gateway == nil || p.gateway.Ready()) && (p.member == nil || p.member.InLease())
}

var (
	peerGauge    = admin.Gauge("tollgate_diameter_peer_up", "Whether a configured peer is connected.", "peer")
	fullGauge    = admin.Gauge("tollgate_store_congested", "Whether new sessions are refused because the store is full or behind.")
	standbyGauge = admin.Gauge("tollgate_standby", "Whether this process follows an active one, and could take over.")
	activeGauge  = admin.Gauge("tollgate_active", "Whether this process serves, as opposed to starting, standing by or being without its lease.")
)

func (p *process) addCollector(collect admin.Collector) {
	p.collectors.Store(new(append(slices.Clone(*p.collectors.Load()), collect)))
}

func (p *process) collect(out chan<- prometheus.Metric) {
	number := map[bool]float64{true: 1}
	out <- activeGauge(number[p.isReady()])
	out <- standbyGauge(number[*p.state.Load() == standby && p.member.IsPresent()])
	out <- fullGauge(number[p.journal.Congested()])
	for peer, up := range p.node.Peers {
		out <- peerGauge(number[up], string(peer))
	}
	for _, collect := range *p.collectors.Load() {
		collect(out)
	}
}
