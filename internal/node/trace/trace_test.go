package trace

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"net/netip"
	"reflect"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const alice, bob mobile.IMSI = "001010000000001", "001010000000002"

func start(t *testing.T, tracer *Tracer) *Capture {
	t.Helper()
	c, err := tracer.Start(alice, false)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// streamed returns the pcapng of what a capture has queued.
func streamed(t *testing.T, c *Capture) []byte {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	endWhenCaughtUp := func() error {
		cancel()
		return nil
	}

	var stream bytes.Buffer
	if err := c.Stream(ctx, &stream, endWhenCaughtUp); err != nil {
		t.Fatal(err)
	}
	return stream.Bytes()
}

func TestAtMostFourCapturesRun(t *testing.T) {
	var tracer Tracer
	for range 4 {
		start(t, &tracer)
	}
	if _, err := tracer.Start(bob, false); !errors.Is(err, ErrBusy) {
		t.Fatalf("the fifth: %v", err)
	}

	tracer.Stop(tracer.Captures()[1])
	if _, err := tracer.Start(bob, false); err != nil {
		t.Errorf("after one has stopped: %v", err)
	}
}

func TestTheOldestKeyIsForgotten(t *testing.T) {
	c := start(t, new(Tracer))
	for i := range maxKeys + 1 {
		c.Learn(strconv.Itoa(i), "")
	}
	if c.Knows("0", "") || !c.Knows("1") {
		t.Errorf("it knows %d keys, from %q", len(c.keys), c.keys[0])
	}
}

func TestACaptureFollowsItsSubscribersDiameterSessions(t *testing.T) {
	ue := netip.MustParseAddr("10.45.0.7")
	var tracer Tracer
	c := start(t, &tracer)

	for _, step := range []struct {
		what, session string
		imsi          mobile.IMSI
		nested        bool // the IMSI is in Service-Information
		address       netip.Addr
		want          bool
	}{
		{what: "an AF's request for an address not yet known", session: "rx", address: ue},
		{what: "a request with the IMSI", session: "gx", imsi: alice, address: ue, want: true},
		{what: "its answer", session: "gx", want: true},
		{what: "an AF's request for the UE's address", session: "rx", address: ue, want: true},
		{what: "another subscriber with that address", session: "other", imsi: bob, address: ue},
		{what: "its answer", session: "other"},
		{what: "an accounting request", session: "rf", imsi: alice, nested: true, want: true},
	} {
		b := diameter.Begin(diameter.Header{Command: diameter.CreditControl}, 0)
		b.Text(avp.SessionID, step.session)
		b.Bytes(avp.FramedIPAddress, step.address.AsSlice()...)
		addSubscriber := func() { tgpp.Subscriber(b, &mobile.Connection{IMSI: step.imsi}) }
		if step.nested {
			b.Group(avp.ServiceInformation, addSubscriber)
		} else {
			addSubscriber()
		}

		before := len(c.frames)
		tracer.Diameter(netip.AddrPort{}, netip.AddrPort{}, b.Message())
		if captured := len(c.frames) > before; captured != step.want {
			t.Errorf("%s: captured is %v", step.what, captured)
		}
	}
}

func TestAFrameIsAnExportedPDU(t *testing.T) {
	f := Frame{
		Protocol: ProtocolGTP,
		From:     netip.MustParseAddrPort("192.0.2.1:2123"),
		To:       netip.MustParseAddrPort("192.0.2.2:5"),
		Data:     []byte{0xab},
	}
	const want = "000c0004" + "67747000" + // the protocol, padded
		"00180004" + "00000003" + // UDP
		"00140004" + "c0000201" + "00190004" + "0000084b" +
		"00150004" + "c0000202" + "001a0004" + "00000005" +
		"00000000" + "ab"
	if got := hex.EncodeToString(f.PDU()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestFramesComeOutOfAStreamAsTheyWentIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v4, v6 := netip.MustParseAddrPort("192.0.2.1:2123"), netip.MustParseAddrPort("[2001:db8::1]:3868")
		sent := []Frame{
			{Protocol: ProtocolGTP, From: v4, To: v4, Data: []byte("one")},
			{Protocol: ProtocolDiameter, From: v6, To: v4, Data: []byte("two")},
			{Protocol: ProtocolIP, Data: []byte("three")},
		}
		c := start(t, new(Tracer))
		for i := range sent {
			time.Sleep(time.Nanosecond)
			c.Add(sent[i])
			sent[i].Time = time.Now().UTC()
		}

		stream := streamed(t, c)
		var file bytes.Buffer
		var received []Frame
		counts, err := Copy(&file, bytes.NewReader(stream), func(f Frame) error {
			f.Time = f.Time.UTC()
			received = append(received, f)
			return nil
		})

		if !errors.Is(err, io.EOF) || counts != (Counts{Frames: 3}) {
			t.Errorf("%+v, %v", counts, err)
		}
		if !reflect.DeepEqual(received, sent) {
			t.Errorf("got  %v\nwant %v", received, sent)
		}
		if !bytes.Equal(file.Bytes(), stream) {
			t.Error("the file differs from the stream")
		}
	})
}

func TestFramesBeyondTheQueueAreCountedAsLost(t *testing.T) {
	c := start(t, new(Tracer))
	for range 4096 + 5 {
		c.Add(Frame{Protocol: ProtocolIP})
	}

	counts, _ := Copy(io.Discard, bytes.NewReader(streamed(t, c)), nil)
	if want := (Counts{Frames: 4096, Lost: 5}); counts != want {
		t.Errorf("got %+v, want %+v", counts, want)
	}
}

func TestAnInterruptedCopyEndsWithAWholeBlock(t *testing.T) {
	c := start(t, new(Tracer))
	c.Add(Frame{Protocol: ProtocolIP})
	stream := streamed(t, c)
	lastBlock := int(binary.LittleEndian.Uint32(stream[len(stream)-4:]))

	var file bytes.Buffer
	counts, err := Copy(&file, bytes.NewReader(stream[:len(stream)-1]), nil)
	if !errors.Is(err, io.ErrUnexpectedEOF) || counts.Frames != 0 {
		t.Errorf("%+v, %v", counts, err)
	}
	if want := len(stream) - lastBlock; file.Len() != want {
		t.Errorf("wrote %d octets, want %d", file.Len(), want)
	}
}

func TestAMalformedStreamIsRefused(t *testing.T) {
	const packetHead = "06000000" + "24000000" + "000000000000000000000000"
	for text, want := range map[string]error{
		hex.EncodeToString([]byte("<!doctype html>")):                  errNotPcapng,
		"06000000" + "0c000000" + "0c000000":                           errNotPcapng,
		packetHead + "ff000000" + "ff000000" + "00000000" + "24000000": errNotPcapng,
		packetHead + "04000000" + "04000000" + "000c0008" + "24000000": errNotPDU,
	} {
		stream, _ := hex.DecodeString(text)
		_, err := Copy(io.Discard, bytes.NewReader(stream), func(Frame) error { return nil })
		if !errors.Is(err, want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}
