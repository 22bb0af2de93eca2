// Package packet reads, rewrites and builds the IP packets that Go itself has to handle: those that the XDP program
// passes up, and the ICMP messages that the gateway sends.
//
// Invariants:
//   - Once [Parse] has accepted a packet, no method reads or writes outside it.
//   - A method that rewrites a packet does so in place, and leaves right checksums right.
//
// Start with parse.go.
package packet
