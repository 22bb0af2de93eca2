package client

import (
	"iter"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Network is what a session needs of the Diameter node.
type Network interface {
	// Identity returns our own host and realm.
	Identity() diameter.Identity
	// NextID returns a number for an End-to-End Identifier or a Session-Id.
	NextID() uint32
	// Pick returns a reachable server. The same spread gives the same choice among servers that share the load.
	Pick(servers []diameter.Host, application diameter.Application, spread uint32) (diameter.Host, bool)
	// Destination says how to address a first request to a server, and whether the server can be reached now.
	Destination(server diameter.Host, application diameter.Application) (diameter.Identity, bool)
	// SpeaksFor reports whether a peer is the server, or an agent for its realm.
	SpeaksFor(peer, server diameter.Host) bool
	// Send queues a request without blocking. The answer goes to the role.
	Send(role byte, server diameter.Host, request diameter.Message)
	// Profile says how a server differs from the specifications. It is never nil.
	Profile(server diameter.Host) *diameter.Profile
	// AgentHandling says how to deal with a peer that is a routing agent.
	AgentHandling(agent diameter.Host) diameter.AgentHandling
	// CacheRedirect keeps a redirect that holds for more than one session. It may be forgotten at any time.
	CacheRedirect(scope string, server diameter.Host, lifetime time.Duration)
	// CachedRedirect returns the server of the first scope that has a cached redirect, or "".
	CachedRedirect(scopes iter.Seq[string]) diameter.Host
}

// Client runs the sessions of one shard of a role, and delivers what is left of those that have been closed.
// The shard's lock guards it.
type Client struct {
	Network Network
	Role    byte
	Timeout time.Duration // the Tx timer (RFC 8506, 13)
	Table   store.Table   // where the outbox is stored
	Shard   shard.Index

	// Settled, if set, is told exactly once of each billable request, in the step in which it ends, whether its
	// session is the role's or in the outbox. The exception is one that Answered returns with UnknownSession and not
	// in doubt: the role reports that usage again. Settled must not call the client.
	Settled func(*shard.Step, *Settlement)
	// Undelivered is told of usage that no server would take, or that may not have been counted.
	Undelivered func(id diameter.SessionID, body diameter.AVPs, result diameter.Result)
	// Sending, if set, is shown each request that leaves, with the key of the record that it is about.
	Sending func(step *shard.Step, key uint32, request diameter.Message)

	// Every entry of the outbox has a pending request and a timer, and is in the store.
	outbox map[diameter.SessionID]*outboxEntry
	timers shard.Timers[*outboxEntry]
}

// New returns a session for the role's record with that key. Nothing is sent yet.
func (c *Client) New(step *shard.Step, application diameter.Application, servers []diameter.Host, key uint32) Session {
	owner := diameter.Owner{Role: c.Role, Key: key}
	id := diameter.NewSessionID(c.Network.Identity().Host, step.Now, c.Network.NextID(), owner)
	return Session{ID: id, Application: application, Servers: servers}
}

// Renew makes a session start afresh under a new Session-Id. It keeps its servers and its failover settings.
func (c *Client) Renew(step *shard.Step, s *Session) {
	c.notifyAgent(step, s)

	renewed := c.New(step, s.Application, s.Servers, s.ID.Owner().Key)
	renewed.Failover = s.Failover
	renewed.FailoverOnTimeout = s.FailoverOnTimeout
	*s = renewed
}

// Send sends the session's next request. None may be pending.
func (c *Client) Send(step *shard.Step, s *Session, r Request) {
	r.Number = s.Next
	r.EndToEnd = c.Network.NextID()
	r.deadline = step.Now.Add(c.Timeout)
	if r.Type == diameter.Initial { // until a server is chosen, which sets the deadline again
		r.deadline = step.Now.Add(min(c.Timeout, noServerTimeout))
	}

	s.Next++
	s.Pending = &r
	c.transmit(step, s)
}

// Wake repeats the pending request if that is due. It reports, once for each request, that no server has answered
// in time; the request stays pending.
func (c *Client) Wake(step *shard.Step, s *Session) (failed bool) {
	if !s.NextWake().Due(step.Now) {
		return false
	}
	r := s.Pending
	if r.deadline == 0 { // just restored
		r.deadline = step.Now.Add(c.Timeout)
	}

	timedOut := !r.Overdue && r.deadline <= step.Now
	if timedOut {
		failedOver := c.failOver(step, s)
		if failedOver {
			return false
		}
		r.Overdue = true
	}
	if r.retryAt <= step.Now {
		c.transmit(step, s)
	}
	return timedOut
}

// failoverSupported is the CC-Session-Failover that lets a session move (RFC 8506, 8.4).
const failoverSupported = 1

// Answered takes what the node delivered. If that settles the pending request, it returns the request and its result.
// Stale answers, failed links and protocol errors settle nothing.
func (c *Client) Answered(step *shard.Step, s *Session, request, answer diameter.Message) (*Request, diameter.Result) {
	r := s.Pending
	if r == nil || r.EndToEnd != request.Header().EndToEnd {
		return nil, 0
	}
	result := diameter.UnableToDeliver
	if answer != nil {
		result = answer.Result()
	}
	if result.IsProtocolError() {
		c.handleProtocolError(step, s, answer, result)
		return nil, 0
	}

	s.Pending = nil
	if r.Type == diameter.Termination || result == diameter.UnknownSession {
		s.Open = false
	} else if result.IsSuccess() {
		s.Open = true
	}
	if s.Remote.Host == "" {
		s.Remote = answer.Origin()
	}
	c.updateBypass(step, s, r, answer.AVPs())
	if failover, given := answer.AVPs().Uint32(avp.CCSessionFailover); given {
		s.Failover = failover == failoverSupported
	}
	return r, result
}

// handleProtocolError follows a redirect, or else has the pending request repeated after a pause.
// The answer is nil if the link has failed.
func (c *Client) handleProtocolError(step *shard.Step, s *Session, answer diameter.Message, result diameter.Result) {
	r := s.Pending

	// An agent that is unable to deliver may have delivered and lost the answer. After any other error, it has not.
	if result != diameter.UnableToDeliver && r.Copies > 0 {
		r.Copies--
	}
	if result == diameter.RedirectIndication {
		sent := c.followRedirect(step, s, answer.AVPs())
		if sent {
			return
		}
	}

	if r.Type != diameter.Termination {
		r.Direct = false // the agent may know of another server by now
	}
	s.markTried()
	r.backOff(step.Now)
}

// Authorize returns the result for a request that a server sends on a session: only the node that serves it may.
// The session is nil if the role has found none.
func (c *Client) Authorize(s *Session, request diameter.Request) diameter.Result {
	if s == nil || s.ID != request.SessionID() {
		return diameter.UnknownSession
	}
	application := request.Header().Application
	if application != s.Application && application != diameter.Base {
		return diameter.UnknownSession
	}

	peer := request.Link.Peer()
	if !c.Network.SpeaksFor(peer, s.Server) && !c.speaksForServerBehindAgent(peer, s) {
		return diameter.AuthorizationRejected
	}
	if s.Remote.Host != "" && request.Origin().Host != s.Remote.Host {
		return diameter.AuthorizationRejected
	}
	return diameter.Success
}

// Reply answers a request once the step is durable.
func Reply(step *shard.Step, network Network, caller diameter.Caller, body diameter.AVPs) {
	step.Then(func() { caller.Reply(network.Identity(), body) })
}
