package client

import (
	"strconv"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// followRedirect sends the pending request where a redirect says (RFC 6733, 6.1.8), and reports whether it did.
// A request is not redirected twice in a row.
func (c *Client) followRedirect(step *shard.Step, s *Session, answer diameter.AVPs) (sent bool) {
	r := s.Pending
	bypass := c.readRedirect(step.Now, s, answer)
	if bypass.Server == "" || r.Direct {
		return false
	}

	if bypass.Server != s.Bypass.Server {
		s.forgetRemote()
	}
	bypass.AgentNotified = r.Type == diameter.Termination
	s.Bypass = bypass
	r.Repeated = r.Copies > 0 // the copy that was redirected has reached no server
	if !c.reachable(bypass.Server, s) {
		return false
	}

	scope := s.redirectScope(redirectUsage(answer))
	if scope != "" && bypass.Until > step.Now {
		c.Network.CacheRedirect(scope, bypass.Server, bypass.Until.Sub(step.Now))
	}
	r.Direct = true
	c.transmit(step, s)
	return true
}

// readRedirect returns the bypass that an answer's Redirect-Host AVPs offer, or none.
func (c *Client) readRedirect(now mobile.Time, s *Session, answer diameter.AVPs) Bypass {
	server := c.redirectHost(s, answer)

	// Only configured peers are asked. A name that is not a host's, or is our own, could be a role in this process.
	if !server.Valid() || server == c.Network.Identity().Host {
		return Bypass{}
	}
	if redirectUsage(answer) == diameter.DontCache {
		return Bypass{Server: server}
	}
	return Bypass{Server: server, Until: now.Add(answer.Seconds(avp.RedirectMaxCacheTime))}
}

// redirectHost returns the first server that an answer names and that can be reached, or else the first of all.
func (c *Client) redirectHost(s *Session, answer diameter.AVPs) diameter.Host {
	var first diameter.Host
	for one := range answer.Each {
		server := one.Raw.Host(avp.RedirectHost)
		if server == "" {
			continue
		}
		if c.reachable(server, s) {
			return server
		}
		if first == "" {
			first = server
		}
	}
	return first
}

func redirectUsage(answer diameter.AVPs) diameter.RedirectUsage {
	return diameter.RedirectUsage(answer.Uint32Or(avp.RedirectHostUsage, uint32(diameter.DontCache)))
}

// redirectScope returns the cache's key for the requests, besides the session's own, for which a redirect with that
// usage holds. It is empty if there are none.
func (s *Session) redirectScope(usage diameter.RedirectUsage) string {
	agent := string(s.Server)
	switch usage {
	case diameter.AllUser:
		imsi, msisdn := tgpp.ReadSubscriber(s.Pending.Body)
		if imsi != "" {
			return agent + " user " + string(imsi)
		}
		if msisdn != "" {
			return agent + " user +" + string(msisdn)
		}
	case diameter.RealmAndApplication, diameter.AllApplication:
		return agent + " application " + strconv.FormatUint(uint64(s.Application), 10)
	case diameter.AllRealm, diameter.AllHost: // a configured server is one host in one realm
		return agent
	}
	return ""
}

// usagePrecedence has one usage for each kind of scope, in the order in which they apply (RFC 6733, 6.13).
var usagePrecedence = [...]diameter.RedirectUsage{diameter.AllUser, diameter.RealmAndApplication, diameter.AllRealm}

// cachedRedirect returns the reachable server to which a cached redirect sends the pending request, or "".
// The cache is used only for the first copy of a first request.
func (c *Client) cachedRedirect(s *Session) diameter.Host {
	r := s.Pending
	if r.Type != diameter.Initial || r.Repeated || s.Bypass.Server != "" {
		return ""
	}

	server := c.Network.CachedRedirect(func(yield func(string) bool) {
		for _, usage := range usagePrecedence {
			if !yield(s.redirectScope(usage)) {
				return
			}
		}
	})
	if server == "" || !c.reachable(server, s) {
		return ""
	}
	return server
}
