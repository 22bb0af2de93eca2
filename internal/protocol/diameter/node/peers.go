package node

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// table is the peers and the routes, which a reload replaces at one instant.
type table struct {
	list   []Peer
	byHost map[diameter.Host]*peer
	routes map[diameter.Host][]diameter.Host
}

type peer struct {
	Peer
	*line
}

// line is a peer's connection, which outlasts a reload that does not concern it.
type line struct {
	link     atomic.Pointer[link]
	dialling atomic.Bool // our CER is out
	tried    atomic.Bool
	life     context.Context
	end      context.CancelFunc

	mu      sync.Mutex
	changed time.Time
	trouble string
}

func (l *line) note(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if (err == nil) != (l.trouble == "") || l.changed.IsZero() {
		l.changed = time.Now()
	}
	if l.trouble = ""; err != nil {
		l.trouble = err.Error()
	}
}

func (n *Node) peer(host diameter.Host) *peer { return n.table.Load().byHost[host] }

func (n *Node) agentsFor(realm diameter.Host) []diameter.Host { return n.table.Load().routes[realm] }

// SetPeers replaces the peers and the routes. A peer that is reached as before keeps its link. Calls must not overlap each other, Start or Close.
func (n *Node) SetPeers(peers []Peer, routes map[diameter.Host][]diameter.Host) {
	old, next := cmp.Or(n.table.Load(), new(table)), &table{peers, map[diameter.Host]*peer{}, routes}
	var fresh []*peer
	for _, p := range peers {
		if was := old.byHost[p.Host]; was != nil && was.Address == p.Address && was.TLS == p.TLS && was.SCTP == p.SCTP && slices.Equal(was.Sources, p.Sources) {
			next.byHost[p.Host] = &peer{p, was.line}
			continue
		}
		added := &peer{p, new(line)}
		added.life, added.end = context.WithCancel(n.life)
		next.byHost[p.Host], fresh = added, append(fresh, added)
	}
	n.table.Store(next)
	for host, was := range old.byHost {
		if now := next.byHost[host]; now == nil || now.line != was.line {
			was.end()
		}
	}
	if n.started {
		n.dialAll(slices.Values(fresh))
	}
}

func (n *Node) dialAll(peers iter.Seq[*peer]) {
	for p := range peers {
		if p.Address != "" {
			n.running.Go(func() { n.keepDialling(p.life, p) })
		}
	}
}

// Settled reports whether every peer that we dial has been tried at least once.
func (n *Node) Settled() bool {
	for _, p := range n.table.Load().byHost {
		if p.Address != "" && !p.tried.Load() {
			return false
		}
	}
	return true
}

// Health is how things stand with a peer.
type Health struct {
	Peer
	Up           bool
	Since        time.Time // zero if it has never been tried
	Trouble      string
	Applications []diameter.Application
	Unanswered   int
}

// Peers returns the health of each configured peer.
func (n *Node) Peers() (all []Health) {
	t := n.table.Load()
	for _, configured := range t.list {
		p := t.byHost[configured.Host]
		p.mu.Lock()
		h := Health{Peer: configured, Since: p.changed, Trouble: p.trouble}
		p.mu.Unlock()
		if l := p.link.Load(); l != nil {
			l.mu.Lock()
			h.Up, h.Trouble, h.Applications, h.Unanswered = true, "", l.applications, l.unanswered.count
			l.mu.Unlock()
		}
		all = append(all, h)
	}
	return all
}
