package probe

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// network is the node as one probe uses it. It notes what passes, and keeps the probe from changing how the gateway's
// own sessions are routed.
type network struct {
	Node
	config *config.Config
	result *Result
	asked  map[diameter.Application][]diameter.Host // the servers among which each session has chosen
}

// Pick implements client.Network.
func (n *network) Pick(servers []diameter.Host, application diameter.Application, spread uint32) (diameter.Host, bool) {
	if n.asked[application] == nil {
		n.asked[application] = servers
	}
	return n.Node.Pick(servers, application, spread)
}

// Send implements client.Network.
func (n *network) Send(role byte, server diameter.Host, request diameter.Message) {
	if len(n.result.Exchanges) == maxExchanges {
		return
	}
	n.result.Exchanges = append(n.result.Exchanges, Exchange{
		Server:  string(server),
		Preset:  n.Profile(server).Preset,
		Request: slices.Clone(request),
		Timeout: n.timeout(server),
		sent:    time.Now(),
	})
	n.Node.Send(role, server, request)
}

// TimedOut implements client.Network. A server that ignores a probe is not backed off for that.
func (n *network) TimedOut(diameter.Route, time.Duration) {}

// CacheRedirect implements client.Network.
func (n *network) CacheRedirect(string, diameter.Host, time.Duration) {}

func (n *network) timeout(server diameter.Host) time.Duration {
	return cmp.Or(n.Profile(server).AnswerTimeout, n.config.Diameter.Timeout)
}

// note gives an answer to the earliest copy of its request that has none.
func (n *network) note(d delivery) {
	for i := range n.result.Exchanges {
		e := &n.result.Exchanges[i]
		if e.isOut() && e.Request.Header().EndToEnd == d.request.Header().EndToEnd {
			e.Answer = d.answer
			e.LinkFailed = d.answer == nil
			e.Waited = time.Since(e.sent)
			return
		}
	}
}

func (e *Exchange) isOut() bool { return e.Answer == nil && !e.LinkFailed }

// longestTimeout returns the longest Tx timer of a session's servers, up to a minute.
func (n *network) longestTimeout(application diameter.Application) time.Duration {
	const longest = time.Minute

	timeout := n.config.Diameter.Timeout
	for _, server := range n.asked[application] {
		timeout = max(timeout, n.timeout(server))
	}
	return min(timeout, longest)
}

// finish notes how long an application's unanswered requests have waited, or why none could be sent.
func (n *network) finish(application diameter.Application) {
	hasSent := false
	for i := range n.result.Exchanges {
		e := &n.result.Exchanges[i]
		if e.Request.Header().Application != application {
			continue
		}
		hasSent = true
		if e.isOut() {
			e.Waited = time.Since(e.sent)
		}
	}
	if hasSent {
		return
	}

	for _, server := range n.asked[application] {
		for _, peer := range n.Peers() {
			if n.SpeaksFor(peer.Host, server) {
				n.result.Unreachable = append(n.result.Unreachable, Unreachable{
					Application: application,
					Server:      server,
					Via:         peer.Host,
					Connected:   peer.Up,
					Trouble:     peer.LastError,
				})
			}
		}
	}
}
