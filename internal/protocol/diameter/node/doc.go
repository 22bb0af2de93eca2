// Package node is a Diameter node (RFC 6733): it owns the connections to configured peers, picks servers, matches
// answers to requests and hands requests to the roles. It knows nothing of sessions; packages client and server do.
//
// Invariants:
//
//   - A peer has at most one open link, and only a configured peer has one.
//   - Sending never blocks and never calls a role back, so a role may send while it holds a lock. Every queue is
//     bounded. A request gets at most one answer, which is nil if its link fails; timeouts are the roles' business.
//
// Start reading at Node.Start. A connection is made in connect.go, admitted in capabilities.go, and then served by
// link.go, receive.go and watchdog.go. route.go chooses where a request goes, backoff.go which ways it avoids, and
// dispatch.go which role takes one.
package node
