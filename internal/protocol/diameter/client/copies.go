package client

// When a request is sent again. For Gy that depends on what the server does with a second copy:
//
//	                      no answer on a sound link    link lost, our restart, 3002
//	DuplicatesDetected    repeated                     repeated
//	DuplicatesUnknown     awaited, then given up       repeated (RFC 6733, 5.5.4)
//	DuplicatesDebited     awaited, then given up       given up if billable, or else repeated
//
// The requests of other applications are always repeated.

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// A request that is not repeated waits for its answer for the longer of these.
const (
	minLateAnswerWait  = 30 * time.Second
	lateAnswerTimeouts = 4 // times Tx
)

// duplicates says what becomes of a second copy of a session's request to a server.
func (c *Client) duplicates(s *Session, server diameter.Host) diameter.Duplicates {
	if s.Application != diameter.Gy {
		return diameter.DuplicatesDetected
	}
	if c.isBehindAgent(s) && c.Network.Profile(s.Remote.Host).Duplicates == diameter.DuplicatesDebited {
		return diameter.DuplicatesDebited
	}
	return c.Network.Profile(server).Duplicates
}

// isAwaited reports whether a copy is out that no other may follow.
func (r *Request) isAwaited() bool { return r.last.out && r.last.sole }

// mustBeGivenUp reports whether a copy may have been debited whose answer can no longer come.
func (r *Request) mustBeGivenUp() bool { return r.Unrepeatable && r.Copies > 0 && !r.last.out }

// repeat deals with a pending request whose pause, or whose wait for an answer, is over.
func (c *Client) repeat(step *shard.Step, s *Session) {
	r := s.Pending
	if r.last.out && s.movesOnTimeout() {
		c.stopNamingRemote(s)
		s.markTried()
	}
	if !r.isAwaited() {
		c.transmit(step, s)
		return
	}

	// Each of its servers gets another chance at the next request.
	s.Failed = nil
	r.tried = []diameter.Host{s.Server}
	other, found := c.Network.Pick(s.untried(), s.Application, s.spread())
	c.giveUp(step, s)
	if found && s.movesOnTimeout() && r.Type != diameter.Initial {
		c.changeServer(step, s, other)
	}
}

// giveUp ends the pending request without an answer, although it may have arrived.
func (c *Client) giveUp(step *shard.Step, s *Session) {
	r := s.Pending
	s.Pending = nil
	c.settle(step, s, r, Settlement{InDoubt: true})

	if r.Type != diameter.Initial {
		return
	}
	s.Open = true // for all that we know
	if !s.inOutbox {
		c.abandon(step, s, r)
	}
}

// weighDoubt decides whether the final answer to the pending request tells what servers have made of all its copies.
func (c *Client) weighDoubt(s *Session, answer diameter.Message, result diameter.Result) {
	r := s.Pending
	switch {
	case result == diameter.UnknownSession:
		// An earlier copy may have ended the session, and an agent can make copies of its own (RFC 8506, 5.7).
		origin := answer.Origin().Host
		fromAnother := origin != r.last.server && origin != c.Network.Identity().Host
		r.doubted = s.Application == diameter.Gy && (r.last.relayed || fromAnother)
	case result == diameter.UnableToComply && !answer.HasResult():
		r.doubted = true
	case !r.last.sole && !r.Moved:
		r.Copies = min(r.Copies, 1) // the server has taken them for one
	}
}

// isRelayed reports whether a request to a server goes to an agent, as far as can be told before it is answered.
func (c *Client) isRelayed(s *Session, server diameter.Host) bool {
	destination, _ := c.Network.Destination(server, s.Application)
	return destination.Host != "" || c.Network.AgentHandling(server).Relays
}
