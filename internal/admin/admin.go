// Package admin is the HTTP port for readiness and metrics.
package admin

import (
	"context"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

// Sample makes one value of a metric, given its labels.
type Sample func(value float64, labels ...string) prometheus.Metric

func sample(kind prometheus.ValueType, name, help string, labels []string) Sample {
	description := prometheus.NewDesc(name, help, labels, nil)
	return func(value float64, labels ...string) prometheus.Metric {
		return prometheus.MustNewConstMetric(description, kind, value, labels...)
	}
}

// Gauge describes a metric that is read when it is asked for.
func Gauge(name, help string, labels ...string) Sample {
	return sample(prometheus.GaugeValue, name, help, labels)
}

// Counter is Gauge for a value that only grows.
func Counter(name, help string, labels ...string) Sample {
	return sample(prometheus.CounterValue, name, help, labels)
}

// Collector sends its metrics when they are asked for.
type Collector func(chan<- prometheus.Metric)

// Describe implements prometheus.Collector. It describes nothing, since the metrics depend on the roles.
func (Collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c Collector) Collect(out chan<- prometheus.Metric) { c(out) }

const maxConnections = 64

// Serve serves /readyz and /metrics in the background, until stop is called.
func Serve(listener net.Listener, ready func() bool, collect Collector) (stop func()) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collect, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !ready() {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ready\n")
	})
	server := &http.Server{Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, MaxHeaderBytes: 16 << 10}
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, _ = server.Shutdown(ctx), server.Close()
	}
}
