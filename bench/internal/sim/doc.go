// Package sim simulates the gateway's neighbours for the demo, the benchmarks and the acceptance tests: an S-GW with
// its UEs, the internet, an OCS, an access gateway and an application function. It also runs the product as a process.
//
// The simulators share only the codecs with the product, and count octets for themselves, so that what they find
// delivered or billed is independent of the gateway's own counters. Start reading at World.
package sim
