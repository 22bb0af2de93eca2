package client

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// The pause after a request could not be delivered. It doubles each time.
const (
	minBackoff = 50 * time.Millisecond
	maxBackoff = 2 * time.Second
)

// The interval between copies of an unanswered request begins at the Tx timer, and doubles after every second copy.
const (
	maxDoublings          = 3
	maxRetransmitInterval = 30 * time.Second
)

// An S-GW waits some ten seconds in all, so a first request does not always wait for the whole Tx timer.
const (
	alternativeTimeout = 3 * time.Second // while there is another server to try
	noServerTimeout    = time.Second     // while none can be reached
)

// transmit sends a copy of the pending request once the step is durable. If no server can be reached, it backs off.
func (c *Client) transmit(step *shard.Step, s *Session) {
	server, reachable := c.route(step, s)
	r := s.Pending // only now, since a move to another server replaces it
	if !reachable {
		r.backOff(step.Now)
		return
	}

	message := s.message(c.Network.Identity(), c.destination(s, server))
	step.Then(func() { c.Network.Send(c.Role, server, message) })
	if c.Sending != nil {
		c.Sending(step, s.ID.Owner().Key, message)
	}

	r.Copies++
	r.Repeated = true
	r.retryAt = step.Now.Add(c.retransmitInterval(r.Copies))
}

// route decides where the next copy of the pending request goes, and moves the session if that is a new server.
func (c *Client) route(step *shard.Step, s *Session) (server diameter.Host, reachable bool) {
	bypassed := c.bypassAgent(step, s)
	if bypassed {
		return s.Bypass.Server, true
	}

	server, reachable = c.chooseServer(s)
	if !reachable {
		return "", false
	}
	if server != s.Server {
		c.moveTo(step, s, server)
	}

	if cached := c.cachedRedirect(s); cached != "" {
		s.Bypass = Bypass{Server: cached, Until: forever}
		s.Pending.Direct = true
		return cached, true
	}
	return server, true
}

// destination returns the Destination-Host and Destination-Realm of a request that is sent to a server.
func (c *Client) destination(s *Session, server diameter.Host) diameter.Identity {
	if s.Remote.Host != "" {
		return s.Remote
	}
	destination, _ := c.Network.Destination(server, s.Application)
	if server != s.Server { // the one that an agent has named
		destination.Host = server
	}
	return destination
}

func (c *Client) retransmitInterval(copies uint32) time.Duration {
	doubled := c.Timeout << min(copies/2, maxDoublings)
	return max(c.Timeout, min(doubled, maxRetransmitInterval))
}

func (r *Request) backOff(now mobile.Time) {
	r.backoff = min(max(2*r.backoff, minBackoff), maxBackoff)
	r.retryAt = now.Add(r.backoff)
}

func (c *Client) reachable(server diameter.Host, s *Session) bool {
	_, reachable := c.Network.Destination(server, s.Application)
	return reachable
}

// chooseServer returns the server for the next copy: the one in use while it has not failed this request, and another
// only if the session may move (RFC 8506, 5.7).
func (c *Client) chooseServer(s *Session) (server diameter.Host, reachable bool) {
	r := s.Pending
	reachable = c.reachable(s.Server, s)
	hasFailed := !reachable || slices.Contains(r.tried, s.Server)
	mayMove := s.Failover || r.Type == diameter.Initial
	if !hasFailed || !mayMove {
		return s.Server, reachable
	}

	if other, found := c.Network.Pick(s.untried(), s.Application, r.EndToEnd); found {
		return other, true
	}
	if reachable {
		return s.Server, true
	}
	return c.Network.Pick(s.Servers, s.Application, r.EndToEnd)
}

// untried returns the servers that have not failed the pending request.
func (s *Session) untried() []diameter.Host {
	tried := s.Pending.tried
	if len(tried) == 0 {
		return s.Servers
	}
	wasTried := func(server diameter.Host) bool { return slices.Contains(tried, server) }
	return slices.DeleteFunc(slices.Clone(s.Servers), wasTried)
}

// markTried notes that the server in use has failed the pending request.
func (s *Session) markTried() {
	r := s.Pending
	if !slices.Contains(r.tried, s.Server) {
		r.tried = append(r.tried, s.Server)
	}
}

// failOver sends a request that has timed out to another server, and reports whether it could.
func (c *Client) failOver(step *shard.Step, s *Session) bool {
	r := s.Pending
	movesOnTimeout := s.Failover && s.FailoverOnTimeout
	if r.Type != diameter.Initial && !movesOnTimeout {
		return false
	}

	s.markTried()
	if _, found := c.Network.Pick(s.untried(), s.Application, r.EndToEnd); !found {
		return false
	}
	c.transmit(step, s)
	return true
}

// moveTo changes servers, and restarts the timeout unless the new one has failed the request before. A first request
// that may have opened a session at the old server is closed there, and goes on under a new Session-Id.
func (c *Client) moveTo(step *shard.Step, s *Session, server diameter.Host) {
	r := *s.Pending // a copy, since the outbox may take over the original
	if r.mayHaveOpenedSession() {
		c.Close(step, *s, termination(subscriberAVPs(r.Body), diameter.ServiceNotProvided))
		s.Bypass = Bypass{} // the outbox now owes the agent its termination
		c.Renew(step, s)
		s.Next = 1 // this request keeps the number 0
		r.EndToEnd = c.Network.NextID()
		r.Copies = 0
		r.Repeated = false
	}

	c.notifyAgent(step, s)
	r.Direct = false
	s.Server = server
	s.Remote = diameter.Identity{}
	s.Bypass = Bypass{}
	s.Pending = &r
	if slices.Contains(r.tried, server) {
		return
	}

	timeout := c.Timeout
	if r.Type == diameter.Initial && len(s.untried()) > 1 {
		timeout = min(timeout, alternativeTimeout)
	}
	r.deadline = step.Now.Add(timeout)
}
