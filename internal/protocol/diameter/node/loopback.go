package node

import (
	"context"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// maxLocal bounds the messages waiting between the roles of one process.
// Beyond it they are dropped, and the sender's timer repeats them.
const maxLocal = 1 << 16

// loopback carries messages between the roles of one process. They are the
// same bytes as on a wire, and are delivered from a goroutine of its own, so
// that no role is ever called while it holds a lock.
type loopback struct {
	node  *Node
	queue chan func()
}

// The ends that such messages have in a trace.
var localClient, localServer = netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:3868")

func newLoopback(n *Node) *loopback { return &loopback{n, make(chan func(), maxLocal)} }

func (l *loopback) post(delivery func()) {
	select {
	case l.queue <- delivery:
	default:
	}
}

func (l *loopback) run(ctx context.Context) {
	for {
		select {
		case delivery := <-l.queue:
			delivery()
		case <-ctx.Done():
			return
		}
	}
}

func (l *loopback) send(server diameter.Host, request diameter.Message, client diameter.Client) {
	l.node.config.Tracer.Diameter(localClient, localServer, request)
	l.post(func() {
		l.node.dispatch(diameter.Request{Message: request, Link: &localCall{l, request, client}}, l.node.builtIn[server])
	})
}

// localCall is the link of one request.
type localCall struct {
	*loopback
	request diameter.Message
	client  diameter.Client
}

func (c *localCall) Peer() diameter.Host { return c.node.config.Identity.Host }

func (c *localCall) Reply(answer diameter.Message) {
	c.node.config.Tracer.Diameter(localServer, localClient, answer)
	c.post(func() { c.client.Answered(c.request, answer) })
}
