package client

import (
	"cmp"
	"hash/crc32"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// chooseServer returns the server for the next copy: the one in use while it has not failed this request, and another
// only if the session may move (RFC 8506, 5.7) or that is only another way to the same server.
func (c *Client) chooseServer(s *Session) (server diameter.Host, reachable bool) {
	r := s.Pending
	reachable = c.reachable(s.Server, s)
	if reachable && !slices.Contains(r.tried, s.Server) {
		return s.Server, true
	}
	candidates := c.candidates(s)
	if len(candidates) == 0 {
		return s.Server, reachable
	}

	if other, found := c.Network.Pick(without(candidates, r.tried...), s.Application, s.spread()); found {
		return other, true
	}

	// All have failed it. They take turns, unless each move would leave a session behind or repeat a report that
	// one of them is only slow to answer.
	leavesNothing := !r.last.out && !s.mayHaveOpened()
	takesTurns := s.Application == diameter.Rf || leavesNothing
	if reachable && !takesTurns {
		return s.Server, true
	}
	next := slices.Index(candidates, s.Server) + 1
	inTurn := without(slices.Concat(candidates[next:], candidates[:next]), s.Server)
	if r.last.server != s.Server { // it has yet to have its turn
		inTurn = slices.Insert(inTurn, 0, s.Server)
	}
	if other, found := c.Network.Pick(inTurn, s.Application, s.spread()); found {
		return other, true
	}
	return s.Server, reachable
}

// candidates returns the servers to which the pending request may go if the one in use fails it.
func (c *Client) candidates(s *Session) []diameter.Host {
	switch {
	case s.Pending.Type == diameter.Initial && s.Pending.Billable && s.mayHaveOpened():
		return nil // under a new Session-Id, no server could tell that its usage is a copy
	case s.Failover || s.Pending.Type == diameter.Initial:
		return s.Servers
	}
	var relays []diameter.Host
	for _, server := range s.Servers {
		if c.leadsToRemote(s, server) {
			relays = append(relays, server)
		}
	}
	return relays
}

// leadsToRemote reports whether a Gy session that goes through one relay may reach the same OCS through another.
// A policy session stays with its agent, which may keep a binding for it.
func (c *Client) leadsToRemote(s *Session, server diameter.Host) bool {
	if s.Application != diameter.Gy || !s.Open || !c.isBehindAgent(s) {
		return false
	}
	return c.Network.AgentHandling(s.Server).Relays && c.Network.AgentHandling(server).Relays
}

// spread decides among servers that share the load. It is the same for all records of an accounting session.
func (s *Session) spread() uint32 {
	if s.Application == diameter.Rf {
		return crc32.ChecksumIEEE([]byte(s.ID))
	}
	return s.Pending.EndToEnd
}

// without returns the servers but for some. It may return the list itself.
func without(servers []diameter.Host, unwanted ...diameter.Host) []diameter.Host {
	if len(unwanted) == 0 {
		return servers
	}
	isUnwanted := func(server diameter.Host) bool { return slices.Contains(unwanted, server) }
	return slices.DeleteFunc(slices.Clone(servers), isUnwanted)
}

// untried returns the servers that have not failed the pending request.
func (s *Session) untried() []diameter.Host { return without(s.Servers, s.Pending.tried...) }

// markTried notes that the server in use has failed the pending request.
func (s *Session) markTried() {
	r := s.Pending
	if !slices.Contains(r.tried, s.Server) {
		r.tried = append(r.tried, s.Server)
	}
}

func (s *Session) movesOnTimeout() bool { return s.Failover && s.FailoverOnTimeout }

// noteSilence tells the node of a copy that has timed out, so that other sessions avoid its server.
func (c *Client) noteSilence(step *shard.Step, s *Session) {
	if last := &s.Pending.last; last.out {
		c.Network.TimedOut(s.routeTo(last.server), step.Now.Sub(last.at))
	}
}

// failOver takes a session whose request has timed out to another server, and reports whether it could.
func (c *Client) failOver(step *shard.Step, s *Session) bool {
	r := s.Pending
	isFirst := r.Type == diameter.Initial
	if !isFirst && !s.movesOnTimeout() {
		return false
	}
	if r.isAwaited() && s.inOutbox {
		return false // no UE waits, and a late answer is better than doubt
	}

	s.markTried()
	other, found := c.Network.Pick(s.untried(), s.Application, s.spread())
	if !found {
		return false
	}

	mayGoAlong := !r.isAwaited()
	if s.mayHaveOpened() {
		mayGoAlong = !r.Billable // it goes as a new request
	}
	if mayGoAlong {
		c.moveTo(step, s, other)
		c.transmit(step, s)
		return true
	}

	c.giveUp(step, s)
	s.Failed = r.tried
	if !isFirst {
		c.changeServer(step, s, other)
	}
	return true
}

// moveTo takes the pending request to another server, and restarts the timeout unless that has failed it before.
// A first request that may have opened a session at the old server is closed there, and goes on under a new
// Session-Id.
func (c *Client) moveTo(step *shard.Step, s *Session, server diameter.Host) {
	if !s.Failover && c.leadsToRemote(s, server) {
		s.Server = server
		return
	}

	if s.mayHaveOpened() {
		first := *s.Pending // a copy, since the outbox takes over the original
		c.abandon(step, s, &first)
		s.Next = 1 // this request keeps the number 0
		first.Number = 0
		first.EndToEnd = c.Network.NextID()
		first.Copies = 0
		first.Repeated = false
		first.last = sentCopy{}
		s.Pending = &first
	}

	c.changeServer(step, s, server)
	r := s.Pending
	r.Direct = false
	r.Moved = r.Copies > 0
	r.movedAt = r.last.serial
	if slices.Contains(r.tried, server) {
		return
	}

	timeout := c.Timeout
	if r.Type == diameter.Initial && len(s.untried()) > 1 {
		timeout = min(timeout, alternativeTimeout)
	}
	r.deadline = step.Now.Add(cmp.Or(c.Network.Profile(server).AnswerTimeout, timeout))
	if r.home == "" { // a new server owes no pause for the old one's errors, but one for a record that is refused
		r.failures = 0
	}
}

// changeServer has the session's requests go to another server from now on.
func (c *Client) changeServer(step *shard.Step, s *Session, server diameter.Host) {
	c.notifyAgent(step, s)
	s.Server = server
	s.Bypass = Bypass{}
	s.forgetRemote()
}

// abandon has the outbox end a session that a first request may have opened, and renews the session.
func (c *Client) abandon(step *shard.Step, s *Session, first *Request) {
	last := termination(subscriberAVPs(first.Body), diameter.ServiceNotProvided)
	if s.Pending == nil { // otherwise its answer will tell what has been granted
		last.Body = withFinalReports(last.Body, first.Body, avp.RequestedServiceUnit)
	}
	old := *s
	old.Servers = []diameter.Host{s.Server} // only there can it be open
	c.Close(step, old, last)

	s.Bypass = Bypass{} // the outbox now owes the agent its termination
	c.Renew(step, s)
}

// isBehindAgent reports whether the session's server is an agent that has passed it on.
func (c *Client) isBehindAgent(s *Session) bool {
	remote := s.Remote.Host
	return remote != "" && remote != s.Server && remote != c.Network.Identity().Host
}

// stopNamingRemote leaves the choice of a server to the session's agent, if it has one (RFC 8506, 5.7).
func (c *Client) stopNamingRemote(s *Session) {
	if c.isBehindAgent(s) && s.Bypass.Server == "" {
		s.RemoteLost = true
		s.Pending.Moved = s.Pending.Copies > 0
	}
}

func (s *Session) forgetRemote() {
	s.Remote = diameter.Identity{}
	s.RemoteLost = false
}
