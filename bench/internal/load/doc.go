// Package load holds the load generators, and stand-in servers that cost so little that a benchmark measures the
// gateway and not them. SGW generates signalling and traffic, Churn generates Gx requests, and Serve answers Diameter.
//
// Latency is measured from when a request should have been sent, so a gateway that holds the generator up is not
// flattered by it.
package load
