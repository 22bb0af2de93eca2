package process

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/node"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// heldExchange is both ends of a request whose answer the test gives.
type heldExchange struct {
	callers  chan diameter.Caller
	answered chan bool
}

func (e heldExchange) Serve(request diameter.Request) { e.callers <- request.Caller() }

func (e heldExchange) Answered(_, answer diameter.Message) { e.answered <- answer != nil }

func startGyNode(t *testing.T, role heldExchange, host diameter.Host, listen string, peer node.Peer) *node.Node {
	n := node.New(node.Config{
		Identity:   diameter.Identity{Host: host, Realm: host.Realm()},
		Listen:     listen,
		Peers:      []node.Peer{peer},
		Watchdog:   time.Minute,
		Reconnect:  time.Second,
		Timeout:    time.Minute,
		MaxMessage: 4096,
	}, slog.New(slog.DiscardHandler))
	n.AddServer(diameter.Gy, role)
	n.AddClient('t', role)
	t.Cleanup(n.Close)
	check(t, n.Start(1))
	return n
}

func TestAStopWaitsForTheAnswerThatIsOut(t *testing.T) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	address := free.Addr().String()
	check(t, free.Close())

	exchange := heldExchange{callers: make(chan diameter.Caller, 1), answered: make(chan bool, 1)}
	ocs := startGyNode(t, exchange, "ocs.test", address, node.Peer{Host: "pgw.test"})
	p := &process{
		node:    startGyNode(t, exchange, "pgw.test", "", node.Peer{Host: "ocs.test", Address: address}),
		journal: shard.NewJournal(new(store.Memory)),
	}
	defer p.journal.Close()
	waitFor(t, "the link", func() bool { return p.node.Peers()[0].Up })

	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}
	request := diameter.Begin(header, 0).Text(avp.SessionID, "s").Origin(p.node.Identity())
	request.Uint32(avp.CCRequestType, uint32(diameter.Update)).Uint32(avp.CCRequestNumber, 1)
	p.node.Send('t', "ocs.test", request.Message())
	caller := <-exchange.callers

	time.AfterFunc(100*time.Millisecond, func() { caller.Reply(ocs.Identity(), diameter.Success.Body()) })
	p.awaitAnswers()
	p.node.Close()
	if !<-exchange.answered || !p.node.Stopping() {
		t.Error("the link was closed before the answer came, or new requests were not held")
	}
}
