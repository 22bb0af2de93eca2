// Package metric describes Prometheus metrics whose values are read at each scrape. The roles keep plain counters,
// and so pay nothing for metrics in between.
package metric

import "github.com/prometheus/client_golang/prometheus"

// Sample makes one value of a metric, given its labels.
type Sample func(value float64, labels ...string) prometheus.Metric

func newSample(kind prometheus.ValueType, name, help string, labels []string) Sample {
	description := prometheus.NewDesc(name, help, labels, nil)
	return func(value float64, labels ...string) prometheus.Metric {
		return prometheus.MustNewConstMetric(description, kind, value, labels...)
	}
}

// Gauge describes a metric whose value goes up and down.
func Gauge(name, help string, labels ...string) Sample {
	return newSample(prometheus.GaugeValue, name, help, labels)
}

// Counter describes a metric whose value only grows.
func Counter(name, help string, labels ...string) Sample {
	return newSample(prometheus.CounterValue, name, help, labels)
}

// Collector sends its metrics when they are asked for.
type Collector func(chan<- prometheus.Metric)

// Describe implements prometheus.Collector. It describes nothing, since the metrics depend on the roles.
func (Collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c Collector) Collect(out chan<- prometheus.Metric) { c(out) }
