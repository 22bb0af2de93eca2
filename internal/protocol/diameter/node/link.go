package node

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const (
	maxUnsent     = 32 << 20 // octets queued for one link
	maxUnanswered = 1 << 18  // requests out on one link
	answerMemory  = 2 * time.Minute
	farewell      = time.Second // how long a disconnect waits for its answer
)

// A write costs as much as some dozens of messages, so a busy link lets them gather. A quiet one sends at once.
const (
	busyBatch = 4 << 10
	busyPause = time.Millisecond
)

// link is one connection to a peer.
type link struct {
	node         *Node
	peer         *peer
	conn         net.Conn
	reader       *bufio.Reader
	consumed     int // the size of the message that read returned last
	realm        diameter.Host
	applications []diameter.Application
	heard        atomic.Bool // since the watchdog last looked
	leaving      atomic.Bool
	wake         chan struct{}
	closed       chan struct{}

	mu         sync.Mutex
	unsent     []byte
	unanswered calls
	ended      bool
	age        time.Duration // as of the watchdog's last look, which spares each request the clock
}

func newLink(n *Node, conn net.Conn) *link {
	return &link{
		node: n, conn: conn, reader: bufio.NewReaderSize(conn, n.config.MaxMessage),
		wake: make(chan struct{}, 1), closed: make(chan struct{}), unanswered: calls{hopByHop: rand.Uint32()},
	}
}

func (l *link) Peer() diameter.Host { return l.peer.Host }

func (l *link) Reply(answer diameter.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queue(answer) {
		l.tap(answer, true)
	}
}

func (l *link) tap(m diameter.Message, outgoing bool) {
	if tracer := l.node.config.Tracer; len(tracer.Captures()) > 0 {
		from, to := endOf(l.conn.RemoteAddr()), endOf(l.conn.LocalAddr())
		if outgoing {
			from, to = to, from
		}
		tracer.Diameter(from, to, m)
	}
}

func (l *link) queue(m diameter.Message) bool {
	if l.ended || len(l.unsent)+len(m) > maxUnsent {
		return false
	}
	if len(l.unsent) == 0 { // otherwise the writer has been told already
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
	l.unsent = append(l.unsent, m...)
	return true
}

func (l *link) request(request diameter.Message, client diameter.Requester) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unanswered.count >= maxUnanswered || !l.queue(request) {
		return false
	}
	queued := diameter.Message(l.unsent[len(l.unsent)-len(request):])
	queued.SetHopByHop(l.unanswered.add(call{request: request, client: client, sent: l.age}))
	l.tap(queued, true)
	return true
}

// run serves the link until it fails or the node stops, and then fails the requests that are out.
func (l *link) run(ctx context.Context) {
	l.node.log.Info("Diameter peer connected", "peer", l.peer.Host)
	l.peer.note(nil)
	var helpers sync.WaitGroup
	done := make(chan struct{})
	helpers.Go(func() { l.write(done) })
	helpers.Go(func() { l.watch(ctx, done) })
	err := l.receive()
	l.peer.note(fmt.Errorf("disconnected: %w", err))
	l.peer.link.CompareAndSwap(l, nil)
	_ = l.conn.SetWriteDeadline(time.Now().Add(farewell))
	close(done)
	helpers.Wait()
	close(l.closed)
	if ctx.Err() == nil {
		l.node.log.Warn("Diameter peer disconnected", "peer", l.peer.Host, "error", err)
	}
	l.mu.Lock()
	failed := l.unanswered.slots
	l.unanswered, l.unsent, l.ended = calls{}, nil, true
	l.mu.Unlock()
	for _, c := range failed {
		if c.request != nil {
			c.client.Answered(c.request, nil)
		}
	}
}

// write sends all that has been queued since its last turn in one call.
func (l *link) write(done <-chan struct{}) {
	defer l.conn.Close()
	var batch []byte
	for last := false; !last; {
		select {
		case <-l.wake:
			_ = l.conn.SetWriteDeadline(time.Now().Add(2 * l.node.config.Watchdog))
		case <-done:
			last = true
		}
		l.mu.Lock()
		batch, l.unsent = l.unsent, batch[:0]
		l.mu.Unlock()
		if _, err := l.conn.Write(batch); err != nil {
			return
		}
		if len(batch) >= busyBatch && !last {
			time.Sleep(busyPause)
		}
	}
}

// watch is the watchdog of RFC 3539: a quiet period brings a probe, and a second one ends the link.
func (l *link) watch(ctx context.Context, done <-chan struct{}) {
	ticker := time.NewTicker(l.node.config.Watchdog)
	defer ticker.Stop()
	for probed := false; ; {
		select {
		case <-done:
			return
		case <-ctx.Done():
			l.disconnect(done)
			return
		case <-ticker.C:
		}
		quiet := !l.heard.Swap(false)
		if quiet && probed {
			l.node.log.Warn("Diameter peer does not answer the watchdog", "peer", l.peer.Host)
			_ = l.conn.Close()
			return
		}
		if probed = quiet; quiet {
			l.probe()
		}
		l.mu.Lock()
		l.unanswered.forgetBefore(l.age - answerMemory)
		l.age += l.node.config.Watchdog
		l.mu.Unlock()
	}
}

func (l *link) probe() {
	l.Reply(l.baseRequest(diameter.DeviceWatchdog).Uint32(avp.OriginStateID, l.node.stateID).Message())
}

func (l *link) disconnect(done <-chan struct{}) {
	const rebooting = 0
	l.leaving.Store(true)
	l.Reply(l.baseRequest(diameter.DisconnectPeer).Uint32(avp.DisconnectCause, rebooting).Message())
	select {
	case <-done:
	case <-time.After(farewell):
		_ = l.conn.Close()
	}
}
