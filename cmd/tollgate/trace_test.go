package main

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// terminal can be read while a command writes to it.
type terminal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (w *terminal) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(b)
}

func (w *terminal) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

func (w *terminal) waitFor(t *testing.T, text string) {
	t.Helper()
	waitFor(t, text, func() bool { return strings.Contains(w.String(), text) })
}

var pgw = diameter.Identity{Host: "pgw.example.org", Realm: "example.org"}

// runOCSWithPeer starts an OCS, and returns the flag that names it and a gateway's open connection to it.
func runOCSWithPeer(t *testing.T) (string, net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()

	c := configure(t, fmt.Sprintf("ocs: {}\ndiameter: {peers: [{host: %s, address: '%s'}]}", pgw.Host, listener.Addr()))
	background(t, "run"+c, io.Discard, io.Discard)
	check(t, listener.(*net.TCPListener).SetDeadline(time.Now().Add(testTimeout)))
	conn, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })

	request := make(diameter.Message, diameter.HeaderSize) // the rest of the CER is of no interest
	_, err = io.ReadFull(conn, request)
	check(t, err)
	header := request.Header()
	header.Flags = 0
	answer := diameter.Begin(header, 0)
	answer.Result(diameter.Success)
	answer.Origin(pgw)
	answer.Uint32(avp.AuthApplicationID, uint32(diameter.Gy))
	_, err = conn.Write(answer.Message())
	check(t, err)

	waitFor(t, "the process", func() bool { return strings.Contains(output(t, "status"+c), "state active") })
	return c, conn
}

func initialRequest(imsi mobile.IMSI, sessionID string) diameter.Message {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}
	b := diameter.Begin(header, 0)
	b.Text(avp.SessionID, sessionID)
	b.Origin(pgw)
	b.Destination(diameter.Identity{Realm: "example.org"})
	b.Uint32(avp.AuthApplicationID, uint32(diameter.Gy))
	b.Uint32(avp.CCRequestType, uint32(diameter.Initial))
	b.Uint32(avp.CCRequestNumber, 0)
	tgpp.Subscriber(b, &mobile.Connection{IMSI: imsi})
	return b.Message()
}

func TestATracePrintsAndWritesItsSubscribersMessagesAsTheyPass(t *testing.T) {
	c, peer := runOCSWithPeer(t)
	file := filepath.Join(t.TempDir(), "trace.pcapng")
	var text, notes, piped, pipedNotes terminal
	stopText := background(t, "trace "+alice+" --text -w "+file+c, &text, &notes)
	stopPiped := background(t, "trace "+alice+" -w -"+c, &piped, &pipedNotes)
	notes.waitFor(t, "Tracing")
	pipedNotes.waitFor(t, "Tracing")

	_, err := peer.Write(append(initialRequest("001010000000002", "other"), initialRequest(alice, "own\x1b[2J")...))
	check(t, err)
	text.waitFor(t, "Credit-Control-Answer")
	piped.waitFor(t, "ocs.example.org") // the answer's Origin-Host
	stopText()
	stopPiped()

	for _, want := range []string{
		fmt.Sprintf(" %s > %s Credit-Control-Request (Gy)\n", peer.LocalAddr(), peer.RemoteAddr()),
		fmt.Sprintf(" %s > %s Credit-Control-Answer (Gy)\n", peer.RemoteAddr(), peer.LocalAddr()),
		`  Session-Id: "own\x1b[2J"` + "\n",
		"  CC-Request-Type: INITIAL_REQUEST (1)\n",
		"    Subscription-Id-Data: " + alice + "\n",
		"  Result-Code: DIAMETER_SUCCESS (2001)\n",
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in:\n%s", want, &text)
		}
	}
	if !strings.Contains(notes.String(), "2 frames written, 0 lost.") {
		t.Errorf("standard error has: %s", &notes)
	}

	written, err := os.ReadFile(file)
	check(t, err)
	for name, pcapng := range map[string][]byte{"the file": written, "standard output": []byte(piped.String())} {
		if counts, err := trace.Copy(io.Discard, bytes.NewReader(pcapng), nil); counts.Frames != 2 {
			t.Errorf("%s has %d frames (%v)", name, counts.Frames, err)
		}
	}
}

func TestATraceNeedsOneUseOfStandardOutputOrAFile(t *testing.T) {
	c := configure(t, "ocs: {}")
	expect(t, "trace "+alice+c, "error: give --text to print the messages, or -w FILE")
	expect(t, "trace "+alice+" --text -w -"+c, "error: --text and -w - both need standard output")
}
