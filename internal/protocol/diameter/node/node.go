// Package node is a Diameter node: it owns the connections to configured
// peers, picks servers, matches answers to requests and hands requests to the
// roles. It knows nothing of sessions; package dialog does.
package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Config describes the node and its peers.
type Config struct {
	Identity diameter.Identity

	Listen     string
	ListenTLS  string
	ListenSCTP string
	TLS        *tls.Config // our certificate, and in RootCAs those we trust
	Peers      []Peer
	Routes     map[diameter.Host][]diameter.Host // realm → agents, in order of preference
	Watchdog   time.Duration
	Reconnect  time.Duration // the longest pause between attempts
	Patience   time.Duration // for a capabilities exchange, and for the rest of a message
	MaxMessage int
	Tracer     *trace.Tracer
}

// Peer is a node that we dial, or that may connect to us.
type Peer struct {
	Host          diameter.Host
	Realm         diameter.Host // if empty, the one that it announces
	Address       string
	Weight        uint32
	Sources       []netip.Prefix
	TLS           bool
	SCTP          bool
	AgentHandling diameter.AgentHandling
}

// Node is safe for concurrent use once started. Roles register before that.
type Node struct {
	config       Config
	log          *slog.Logger
	table        atomic.Pointer[table]
	applications []diameter.Application
	servers      map[diameter.Application]diameter.Server
	builtIn      map[diameter.Host]diameter.Server
	clients      map[byte]diameter.Client
	agent        diameter.Server
	redirects    *ristretto.Cache[string, diameter.Host]
	redirected   atomic.Bool
	local        *loopback
	serial       atomic.Uint32
	stateID      uint32
	listeners    []net.Listener
	life         context.Context
	stop         context.CancelFunc
	started      bool
	running      sync.WaitGroup
}

// New returns a node that is not yet started.
func New(config Config, log *slog.Logger) *Node {
	n := &Node{
		config: config, log: log,
		servers: map[diameter.Application]diameter.Server{}, builtIn: map[diameter.Host]diameter.Server{},
		clients: map[byte]diameter.Client{},
	}
	n.local, n.redirects = newLoopback(n), newRedirects()
	n.serial.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20)) // RFC 6733, 3
	n.life, n.stop = context.WithCancel(context.Background())
	n.SetPeers(config.Peers, config.Routes)
	return n
}

func (n *Node) advertise(applications ...diameter.Application) {
	n.applications = append(n.applications, applications...)
	slices.Sort(n.applications)
	n.applications = slices.Compact(n.applications)
}

// AddServer has peers' requests for an application go to a role.
func (n *Node) AddServer(application diameter.Application, server diameter.Server) {
	n.servers[application] = server
	n.advertise(application)
}

// Server returns the role that has been added for an application, or nil.
func (n *Node) Server(application diameter.Application) diameter.Server {
	return n.servers[application]
}

// AddBuiltIn lets the roles of this process reach a server under a name of its own.
func (n *Node) AddBuiltIn(name diameter.Host, server diameter.Server) { n.builtIn[name] = server }

// AddClient has what concerns a role's own sessions go to it.
func (n *Node) AddClient(role byte, client diameter.Client, applications ...diameter.Application) {
	n.clients[role] = client
	n.advertise(applications...)
}

// Identity returns the node's host and realm.
func (n *Node) Identity() diameter.Identity { return n.config.Identity }

// NextID returns a number for an End-to-End Identifier or a Session-Id.
func (n *Node) NextID() uint32 { return n.serial.Add(1) }

// Start listens and dials, in the background. The Origin-State-Id changes only when the stored state is lost.
func (n *Node) Start(stateID uint32) error {
	ctx := n.life
	n.stateID, n.started = stateID, true
	listenTCP := func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	for _, port := range [...]struct {
		address string
		listen  func(string) (net.Listener, error)
		secure  bool
	}{{n.config.Listen, listenTCP, false}, {n.config.ListenTLS, listenTCP, true}, {n.config.ListenSCTP, listenSCTP, false}} {
		if port.address == "" {
			continue
		}
		listener, err := port.listen(port.address)
		if err != nil {
			return fmt.Errorf("cannot listen for Diameter: %w", err)
		}
		n.listeners = append(n.listeners, listener)
		n.running.Go(func() { n.accept(ctx, listener, port.secure) })
	}
	n.dialAll(maps.Values(n.table.Load().byHost))
	n.running.Go(func() { n.local.run(ctx) })
	return nil
}

// Close says goodbye to every peer and waits until no handler is running.
func (n *Node) Close() {
	defer n.redirects.Close()

	n.stop()
	for _, listener := range n.listeners {
		_ = listener.Close()
	}
	n.running.Wait()
}
