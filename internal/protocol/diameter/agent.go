package diameter

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// AgentMode is how much of a session a routing agent sees.
type AgentMode string

// The modes.
const (
	Redirects           AgentMode = "redirect"
	Proxies             AgentMode = "proxy"
	ProxiesFirstAndLast AgentMode = "proxy-first-last"
)

// AgentHandling is how a client deals with a routing agent.
type AgentHandling struct {
	Mode   AgentMode // if empty, it is learnt from the first answer
	AtOnce bool      // a termination goes to the agent and to the server at the same time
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
	return b.Text(avp.RedirectHost, "aaa://"+string(server)).Uint32(avp.RedirectHostUsage, uint32(usage)).Seconds(avp.RedirectMaxCacheTime, lifetime)
}
