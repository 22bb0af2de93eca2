package client

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// failoverSupported is the CC-Session-Failover that lets a session move (RFC 8506, 8.4).
const failoverSupported = 1

// Answered takes what the node delivered. If that settles the pending request, it returns the request and its result.
// Stale answers, failed links and protocol errors settle nothing.
func (c *Client) Answered(step *shard.Step, s *Session, request, answer diameter.Message) (*Request, diameter.Result) {
	r, result := c.takeAnswer(step, s, request, answer)
	if r == nil {
		return nil, 0
	}
	reportedAgain := result == diameter.UnknownSession && !r.InDoubt()
	if !reportedAgain {
		c.settleAnswered(step, s, r, answer, result)
	}
	return r, result
}

// takeAnswer is Answered without the settlement.
func (c *Client) takeAnswer(
	step *shard.Step, s *Session, request, answer diameter.Message,
) (*Request, diameter.Result) {
	r := s.Pending
	header := request.Header()
	if r == nil || r.EndToEnd != header.EndToEnd {
		return nil, 0
	}
	result := diameter.UnableToDeliver
	if answer != nil {
		result = answer.Result()
	}
	if result.IsProtocolError() {
		if r.awaits(header) { // the failure of an earlier copy is no reason for another
			c.handleProtocolError(step, s, answer, result)
		}
		return nil, 0
	}

	c.weighDoubt(s, answer, result)
	s.Pending = nil
	s.Failed = nil
	s.LostReports = 0
	if r.Type == diameter.Termination || result == diameter.UnknownSession {
		s.Open = false
	} else if result.IsSuccess() {
		s.Open = true
	}

	fromFormerServer := r.movedAt > 0 && header.HopByHop <= r.movedAt
	if !fromFormerServer {
		c.learnRemote(s, r, answer, result)
	}
	c.updateBypass(step, s, r, answer.AVPs())
	if failover, given := answer.AVPs().Uint32(avp.CCSessionFailover); given {
		s.Failover = failover == failoverSupported
	}
	return r, result
}

// awaits reports whether a message is the request's latest copy, and that is still out.
func (r *Request) awaits(sent diameter.Header) bool {
	return r.last.out && sent.EndToEnd == r.EndToEnd && sent.HopByHop == r.last.serial
}

// learnRemote notes who holds the session: whoever answers first, and then any server to which an agent has moved a
// session that may move (RFC 8506, 5.7).
func (c *Client) learnRemote(s *Session, r *Request, answer diameter.Message, result diameter.Result) {
	if s.Remote.Host == "" {
		s.Remote = answer.Origin()
		return
	}
	serves := result.IsSuccess() || result == diameter.CreditLimitReached
	if !s.Failover || !serves {
		return
	}

	s.RemoteLost = false
	unchanged := string(answer.AVPs().Find(avp.OriginHost)) == string(s.Remote.Host)
	if unchanged || s.Bypass.Server != "" {
		return
	}
	origin := answer.Origin()
	if origin.Host != "" && (c.isBehindAgent(s) || c.isRelayed(s, r.last.server)) {
		s.Remote = origin
	}
}

// handleProtocolError follows a redirect, or else has the pending request repeated after a pause.
// The answer is nil if the link has failed.
func (c *Client) handleProtocolError(step *shard.Step, s *Session, answer diameter.Message, result diameter.Result) {
	r := s.Pending
	r.last.out = false

	// An agent that is unable to deliver may have delivered and lost the answer, and a vendor's code may mean anything.
	// After any other error, the copy has reached no server.
	mayHaveArrived := result == diameter.UnableToDeliver || result.IsVendorSpecific()
	if !mayHaveArrived && r.Copies > 0 {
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
	serverFailed := answer != nil && (result == diameter.UnableToDeliver || result == diameter.TooBusy)
	if serverFailed && s.Failover {
		c.stopNamingRemote(s)
	}
	s.markTried()
	r.pauseAfterFailure(step.Now)
}
