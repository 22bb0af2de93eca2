// Package pcc holds PCC rules and QoS rules (TS 29.212) and their form on the wire, for the PCEF and the PCRF alike.
//
// It keeps two things true:
//   - A set of Rules has distinct names and is in the order in which packets are matched. Rules.With returns a copy,
//     so an old policy and a new one can be held side by side.
//   - A peer that holds one Policy and applies the Provision for another ends up with that other, although an AVP
//     that is left out means "as before".
//
// Start with rule.go. definition.go reads and writes a rule, and provision.go the difference between two policies.
// decision.go is how a visited PCRF applies what the home PCRF provisions.
package pcc
