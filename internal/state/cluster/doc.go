// Package cluster keeps state on etcd. Processes with one host name form a group, of which one member at a time is
// active. The others are standbys, which keep a copy of the group's records.
//
// Invariants:
//   - Only the active member can write. It holds a lease, and etcd refuses every write of its own once it has lost
//     that, whatever the member believes.
//   - A standby becomes active only when it has seen every write of the member before it.
//   - The deadline that observers are given lies before the earliest moment at which another member can be active,
//     unless quorum_loss is "serve".
//
// Under the configured prefix there are:
//
//	groups/HOST/leader        the active member's name, on its lease
//	groups/HOST/term          written at each takeover; its revision is the term
//	groups/HOST/serial        written with each commit, which puts them in order
//	groups/HOST/standby/NAME  a member that is ready to take over, on its lease
//	groups/HOST/successor     the member that an operator wants to be active
//	groups/HOST/data/KEY      the records of package store
//	pools/HOST                the address pools of a gateway group
//	shared/REALM/             what several routing agents have in common
//
// Start with member.go. A member's life then runs through standby.go, election.go, lease.go and commit.go.
package cluster
