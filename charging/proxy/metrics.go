package proxy

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/metric"
)

// metrics count from the start of the process.
type metrics struct {
	firstLegRequests  atomic.Uint64
	secondLegRequests atomic.Uint64
	firstLegOctets    atomic.Uint64
	secondLegOctets   atomic.Uint64
	refusedOctets     atomic.Uint64
	inDoubtOctets     atomic.Uint64
}

var (
	sessionsGauge = metric.Gauge("tollgate_proxy_ocs_sessions",
		"Open first legs.")
	undeliveredGauge = metric.Gauge("tollgate_proxy_ocs_undelivered_sessions",
		"Second legs whose last requests wait in the store.")
	requestsCounter = metric.Counter("tollgate_proxy_ocs_requests_total",
		"Credit-control requests taken on first legs, and made on second legs.", "leg")
	octetsCounter = metric.Counter("tollgate_proxy_ocs_octets_total",
		"Usage taken in on first legs, and sent home on second legs.", "leg")
	refusedCounter = metric.Counter("tollgate_proxy_ocs_refused_octets_total",
		"Octets that home refused or was never offered. They are in the proxy's CDRs.")
	inDoubtCounter = metric.Counter("tollgate_proxy_ocs_in_doubt_octets_total",
		"Octets that home may or may not have billed. They are in the proxy's CDRs, marked so.")
	recordsGauge = metric.Gauge("tollgate_proxy_ocs_waiting_records",
		"The proxy's CDRs that are not yet in a file.")
)

// Collect sends the proxy's metrics.
func (s *Server) Collect(out chan<- prometheus.Metric) {
	out <- sessionsGauge(float64(s.Sessions()))
	out <- undeliveredGauge(float64(s.OutboxSize()))
	out <- requestsCounter(float64(s.metrics.firstLegRequests.Load()), "first")
	out <- requestsCounter(float64(s.metrics.secondLegRequests.Load()), "second")
	out <- octetsCounter(float64(s.metrics.firstLegOctets.Load()), "first")
	out <- octetsCounter(float64(s.metrics.secondLegOctets.Load()), "second")
	out <- refusedCounter(float64(s.metrics.refusedOctets.Load()))
	out <- inDoubtCounter(float64(s.metrics.inDoubtOctets.Load()))
	out <- recordsGauge(float64(s.records.Waiting()))
}
