package path

import (
	"bytes"
	"context"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const testConfig = `
node: {host: pgw.test, plmns: [001-01]}
diameter: {peers: [{host: server.test, address: "127.0.0.1:1"}]}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  pcrf: [server.test]
  ocs: [server.test]
  apns: [{name: internet, pools: [10.45.0.0/24]}]
  gtp: {timeout: 2s, retries: 3, echo: 60s, path_timeout: 10s}
`

const ownRestarts = 42

var sgw = netip.MustParseAddrPort("192.0.2.2:2123")

// fakeWire keeps the GTP-C that is queued on it.
type fakeWire struct {
	Wire
	queued  [][]byte
	flushed int // how many of those have left
}

func (w *fakeWire) QueueControl(_ netip.AddrPort, datagram []byte) {
	w.queued = append(w.queued, datagram)
}
func (w *fakeWire) Flush() { w.flushed = len(w.queued) }

func newTransport(t *testing.T, tracer *trace.Tracer) (*Transport, *fakeWire) {
	c, err := config.Parse("test", []byte(testConfig))
	if err != nil {
		t.Fatal(err)
	}
	holder := new(config.Holder)
	holder.SetConfig(c)

	wire := new(fakeWire)
	getTracer := func() *trace.Tracer { return tracer }
	return &Transport{Wire: wire, Config: holder, Tracer: getTracer, Restarts: ownRestarts}, wire
}

func fromHex(t *testing.T, digits string) []byte {
	octets, err := hex.DecodeString(digits)
	if err != nil {
		t.Fatal(err)
	}
	return octets
}

func TestOnlyARetransmissionHasTheSameID(t *testing.T) {
	transport, _ := newTransport(t, nil)
	idOf := func(from string, sequence gtp.Sequence, restarts uint8) string {
		m, ok := transport.Receive(netip.MustParseAddrPort(from), gtp.Echo(gtp.EchoRequest, sequence, restarts))
		if !ok {
			t.Fatal("it was not taken")
		}
		return m.ID
	}

	first := idOf("192.0.2.2:2123", 1, 0)
	if idOf("192.0.2.2:40000", 1, 0) != first {
		t.Error("a retransmission from another port has another ID")
	}
	others := []string{idOf("192.0.2.3:2123", 1, 0), idOf("192.0.2.2:2123", 2, 0), idOf("192.0.2.2:2123", 1, 1)}
	if i := slices.Index(others, first); i >= 0 {
		t.Errorf("other message %d has the same ID", i)
	}
}

func TestVersion1IsTranslatedBothWays(t *testing.T) {
	transport, wire := newTransport(t, nil)
	m, ok := transport.Receive(sgw, fromHex(t, "320100040000000012340000"))
	if !ok || !m.From.V1 || m.Type != gtp.EchoRequest || m.Sequence != 0x1234 {
		t.Fatalf("a GTPv1 Echo Request was read as %+v", m)
	}

	transport.Send(PeerAt(sgw.Addr(), mobile.Gn), gtp.Echo(gtp.EchoResponse, m.Sequence, 7))
	if got := hex.EncodeToString(wire.queued[0]); got != "3202000600000000123400000e07" {
		t.Errorf("the response is %s", got)
	}
}

func TestALaterVersionIsToldThatItIsNotSupported(t *testing.T) {
	transport, wire := newTransport(t, nil)
	if _, ok := transport.Receive(sgw, fromHex(t, "600100040000010000000000")); ok {
		t.Error("it was taken")
	}
	if wire.flushed != 1 || hex.EncodeToString(wire.queued[0]) != "4003000400000000" {
		t.Errorf("the answer is %x", wire.queued)
	}
}

func TestAnUnreadableMessageIsDroppedAndAWrongLengthIsAFault(t *testing.T) {
	transport, wire := newTransport(t, nil)
	if _, ok := transport.Receive(sgw, []byte{0x48, 32}); ok || len(wire.queued) > 0 {
		t.Error("two octets were taken or answered")
	}

	whole := gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: 1}).Octets(gtp.EBI, 5).Bytes()
	m, ok := transport.Receive(sgw, whole[:len(whole)-1])
	if !ok || m.Fault == nil || m.Fault.Cause != gtp.InvalidLength { // TS 29.274, 7.7.3
		t.Errorf("a short request was read as %+v", m)
	}
}

func TestACaptureFollowsItsSubscriberByTunnelAndByTransaction(t *testing.T) {
	tracer := new(trace.Tracer)
	capture, err := tracer.Start("001010000000001", false)
	if err != nil {
		t.Fatal(err)
	}
	transport, _ := newTransport(t, tracer)
	peer := PeerAt(sgw.Addr(), mobile.S5)

	begin := func(kind gtp.Type, teid mobile.TEID, sequence gtp.Sequence) *gtp.Builder {
		return gtp.Begin(gtp.Header{Type: kind, TEID: teid, Sequence: sequence})
	}
	create := begin(gtp.CreateSessionRequest, 0, 1).
		Octets(gtp.IMSI, mobile.AppendTBCD(nil, capture.IMSI)...).
		Tunnel(gtp.FTEID, 6, mobile.Tunnel{Address: sgw.Addr(), TEID: 100}).
		Bytes()
	created := begin(gtp.CreateSessionResponse, 100, 1).
		Tunnel(gtp.FTEID.Instance(1), 7, mobile.Tunnel{Address: netip.MustParseAddr("192.0.2.1"), TEID: 200}).
		Bytes()
	modify := begin(gtp.ModifyBearerRequest, 200, 2).Bytes()
	rejected := begin(gtp.ModifyBearerResponse, 0, 2).Bytes()
	anothers := begin(gtp.ModifyBearerRequest, 201, 3).Bytes()

	transport.Receive(sgw, create)
	transport.Send(peer, created)
	transport.Receive(sgw, anothers)
	transport.Receive(sgw, modify)
	transport.Send(peer, rejected)

	// The stream flushes once it has caught up.
	var file bytes.Buffer
	ctx, stop := context.WithCancel(t.Context())
	_ = capture.Stream(ctx, &file, func() error {
		stop()
		return nil
	})
	for _, message := range [][]byte{create, created, modify, rejected} {
		if !bytes.Contains(file.Bytes(), message) {
			t.Errorf("%x is not in the capture", message)
		}
	}
	if bytes.Contains(file.Bytes(), anothers) {
		t.Error("another subscriber's message is in the capture")
	}
}
