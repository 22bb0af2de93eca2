package dissect

import (
	"fmt"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp/gn"
)

// describeGTP returns a GTP-C message's name, TEID, sequence number and cause.
func describeGTP(datagram []byte) string {
	if gn.Is(datagram) {
		return describeGTPv1(datagram)
	}

	m, err := gtp.Parse(datagram)
	if err != nil && m.Type == 0 { // not even the header could be read
		return malformedGTP(datagram)
	}

	text := fmt.Sprintf("%s (GTPv2-C), TEID %d, sequence %d", m.Type.Name(), m.TEID, m.Sequence)
	if cause := m.IEs.Cause(); cause != 0 {
		text += ", cause " + cause.Name()
	}
	if err != nil {
		text += ", malformed"
	}
	return text
}

func malformedGTP(datagram []byte) string {
	return fmt.Sprintf("malformed GTP-C message, %d octets", len(datagram))
}

// v1Types are the messages of Gn that the gateway exchanges (TS 29.060, 7.1).
var v1Types = map[gtp.UserType]string{
	1:  "Echo Request",
	2:  "Echo Response",
	16: "Create PDP Context Request",
	17: "Create PDP Context Response",
	18: "Update PDP Context Request",
	19: "Update PDP Context Response",
	20: "Delete PDP Context Request",
	21: "Delete PDP Context Response",
}

// v1Causes are those that the gateway sends (TS 29.060, 7.7.1).
var v1Causes = map[byte]string{
	128: "accepted",
	129: "new PDP type",
	130: "single address only",
	192: "non-existent",
	193: "invalid message format",
	199: "no resources",
	200: "service not supported",
	201: "mandatory IE incorrect",
	202: "mandatory IE missing",
	204: "system failure",
	209: "authentication failed",
	211: "all addresses occupied",
	219: "unknown APN",
	220: "unknown PDP address or type",
	222: "no subscription",
}

// describeGTPv1 shows the message as it is on the wire, and not as package gn translates it.
func describeGTPv1(datagram []byte) string {
	m, ok := gtp.ParseUser(datagram) // GTP-U has the same header
	if !ok {
		return malformedGTP(datagram)
	}

	name, ok := v1Types[m.Type]
	if !ok {
		name = fmt.Sprint("message ", m.Type)
	}
	text := fmt.Sprintf("%s (GTPv1-C), TEID %d, sequence %d", name, m.TEID, m.Sequence)

	// The IEs are in the order of their types (TS 29.060, 7.7), so a Cause is the first.
	const causeIE = 1
	if len(m.Payload) >= 2 && m.Payload[0] == causeIE {
		cause := m.Payload[1]
		text += strings.TrimSpace(fmt.Sprintf(", cause %d %s", cause, v1Causes[cause]))
	}
	return text
}
