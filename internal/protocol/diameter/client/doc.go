// Package client is the client's side of a Diameter session, as a state machine without I/O. It serves Gy, Gx, Gxx,
// S9, Rx and Rf alike.
//
// Invariants:
//
//   - A Session has at most one request out. The request is stored with the role's record before it is sent, and is
//     repeated with the same number and End-to-End Identifier, and the T flag, until a server answers it. This is what
//     makes a report count exactly once.
//   - A request that reports usage is never given up. When its session is closed it goes to the outbox, which stores it
//     until a server takes it, or refuses it and Client.Undelivered is told.
//
// Start reading at Client.Send and Client.Answered. transmit.go chooses the server and fails over, bypass.go and
// redirect.go deal with routing agents, and outbox.go delivers what is left of closed sessions.
package client
