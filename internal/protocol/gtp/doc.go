// Package gtp reads and writes GTPv2-C (TS 29.274) and the signalling of GTP-U (TS 29.281). It holds no session state.
//
// Invariants:
//   - No input makes a reader panic. An IE that is too short counts as absent, unless it is a required one.
//   - Readers are cursors over the caller's buffer. A [Message] and its [IEs] are valid only as long as that is; the
//     values that are decoded from them, such as a [CreateSession], are copies.
//
// Start with message.go and ie.go. The reader and the writer of each IE are side by side in the file of its name.
package gtp
