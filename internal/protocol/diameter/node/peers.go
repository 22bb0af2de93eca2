package node

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Peer is a node that we dial, or that may connect to us.
type Peer struct {
	Host          diameter.Host
	Realm         diameter.Host  // if empty, the one that it announces
	Address       string         // if empty, we wait for it to connect
	Weight        uint32         // its share of the load, or zero if it shares none
	Sources       []netip.Prefix // from where it may connect; if empty, from anywhere
	TLS           bool
	SCTP          bool
	AgentHandling diameter.AgentHandling
	SourceAddress netip.Addr // from which we dial it; if invalid, the host chooses
	// Profile, if set, returns its profile, given the Product-Name that it has announced, or "" for a relay's.
	Profile func(productName string) *diameter.Profile
}

// sameTransport reports whether a link that was made under one configuration is good under the other.
func (p *Peer) sameTransport(other *Peer) bool {
	sameProtocols := p.TLS == other.TLS && p.SCTP == other.SCTP
	sameEnds := p.Address == other.Address && p.SourceAddress == other.SourceAddress
	return sameProtocols && sameEnds && slices.Equal(p.Sources, other.Sources)
}

// acceptsSource reports whether the peer may connect from an address.
func (p *Peer) acceptsSource(source netip.Addr) bool {
	containsSource := func(network netip.Prefix) bool { return network.Contains(source) }
	return len(p.Sources) == 0 || slices.ContainsFunc(p.Sources, containsSource)
}

// peerTable is the peers and the routes. It is never changed: a reload replaces it at one instant.
type peerTable struct {
	ordered []Peer // as configured
	byHost  map[diameter.Host]*peer
	routes  map[diameter.Host][]diameter.Host
}

// peer is a configured peer and its state.
type peer struct {
	Peer
	*peerState
}

// peerState is a peer's connection, which outlasts a reload that does not concern it.
type peerState struct {
	link     atomic.Pointer[link] // the open link, or nil
	dialling atomic.Bool          // our Capabilities-Exchange-Request is out
	tried    atomic.Bool          // an attempt to connect has ended, well or badly

	description atomic.Pointer[description] // never nil once the peer is in the table

	ctx    context.Context // ends when the peer is removed or the node is closed
	cancel context.CancelFunc

	mu        sync.Mutex // guards what follows
	changedAt time.Time  // when it last went up or down
	lastError string     // empty while it is up
}

// setStatus notes that the peer is up, or with an error why it is down.
func (s *peerState) setStatus(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	wasUp := s.lastError == ""
	isUp := err == nil
	if isUp != wasUp || s.changedAt.IsZero() {
		s.changedAt = time.Now()
	}
	s.lastError = ""
	if err != nil {
		s.lastError = err.Error()
	}
}

// peer returns a configured peer, or nil.
func (n *Node) peer(host diameter.Host) *peer { return n.peers.Load().byHost[host] }

// linkFor returns the peer's link if it is open and carries the application, or else nil. The peer may be nil.
func (p *peer) linkFor(application diameter.Application) *link {
	if p == nil {
		return nil
	}
	l := p.link.Load()
	if l == nil || l.disconnecting.Load() {
		return nil
	}
	if !l.advertises(application) && !l.advertises(diameter.Relay) {
		return nil
	}
	return l
}

// SetPeers replaces the peers and the routes. A peer that is reached as before keeps its link.
// Calls must not overlap each other, Start or Close.
func (n *Node) SetPeers(peers []Peer, routes map[diameter.Host][]diameter.Host) {
	n.describing.Lock()
	defer n.describing.Unlock()

	old := n.peers.Load()
	next := &peerTable{ordered: peers, byHost: map[diameter.Host]*peer{}, routes: routes}

	var added []*peer
	for _, configured := range peers {
		p := &peer{Peer: configured}
		next.byHost[p.Host] = p
		before := old.byHost[p.Host]
		if before != nil && before.sameTransport(&p.Peer) {
			p.peerState = before.peerState
		} else {
			p.peerState = new(peerState)
			p.ctx, p.cancel = context.WithCancel(n.ctx)
			added = append(added, p)
		}

		announced := new(description)
		if before != nil {
			announced = before.description.Load()
		}
		n.describe(p, announced.productName, announced.relays)
	}
	n.peers.Store(next)
	n.describeProxy()

	for host, before := range old.byHost {
		after := next.byHost[host]
		if after == nil || after.peerState != before.peerState {
			before.cancel()
		}
	}
	if n.started {
		for _, p := range added {
			n.startDialling(p)
		}
	}
}

// AllPeersTried reports whether every peer that we dial has been tried at least once.
func (n *Node) AllPeersTried() bool {
	for _, p := range n.peers.Load().byHost {
		if p.Address != "" && !p.tried.Load() {
			return false
		}
	}
	return true
}

// Health is the state of a peer.
type Health struct {
	Peer
	Up           bool
	Since        time.Time // when it went up or down; zero if it has never been tried
	LastError    string    // why it is down
	Applications []diameter.Application
	Unanswered   int // requests that are out
}

// Peers returns the health of each peer, in the order of the configuration.
func (n *Node) Peers() (all []Health) {
	table := n.peers.Load()
	for _, configured := range table.ordered {
		p := table.byHost[configured.Host]
		p.mu.Lock()
		health := Health{Peer: configured, Since: p.changedAt, LastError: p.lastError}
		p.mu.Unlock()

		if l := p.link.Load(); l != nil {
			health.Up = true
			health.LastError = ""
			health.Applications = l.applications
			health.Unanswered = l.pendingCount()
		}
		all = append(all, health)
	}
	return all
}
