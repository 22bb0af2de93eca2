// Package process wires the roles of one configuration to a store and a Diameter node, and runs them. It also has the
// operations that need a process's state whether or not it is running: Drain, Export, Import and Switchover.
//
// A process goes through these states, and is never active twice: Run follows it with a new one instead.
//
//	starting → (standby) → active → stopping
//
// Invariants: no role writes to the store or talks to a peer before the process is the active one of its group; the
// admin server sees the roles only while the process is active; and whatever has been opened is closed in reverse
// order, so nothing outlives what it uses.
//
// Start at Run, and then read process.run, which lists the steps of starting.
package process
