package node

import (
	"context"
	"crypto/tls"
	"net"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// maxHandshakes bounds the connections that have not yet said who they are.
const maxHandshakes = 256

// serving returns the peer's link if it is open and carries the application.
func (p *peer) serving(application diameter.Application) *link {
	if p == nil {
		return nil
	}
	l := p.link.Load()
	if l == nil || l.leaving.Load() || !slices.Contains(l.applications, application) && !slices.Contains(l.applications, diameter.Relay) {
		return nil
	}
	return l
}

func (n *Node) keepDialling(ctx context.Context, p *peer) {
	const shortest = 50 * time.Millisecond
	var complaint string
	for pause := shortest; ctx.Err() == nil; pause = min(2*pause, n.config.Reconnect) {
		if p.link.Load() == nil {
			l, err := n.dial(ctx, p)
			p.tried.Store(true)
			if err == nil {
				opened := time.Now()
				if l.run(ctx); time.Since(opened) > time.Second {
					pause, complaint = shortest, ""
				}
			} else if err.Error() != complaint && ctx.Err() == nil {
				complaint = err.Error()
				p.note(err)
				n.log.Warn("cannot reach Diameter peer; will keep trying", "peer", p.Host, "error", err)
			}
		}
		p.tried.Store(true)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

func (n *Node) dial(ctx context.Context, p *peer) (_ *link, err error) {
	var conn net.Conn
	if p.SCTP {
		conn, err = dialSCTP(p.Address, n.config.Patience)
	} else {
		conn, err = (&net.Dialer{Timeout: n.config.Patience}).DialContext(ctx, "tcp", p.Address)
	}
	if err != nil {
		return nil, err
	}
	if p.TLS {
		config := n.config.TLS.Clone()
		config.ServerName = string(p.Host)
		conn = tls.Client(conn, config)
	}
	p.dialling.Store(true)
	defer p.dialling.Store(false)
	return n.handshake(ctx, conn, func(l *link) error { return l.offerCapabilities(p) })
}

func (n *Node) handshake(ctx context.Context, conn net.Conn, exchange func(*link) error) (*link, error) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	l := newLink(n, conn)
	_ = conn.SetDeadline(time.Now().Add(n.config.Patience))
	if err := exchange(l); err != nil {
		_ = conn.Close()
		return nil, err
	}
	_ = conn.SetDeadline(time.Time{})
	return l, nil
}

func (n *Node) accept(ctx context.Context, listener net.Listener, secure bool) {
	if secure {
		config := n.config.TLS.Clone()
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, config.RootCAs
		listener = tls.NewListener(listener, config)
	}
	complaints := &rate.Sometimes{First: 10, Interval: time.Second}
	// The oldest handshake makes way, so that idle connections cannot lock peers out.
	var handshakes [maxHandshakes]context.CancelFunc
	for turn := 0; ctx.Err() == nil; turn = (turn + 1) % maxHandshakes {
		conn, err := listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond)
			continue
		}
		if handshakes[turn] != nil {
			handshakes[turn]()
		}
		greeting, cancel := context.WithCancel(ctx)
		handshakes[turn] = cancel
		n.running.Go(func() {
			defer cancel()
			l, err := n.handshake(greeting, conn, (*link).answerCapabilities)
			if err != nil {
				complaints.Do(func() { n.log.Warn("Diameter connection refused", "from", conn.RemoteAddr().String(), "error", err) })
				return
			}
			l.run(l.peer.life)
		})
	}
}
