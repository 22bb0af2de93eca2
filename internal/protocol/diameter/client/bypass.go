package client

import (
	"cmp"
	"math"
	"strconv"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// Bypass is the way past a routing agent to the server that it has chosen.
// The agent keeps a binding for the session, so it is still owed the termination.
type Bypass struct {
	Server  diameter.Host `cbor:"1,keyasint,omitzero"`
	Until   mobile.Time   `cbor:"2,keyasint,omitzero"` // after that, each request goes to the agent first
	Relayed bool          `cbor:"3,keyasint,omitzero"` // the agent passes the termination on, rather than redirecting it
	Told    bool          `cbor:"4,keyasint,omitzero"` // the agent has the termination, or will get it
}

const forEver = mobile.Time(math.MaxInt64)

func (c *Client) reachable(server diameter.Host, d *Session) bool {
	_, reachable := c.Network.Destination(server, d.Application)
	return reachable
}

// bypass returns the server to which the pending request goes without passing the agent, if it does.
func (c *Client) bypass(step *shard.Step, d *Session) (diameter.Host, bool) {
	b, r := &d.Bypass, d.Pending
	switch {
	case b.Server == "" || !c.reachable(b.Server, d):
		return "", false
	case r.Direct:
	case r.Type == diameter.Termination && (c.Network.AgentHandling(d.Server).AtOnce && !b.Relayed || !c.reachable(d.Server, d)):
		r.Direct = true
		c.tellAgent(step, d)
	case c.reachable(d.Server, d) && (r.Type != diameter.Update || r.Binds || b.Until <= step.Now):
		return "", false
	}
	return b.Server, true
}

// tellAgent posts the agent a termination of its own, unless it has had one.
func (c *Client) tellAgent(step *shard.Step, d *Session) {
	if d.Bypass.Server == "" || d.Bypass.Told {
		return
	}
	d.Bypass.Told = true
	notice := Session{ID: d.ID, Application: d.Application, Servers: []diameter.Host{d.Server}, Server: d.Server, Open: true, Next: d.Next}
	if d.Pending != nil && d.Pending.Type == diameter.Termination {
		notice.Next = d.Pending.Number
	}
	// An agent that is itself the destination only acknowledges.
	notice.Remote, _ = c.Network.Destination(d.Server, d.Application)
	notice.Remote = diameter.Identity{Host: d.Server, Realm: cmp.Or(notice.Remote.Realm, d.Remote.Realm, d.Server.Realm())}
	last := Request{Type: diameter.Termination, Body: new(diameter.Builder).Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()}
	c.advance(step, &outboxEntry{Dialog: notice, Queue: []Request{last}, Posted: step.Now, Notice: true})
}

// named reads the first server that an answer names and that can be reached, else the first of all.
func (c *Client) named(step *shard.Step, d *Session, answer diameter.AVPs) (b Bypass) {
	for one := range answer.Each {
		if server := one.Raw.Host(avp.RedirectHost); server != "" && (b.Server == "" || !c.reachable(b.Server, d) && c.reachable(server, d)) {
			b.Server = server
		}
	}
	// Only configured peers are asked, and a name that is not a host's could be a role in this process.
	if b.Server.UnmarshalText([]byte(b.Server)) != nil || b.Server == c.Network.Identity().Host {
		return Bypass{}
	}
	if diameter.RedirectUsage(answer.Uint32Or(avp.RedirectHostUsage, 0)) != diameter.DontCache {
		b.Until = step.Now.Add(answer.Seconds(avp.RedirectMaxCacheTime))
	}
	return b
}

// follow takes a redirect, and reports whether the request has been sent on. It is not sent on twice in a row.
func (c *Client) follow(step *shard.Step, d *Session, answer diameter.AVPs) bool {
	r, b := d.Pending, c.named(step, d, answer)
	if b.Server == "" || r.Direct {
		return false
	}
	if b.Server != d.Bypass.Server {
		d.Remote = diameter.Identity{}
	}
	b.Told, r.Repeated = r.Type == diameter.Termination, r.Copies > 0
	if d.Bypass = b; !c.reachable(b.Server, d) {
		return false
	}
	if scope := d.scope(diameter.RedirectUsage(answer.Uint32Or(avp.RedirectHostUsage, 0))); scope != "" && b.Until > step.Now {
		c.Network.CacheRedirect(scope, b.Server, b.Until.Sub(step.Now))
	}
	r.Direct = true
	c.transmit(step, d)
	return true
}

// scope names the requests, besides the dialog's own, for which a redirect with that usage holds.
func (d *Session) scope(usage diameter.RedirectUsage) string {
	switch usage {
	case diameter.AllUser:
		if imsi, number := tgpp.ReadSubscriber(d.Pending.Body); imsi != "" || number != "" {
			return string(d.Server) + " user " + cmp.Or(string(imsi), "+"+string(number))
		}
	case diameter.RealmAndApplication, diameter.AllApplication:
		return string(d.Server) + " application " + strconv.FormatUint(uint64(d.Application), 10)
	case diameter.AllRealm, diameter.AllHost: // a configured server is one host in one realm
		return string(d.Server)
	}
	return ""
}

// recall sends a first request where a cached redirect says, and reports whether there was one.
func (c *Client) recall(d *Session) bool {
	if r := d.Pending; r.Type != diameter.Initial || r.Repeated || d.Bypass.Server != "" {
		return false
	}
	server := c.Network.CachedRedirect(func(yield func(string) bool) { // by precedence
		_ = yield(d.scope(diameter.AllUser)) && yield(d.scope(diameter.RealmAndApplication)) && yield(d.scope(diameter.AllRealm))
	})
	if server == "" || !c.reachable(server, d) {
		return false
	}
	d.Bypass, d.Pending.Direct = Bypass{Server: server, Until: forEver}, true
	return true
}

// learn notes what an answer shows of an agent that has passed the request on.
func (c *Client) learn(step *shard.Step, d *Session, r *Request, answer diameter.AVPs) {
	switch mode := c.Network.AgentHandling(d.Server).Mode; {
	case r.Direct:
	case r.Type == diameter.Termination:
		d.Bypass.Told = true
	case r.Type != diameter.Initial || !d.Open || mode == diameter.Proxies:
	case mode == diameter.ProxiesFirstAndLast && d.Remote.Host != d.Server:
		d.Bypass = Bypass{Server: d.Remote.Host, Until: forEver, Relayed: true}
	case answer.Has(avp.RedirectHost):
		d.Bypass = c.named(step, d, answer)
		d.Bypass.Relayed = true
	}
}

// serves reports whether a peer speaks for the server behind the dialog's agent.
func (c *Client) serves(peer diameter.Host, d *Session) bool {
	server := cmp.Or(d.Bypass.Server, d.Remote.Host)
	return server != "" && c.Network.SpeaksFor(peer, server)
}
