package metric

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func TestSamplesAreScrapedWithTheirTypesAndLabels(t *testing.T) {
	up := Gauge("up", "Whether it is.", "peer")
	octets := Counter("octets_total", "How many.")
	registry := prometheus.NewRegistry()
	registry.MustRegister(Collector(func(out chan<- prometheus.Metric) {
		out <- up(1, "a")
		out <- octets(5)
	}))

	response := httptest.NewRecorder()
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))

	const want = `# HELP octets_total How many.
# TYPE octets_total counter
octets_total 5
# HELP up Whether it is.
# TYPE up gauge
up{peer="a"} 1
`
	if got := response.Body.String(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
