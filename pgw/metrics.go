package pgw

import (
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type metrics struct {
	responses     [256]atomic.Pointer[[256]atomic.Uint64] // by type and cause
	ended         *prometheus.CounterVec
	refusedOctets prometheus.Counter
}

func newMetrics() *metrics {
	return &metrics{
		ended: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "tollgate_gateway_sessions_ended_total", Help: "Sessions that were ended or refused after the PCRF was asked, by reason.",
		}, []string{"reason"}),
		refusedOctets: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "tollgate_gateway_refused_octets_total", Help: "Octets in reports that an OCS answered with an error, and may not have billed.",
		}),
	}
}

func (m *metrics) responded(response []byte) {
	message, _ := gtp.Parse(response)
	causes := &m.responses[message.Type]
	if causes.Load() == nil {
		causes.CompareAndSwap(nil, new([256]atomic.Uint64))
	}
	causes.Load()[message.IEs.Cause()].Add(1)
}

var (
	responsesCounter     = metric.Counter("tollgate_gateway_gtp_responses_total", "GTP-C responses, not counting repetitions, by message type and cause.", "type", "cause")
	networkSessionsGauge = metric.Gauge("tollgate_gateway_network_sessions", "Sessions by the subscriber's home network: ours, a partner, or other.", "plmn")
	networkOctetsCounter = metric.Counter("tollgate_gateway_network_octets_total", "Octets charged or recorded, by home network, as of each session's last checkpoint.", "plmn", "direction")
	sessionsGauge        = metric.Gauge("tollgate_gateway_sessions", "Sessions, including those being opened or released.")
	undeliveredGauge     = metric.Gauge("tollgate_gateway_undelivered_sessions", "Diameter sessions whose last requests wait in the store.")
	recordsGauge         = metric.Gauge("tollgate_gateway_waiting_records", "Charging records that are not yet in a file.")
	addressesGauge       = metric.Gauge("tollgate_gateway_free_addresses", "Addresses that a pool can still give.", "apn", "pool")
	packetsCounter       = metric.Counter("tollgate_gateway_packets_total", "Packets by outcome; slow_path and held are on the way to another, and all but those and forwarded are drops.", "direction", "outcome")
	octetsCounter        = metric.Counter("tollgate_gateway_octets_total", "Inner IP octets forwarded.", "direction")
	accountsGauge        = metric.Gauge("tollgate_gateway_waiting_radius_reports", "Accounting requests that no RADIUS server has acknowledged.")
)

// Count returns the number of sessions.
func (g *Gateway) Count() int { return int(g.sessions.Load()) }

// Totals returns the counters that the console charts.
func (g *Gateway) Totals() (totals api.Totals, err error) {
	for causes, cause := g.metrics.responses[gtp.CreateSessionResponse].Load(), 0; causes != nil && cause < len(causes); cause++ {
		if count := causes[cause].Load(); gtp.Cause(cause).IsAcceptance() {
			totals.Attaches += count
		} else {
			totals.Refusals += count
		}
	}
	counts, err := g.plane.Counts()
	for _, count := range counts {
		if count.Direction == "uplink" {
			totals.Up += mobile.Octets(count.Octets)
		} else {
			totals.Down += mobile.Octets(count.Octets)
		}
		if count.Dropped {
			totals.Dropped += count.Packets
		}
	}
	return totals, err
}

// Collect sends the gateway's metrics.
func (g *Gateway) Collect(out chan<- prometheus.Metric) {
	for kind := range g.metrics.responses {
		for causes, cause := g.metrics.responses[kind].Load(), 0; causes != nil && cause < len(causes); cause++ {
			if count := causes[cause].Load(); count > 0 {
				out <- responsesCounter(float64(count), strconv.Itoa(kind), strconv.Itoa(cause))
			}
		}
	}
	g.metrics.ended.Collect(out)
	g.metrics.refusedOctets.Collect(out)
	out <- sessionsGauge(float64(g.sessions.Load()))
	out <- undeliveredGauge(float64(g.parcels.Load()))
	if g.active.Load() {
		out <- recordsGauge(float64(g.spool.Waiting()))
		out <- accountsGauge(float64(g.accounts.Waiting()))
	}
	for _, network := range g.Networks() {
		out <- networkSessionsGauge(float64(network.Sessions), network.PLMN)
		out <- networkOctetsCounter(float64(network.Up), network.PLMN, "uplink")
		out <- networkOctetsCounter(float64(network.Down), network.PLMN, "downlink")
	}
	for apn, pools := range g.addresses.Load().pools {
		for _, p := range pools {
			out <- addressesGauge(float64(p.available(mobile.Now())), string(apn), p.Network.String())
		}
	}
	counts, err := g.plane.Counts()
	if err != nil {
		g.log.Warn("cannot read the kernel's counters", "error", err)
	}
	for _, count := range counts {
		if out <- packetsCounter(float64(count.Packets), count.Direction, count.Outcome); count.Outcome == "forwarded" {
			out <- octetsCounter(float64(count.Octets), count.Direction)
		}
	}
}
