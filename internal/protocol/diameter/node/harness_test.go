package node

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// longWait bounds the wait for something that is expected to happen at once.
const longWait = 20 * time.Second

// noAnswer stands for the nil answer of a link that has failed, and for a connection that is closed.
const noAnswer diameter.Result = 0

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func resultOf(answer diameter.Message) diameter.Result {
	if answer == nil {
		return noAnswer
	}
	return answer.Result()
}

// testNode is a node with a role that answers with success, and passes on the results that it gets.
type testNode struct {
	*Node
	results chan diameter.Result
}

func (n testNode) Serve(request diameter.Request) {
	request.Caller().Reply(n.Identity(), diameter.Success.Body())
}

func (n testNode) Answered(_, answer diameter.Message) { n.results <- resultOf(answer) }

// newNode returns a Gy node that is to listen on the loopback, with its configuration adjusted if adjust is not nil.
func newNode(t testing.TB, host diameter.Host, adjust func(*Config), peers ...Peer) testNode {
	config := Config{
		Identity:   diameter.Identity{Host: host, Realm: host.Realm()},
		Listen:     "127.0.0.1:0",
		Peers:      peers,
		Watchdog:   time.Minute,
		Reconnect:  20 * time.Millisecond,
		Timeout:    5 * time.Second,
		MaxMessage: 4096,
	}
	if adjust != nil {
		adjust(&config)
	}

	n := testNode{Node: New(config, slog.New(slog.DiscardHandler)), results: make(chan diameter.Result, 10)}
	n.AddServer(diameter.Gy, n)
	n.AddClient('t', n)
	t.Cleanup(n.Close)
	return n
}

func start(t testing.TB, host diameter.Host, adjust func(*Config), peers ...Peer) testNode {
	n := newNode(t, host, adjust, peers...)
	must(0, n.Start(1))
	return n
}

func (n testNode) address() string { return n.listeners[0].Addr().String() }

func (n testNode) isUp(host diameter.Host) bool {
	_, up := n.Destination(host, diameter.Gy)
	return up
}

func (n testNode) awaitLink(t testing.TB, host diameter.Host) {
	t.Helper()
	await(t, "a link to "+string(host), func() bool { return n.isUp(host) })
}

// ask sends a Credit-Control-Request and waits for its result.
func (n testNode) ask(server diameter.Host) diameter.Result {
	n.Send('t', server, ccr().Message())
	return <-n.results
}

func await(t testing.TB, what string, happened func() bool) {
	t.Helper()
	deadline := time.Now().Add(longWait)
	for !happened() {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
		time.Sleep(time.Millisecond)
	}
}

// request starts a request from b.test.
func request(command diameter.Command, application diameter.Application) *diameter.Builder {
	header := diameter.Header{Flags: diameter.IsRequest, Command: command, Application: application}
	return diameter.Begin(header, 0).Origin(diameter.Identity{Host: "b.test", Realm: "test"})
}

func ccr() *diameter.Builder {
	b := request(diameter.CreditControl, diameter.Gy)
	b.Text(avp.SessionID, "s")
	b.Uint32(avp.CCRequestType, 1)
	return b.Uint32(avp.CCRequestNumber, 0)
}

// rawPeer is b.test as a bare connection, which can say anything.
type rawPeer struct{ net.Conn }

func dial(t testing.TB, n testNode) rawPeer {
	conn := must(net.Dial("tcp", n.address()))
	t.Cleanup(func() { _ = conn.Close() })
	return rawPeer{Conn: conn}
}

// connect returns a peer whose Gy link to the node is open.
func connect(t testing.TB, n testNode) rawPeer {
	t.Helper()
	peer := dial(t, n)
	if got := peer.exchangeCapabilities(diameter.Gy); got != diameter.Success {
		t.Fatalf("capabilities exchange: result %d", got)
	}
	return peer
}

// next returns the next message, or nil once the connection is closed.
func (p rawPeer) next() diameter.Message {
	must(0, p.SetReadDeadline(time.Now().Add(longWait)))
	m := make(diameter.Message, diameter.HeaderSize)
	_, err := io.ReadFull(p, m)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		panic(err)
	}
	if err != nil {
		return nil
	}

	m = append(m, make([]byte, m.Length()-len(m))...)
	must(io.ReadFull(p, m[diameter.HeaderSize:]))
	return m
}

func (p rawPeer) ask(m []byte) diameter.Message {
	must(p.Write(m))
	return p.next()
}

func (p rawPeer) answer(m diameter.Message, result diameter.Result) {
	must(p.Write(diameter.Request{Message: m}.Caller().Answer(diameter.Identity{}, result.Body())))
}

func (p rawPeer) exchangeCapabilities(application diameter.Application) diameter.Result {
	cer := request(diameter.CapabilitiesExchange, diameter.Base).Uint32(avp.AuthApplicationID, uint32(application))
	return resultOf(p.ask(cer.Message()))
}
