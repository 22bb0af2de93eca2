// Package client is the client's side of a Diameter session, as a state machine without I/O. It serves Gy, Gx, Gxx,
// S9, Rx and Rf alike.
//
// Invariants:
//
//   - A Session has at most one request out. The request is stored with the role's record before it is sent. A copy
//     has the same number and End-to-End Identifier, and the T flag, and is sent only if the server's profile allows.
//   - A request that reports usage ends in exactly one Settlement: answered, refused or in doubt. When its session is
//     closed it goes to the outbox, which stores it until then.
//
// Start reading at Client.Send and Client.Answered. copies.go says when a request is sent again, failover.go chooses
// the server, bypass.go and redirect.go deal with routing agents, and outbox.go delivers what is left of closed
// sessions.
package client
