// Package tgpp writes and reads the AVPs that several 3GPP applications share: the subscriber's identities, the access
// network, QoS and service units.
//
// Invariants: a writer leaves out what is not set, and a reader that takes a pointer changes only what the AVPs give,
// because a later message names only what has changed. The functions keep no state.
//
// A function X appends to a builder, and ReadX is its inverse. Start reading at Subscriber.
package tgpp
