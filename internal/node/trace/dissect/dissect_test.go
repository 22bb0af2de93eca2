package dissect

import (
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/dictionary"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

var (
	client = netip.MustParseAddrPort("192.0.2.1:40000")
	server = netip.MustParseAddrPort("192.0.2.2:3868")
)

func creditControlAnswer(sessionID string) diameter.Message {
	b := diameter.Begin(diameter.Header{Command: diameter.CreditControl, Application: diameter.Gy}, 0)
	b.Text(avp.SessionID, sessionID)
	b.Uint32(avp.CCRequestType, 2)
	b.Group(avp.GrantedServiceUnit, func() { b.Uint64(avp.CCTotalOctets, 1500) })
	return b.Message()
}

func createSessionResponse() []byte {
	header := gtp.Header{Type: gtp.CreateSessionResponse, TEID: 7, Sequence: 9}
	return gtp.Begin(header).Cause(gtp.Accepted).Bytes()
}

// createPDPContextResponse has TEID 7, sequence number 9 and cause 219.
var createPDPContextResponse = []byte{0x32, 17, 0, 6, 0, 0, 0, 7, 0, 9, 0, 0, 1, 219}

func TestADiameterMessageHasALineForEachAVP(t *testing.T) {
	got := Frame(trace.Frame{
		Protocol: trace.ProtocolDiameter,
		From:     server,
		To:       client,
		Data:     creditControlAnswer("pgw;1"),
		Time:     time.Date(2026, 1, 2, 3, 4, 5, 6000, time.Local),
	}, dictionary.Default())
	const want = `2026-01-02 03:04:05.000006 192.0.2.2:3868 > 192.0.2.1:40000 Credit-Control-Answer (Gy)
  Session-Id: pgw;1
  CC-Request-Type: UPDATE_REQUEST (2)
  Granted-Service-Unit
    CC-Total-Octets: 1500`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestAGTPMessageHasItsNameTEIDSequenceAndCause(t *testing.T) {
	request := gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: 1, Sequence: 2}).Bytes()
	for want, datagram := range map[string][]byte{
		"Create Session Response (GTPv2-C), TEID 7, sequence 9, cause 16 accepted": createSessionResponse(),

		"Create PDP Context Response (GTPv1-C), TEID 7, sequence 9, cause 219 unknown APN": createPDPContextResponse,

		"Delete Session Request (GTPv2-C), TEID 1, sequence 2":             request,
		"Create Session Response (GTPv2-C), TEID 7, sequence 9, malformed": createSessionResponse()[:14],
		"malformed GTP-C message, 3 octets":                                request[:3],
		"malformed GTP-C message, 9 octets":                                createPDPContextResponse[:9],
	} {
		if got := describeGTP(datagram); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestAPacketHasOneLine(t *testing.T) {
	ue, remote := netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")
	for want, data := range map[string][]byte{
		"192.0.2.1:40000 > 192.0.2.2:3868 UDP, 31 octets":      packet.AppendUDP(nil, client, server, []byte("abc")),
		"2001:db8::1 > 2001:db8::2 IP protocol 253, 40 octets": packet.AppendIP(nil, 253, ue, remote, nil, -1),
		"malformed IP packet, 1 octets":                        {0x45},
	} {
		if got := describe(trace.Frame{Protocol: trace.ProtocolIP, Data: data}, dictionary.Default()); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestAPeersTextCannotControlTheTerminalOrForgeALine(t *testing.T) {
	const hostile = "a\x1b[2J\r\n\u202e\x9b"
	for lines, f := range map[int]trace.Frame{
		5: {Protocol: trace.ProtocolDiameter, Data: creditControlAnswer(hostile)},
		1: {Protocol: hostile},
	} {
		got := strings.Split(Frame(f, dictionary.Default()), "\n")
		unprintable := strings.ContainsFunc(strings.Join(got, ""), func(r rune) bool { return !unicode.IsPrint(r) })
		if len(got) != lines || unprintable {
			t.Errorf("%q", got)
		}
	}
}

func TestEveryTruncatedMessageIsCalledMalformed(t *testing.T) {
	for _, whole := range []trace.Frame{
		{Protocol: trace.ProtocolDiameter, Data: creditControlAnswer("pgw;1")},
		{Protocol: trace.ProtocolGTP, Data: createSessionResponse()},
		{Protocol: trace.ProtocolGTP, Data: createPDPContextResponse},
		{Protocol: trace.ProtocolIP, Data: packet.AppendUDP(nil, client, server, nil)},
	} {
		for size := range len(whole.Data) {
			got := Frame(trace.Frame{Protocol: whole.Protocol, Data: whole.Data[:size]}, dictionary.Default())
			if !strings.Contains(strings.ToLower(got), "malformed") {
				t.Errorf("%d octets of %s: %s", size, whole.Protocol, got)
			}
		}
	}
}
