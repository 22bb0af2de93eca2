// Package diameter reads and writes Diameter messages (RFC 6733) as bytes, with no tree of AVPs in between.
//
// Invariants: a reader never fails and never reads past its data. What is malformed reads as absent, and AVPs.Check
// says what was wrong. An AVP is found by its code and its vendor, and only at the level asked for, so that the
// Result-Code of a Multiple-Services-Credit-Control is never taken for the command's.
//
// Start reading at Message, then AVPs and Builder. The packages below this one build on it:
//
//   - avp defines the AVPs.
//   - tgpp encodes what several 3GPP applications share.
//   - node owns the connections to peers.
//   - client and server are the two sides of a session.
//   - dictionary decodes a message for a person to read.
package diameter
