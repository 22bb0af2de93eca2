package diameter

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// AgentMode is how much of a session a Diameter routing agent (DRA) sees.
type AgentMode string

// The modes of TS 29.213.
const (
	Redirects           AgentMode = "redirect"         // it names the server, and passes nothing on
	Proxies             AgentMode = "proxy"            // it passes every request on
	ProxiesFirstAndLast AgentMode = "proxy-first-last" // it passes on only a session's first and last requests
)

// AgentHandling is how a client deals with a routing agent.
type AgentHandling struct {
	Mode                AgentMode // if empty, it is learnt from the first answer
	ParallelTermination bool      // a termination goes to the agent and to the server at the same time
	// Relays is not configured: the peer has advertised the relay application (RFC 6733, 2.4).
	Relays bool
}

// RedirectUsage is a Redirect-Host-Usage: which later requests a redirect holds for.
type RedirectUsage uint32

// The usages (RFC 6733, 6.13).
const (
	DontCache RedirectUsage = iota
	AllSession
	AllRealm
	RealmAndApplication
	AllApplication
	AllHost
	AllUser
)

// Redirect appends the AVPs that send a client to a server.
func (b *Builder) Redirect(server Host, usage RedirectUsage, lifetime time.Duration) *Builder {
	b.Text(avp.RedirectHost, "aaa://"+string(server))
	b.Uint32(avp.RedirectHostUsage, uint32(usage))
	return b.Seconds(avp.RedirectMaxCacheTime, lifetime)
}
