package node

import (
	"iter"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

const (
	maxRedirects = 1 << 16 // that are cached
	redirectCost = 1
)

func newRedirectCache() *ristretto.Cache[string, diameter.Host] {
	// Only a setting of zero makes this fail. The counters and the buffer are as the library advises.
	cache, _ := ristretto.NewCache(&ristretto.Config[string, diameter.Host]{
		NumCounters:        10 * maxRedirects,
		BufferItems:        64,
		MaxCost:            maxRedirects * redirectCost,
		IgnoreInternalCost: true,
	})
	return cache
}

// AgentHandling says how to deal with a peer that is a routing agent.
func (n *Node) AgentHandling(agent diameter.Host) diameter.AgentHandling {
	p := n.peer(agent)
	if p == nil {
		return diameter.AgentHandling{}
	}
	handling := p.AgentHandling
	handling.Relays = p.description.Load().relays
	return handling
}

// CacheRedirect caches a redirect. The cache may delay it, or drop it at any time.
func (n *Node) CacheRedirect(scope string, server diameter.Host, lifetime time.Duration) {
	n.hasRedirects.Store(true)
	n.redirects.SetWithTTL(scope, server, redirectCost, lifetime)
}

// CachedRedirect returns the server of the first scope that has a cached redirect, or "".
func (n *Node) CachedRedirect(scopes iter.Seq[string]) diameter.Host {
	if !n.hasRedirects.Load() { // most nodes are never redirected, and need not pay for the look-ups
		return ""
	}
	for scope := range scopes {
		if server, found := n.redirects.Get(scope); found {
			return server
		}
	}
	return ""
}
