// Package cdrqueue holds a connection's CDRs until each octet in them has its fate.
//
// A container closes when the charging conditions change, but what an OCS makes of its usage is known only when a
// later report has been answered. So its usage waits, and each settlement gives its fate to the oldest waiting usage
// of its key. A closed CDR leaves the queue, in order, when none of its usage waits.
//
// For each key and direction:
//
//   - Every octet that is added leaves in exactly one container.
//   - The octets that leave with a fate, and those that Settle returns as in no container, are exactly those that
//     were settled with that fate. So the online mark is what an OCS has confirmed.
//
// A [Queue] is plain data, stored with its session. Start with queue.go, then read settle.go.
package cdrqueue
