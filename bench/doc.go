// Package bench is the demo and the benchmarks. They run the real binary in network namespaces of their own, against
// the simulators in internal/sim and the load generators in internal/load.
//
// Each benchmark is one function in one file: Dataplane, Sessions, Traffic, Relay, Chaos and Failover. All runs most of
// them at the sizes of docs/performance.md. A result has Rows for people, JSON for programs, and often an Err that
// compares what was delivered, as the simulators counted it, with what was billed.
package bench
