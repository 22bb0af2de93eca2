package node

import (
	"iter"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// maxRedirects bounds the redirects that are cached.
const maxRedirects = 1 << 16

func newRedirects() *ristretto.Cache[string, diameter.Host] {
	// Only a setting of zero makes this fail.
	cache, _ := ristretto.NewCache(&ristretto.Config[string, diameter.Host]{NumCounters: 10 * maxRedirects, MaxCost: maxRedirects, BufferItems: 64, IgnoreInternalCost: true})
	return cache
}

// AgentHandling says how to deal with a peer that is a routing agent.
func (n *Node) AgentHandling(agent diameter.Host) diameter.AgentHandling {
	if p := n.peer(agent); p != nil {
		return p.AgentHandling
	}
	return diameter.AgentHandling{}
}

// CacheRedirect caches a redirect.
func (n *Node) CacheRedirect(scope string, server diameter.Host, lifetime time.Duration) {
	n.redirected.Store(true)
	n.redirects.SetWithTTL(scope, server, 1, lifetime)
}

// CachedRedirect returns the server of the first scope that has a cached redirect, or "".
func (n *Node) CachedRedirect(scopes iter.Seq[string]) diameter.Host {
	if !n.redirected.Load() { // most nodes never are, and need not pay for the look-ups
		return ""
	}
	for scope := range scopes {
		if server, found := n.redirects.Get(scope); found {
			return server
		}
	}
	return ""
}
