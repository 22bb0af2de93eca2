// Package path is the gateway's end of its GTP paths: the sockets, the reliable delivery of GTP-C messages
// (TS 29.274, 7.6), and the supervision of each S-GW by Echo and its restart counter (TS 23.007, 18 and 20).
// It knows nothing of sessions.
//
// Invariants:
//   - Above the Transport every message is GTPv2. Those of an SGSN on Gn are translated as they pass.
//   - A retransmitted request gets the response that the first one got, also after a restart of the gateway.
//   - A path's epoch only grows, and does so whenever its S-GW restarts or stops answering. A session that was set
//     up in an earlier epoch is lost.
//
// The files, in the order in which to read them:
//
//	transport.go  parsing and sending
//	responses.go  stored responses, for requests that a peer retransmits
//	request.go    the gateway's own requests, and their retransmission
//	monitor.go    paths and their epochs
//	echo.go       the detection of restarts and path failures
//	sockets.go    the UDP sockets
//	trace.go      captures of one subscriber's messages
package path
