// Package gy reads and writes the AVPs of Gy (RFC 8506, TS 32.299), for the gateway, the proxy and the OCS alike.
//
// A Multiple-Services-Credit-Control (MSCC) is a [Report] in a request and a [Grant] in an answer, and a [Key] says
// which quota it is about. Start with those three. [ReadAnswer] says what a client is to do about a whole answer.
//
// The package keeps no state. What it reads from a peer is copied, so it outlives the message, and a value that
// makes no sense is read as the one that grants least.
package gy
