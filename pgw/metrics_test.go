package pgw

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

// gather returns the gateway's metrics, each under its name and the values of its labels.
func gather(f *fixture) map[string]float64 {
	registry := prometheus.NewRegistry()
	f.check(registry.Register(prometheus.CollectorFunc(f.gateway.Collect)))
	families, err := registry.Gather()
	f.check(err)

	values := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name := strings.TrimPrefix(family.GetName(), "tollgate_gateway_")
			for _, label := range m.GetLabel() {
				name += " " + label.GetValue()
			}
			values[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return values
}

func TestMetricsCountAttachesRefusalsAndTraffic(t *testing.T) {
	f := newFixture(t)
	f.attachWith(newCreate(nthIMSI(1)))
	leaving := f.attachWith(newCreate(nthIMSI(2)))
	f.uplink(leaving, 500)
	f.request(gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: leaving.control}).Bytes())
	f.exchange(newCreate("999990000000001").Request(0, 0))

	got := gather(f)
	want := map[string]float64{
		"sessions":                             1,
		"sessions_ended_total detached":        1,
		"gtp_responses_total 16 33":            2, // by cause and type
		"gtp_responses_total 93 33":            1,
		"gtp_responses_total 16 37":            1,
		"free_addresses internet 10.45.0.0/24": 253,
		"network_sessions 001-01":              1,
		"network_octets_total uplink 001-01":   500,
		"packets_total uplink forwarded":       1,
		"octets_total uplink":                  500,
	}
	for name, value := range want {
		if got[name] != value {
			t.Errorf("%s is %v, want %v", name, got[name], value)
		}
	}

	totals, err := f.gateway.Totals()
	if want := (api.Totals{Up: 500, Attaches: 2, Refusals: 1}); err != nil || totals != want {
		t.Errorf("the totals are %+v (%v)", totals, err)
	}
}
