package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

const (
	// minReconnect is the first pause between attempts to connect. It doubles up to Config.Reconnect.
	minReconnect = 50 * time.Millisecond
	// stableAfter is how long a link must last for that pause to start again.
	stableAfter = time.Second

	// maxHandshakes bounds the connections that have not yet said who they are.
	maxHandshakes = 256
	// acceptRetry is the pause after a failure to accept, as when there are no file descriptors left.
	acceptRetry = 10 * time.Millisecond
	// refusalsLogged is how many refused connections are logged before the log is limited to one a second.
	refusalsLogged = 10
)

func (n *Node) startDialling(p *peer) {
	if p.Address != "" {
		n.running.Go(func() { n.keepDialling(p) })
	}
}

// keepDialling connects to a peer whenever it has no link, and serves the link, until the peer is removed.
func (n *Node) keepDialling(p *peer) {
	var lastLogged string // so that an error is logged once, however often it recurs
	pause := minReconnect
	for p.ctx.Err() == nil {
		l, err := n.dialIfDown(p)
		p.tried.Store(true)
		switch {
		case l != nil:
			opened := time.Now()
			l.run(p.ctx)
			if time.Since(opened) > stableAfter {
				pause = minReconnect
				lastLogged = ""
			}
		case err != nil && err.Error() != lastLogged && p.ctx.Err() == nil:
			lastLogged = err.Error()
			p.setStatus(err)
			n.log.Warn("cannot reach Diameter peer; will keep trying", "peer", p.Host, "error", err)
		}

		select {
		case <-p.ctx.Done():
		case <-time.After(pause):
		}
		pause = min(2*pause, n.config.Reconnect)
	}
}

// dialIfDown returns a new open link to a peer. It returns neither link nor error if the peer has connected to us.
func (n *Node) dialIfDown(p *peer) (*link, error) {
	if p.link.Load() != nil {
		return nil, nil
	}
	conn, err := n.dialTransport(p)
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
	return n.handshake(p.ctx, conn, func(l *link) error { return l.requestCapabilities(p) })
}

func (n *Node) dialTransport(p *peer) (net.Conn, error) {
	if p.SCTP {
		return dialSCTP(p.SourceAddress, p.Address, n.config.Timeout)
	}
	dialer := net.Dialer{Timeout: n.config.Timeout}
	if p.SourceAddress.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.SourceAddress, 0))
	}
	return dialer.DialContext(p.ctx, "tcp", p.Address)
}

// handshake runs one side of the capabilities exchange. It closes the connection if that fails, takes too long or is
// cancelled.
func (n *Node) handshake(ctx context.Context, conn net.Conn, exchange func(*link) error) (*link, error) {
	stopClosing := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopClosing()

	l := newLink(n, conn)
	_ = conn.SetDeadline(time.Now().Add(n.config.Timeout))
	if err := exchange(l); err != nil {
		_ = conn.Close()
		return nil, err
	}
	_ = conn.SetDeadline(time.Time{})
	return l, nil
}

// listen accepts connections at an address, in the background, unless the address is empty.
func (n *Node) listen(address string, open func(address string) (net.Listener, error)) error {
	if address == "" {
		return nil
	}
	listener, err := open(address)
	if err != nil {
		return fmt.Errorf("cannot listen for Diameter: %w", err)
	}
	n.listeners = append(n.listeners, listener)
	n.running.Go(func() { n.accept(listener) })
	return nil
}

func listenTCP(address string) (net.Listener, error) { return net.Listen("tcp", address) }

// listenTLS listens for peers that have a certificate which we trust.
func (n *Node) listenTLS(address string) (net.Listener, error) {
	listener, err := listenTCP(address)
	if err != nil {
		return nil, err
	}
	config := n.config.TLS.Clone()
	config.ClientAuth = tls.RequireAndVerifyClientCert
	config.ClientCAs = config.RootCAs
	return tls.NewListener(listener, config), nil
}

// accept serves a listener's connections until the node is closed.
func (n *Node) accept(listener net.Listener) {
	logLimit := &rate.Sometimes{First: refusalsLogged, Interval: time.Second}

	// The handshakes are a ring in which the oldest makes way, so that idle connections cannot lock peers out.
	var handshakes [maxHandshakes]context.CancelFunc
	for slot := 0; n.ctx.Err() == nil; slot = (slot + 1) % maxHandshakes {
		conn, err := listener.Accept()
		if err != nil {
			time.Sleep(acceptRetry)
			continue
		}
		if cancelOldest := handshakes[slot]; cancelOldest != nil {
			cancelOldest()
		}

		ctx, cancel := context.WithCancel(n.ctx)
		handshakes[slot] = cancel
		n.running.Go(func() {
			defer cancel()
			n.serveAccepted(ctx, conn, logLimit)
		})
	}
}

// serveAccepted serves one connection that a peer has made. The context concerns only its handshake.
func (n *Node) serveAccepted(ctx context.Context, conn net.Conn, logLimit *rate.Sometimes) {
	l, err := n.handshake(ctx, conn, (*link).answerCapabilities)
	if err != nil {
		logLimit.Do(func() {
			n.log.Warn("Diameter connection refused", "from", conn.RemoteAddr().String(), "error", err)
		})
		return
	}
	l.run(l.peer.ctx)
}
