package client

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second // between looks for a link
	longestWait   = 30 * time.Second
	// An S-GW waits some ten seconds in all, so a first request moves on sooner than the timeout.
	firstChoiceWait = 3 * time.Second
	noServerWait    = time.Second
)

// Client runs the dialogs of one shard of a role, and delivers what is left of those that have been closed.
type Client struct {
	Network Network
	Role    byte
	Timeout time.Duration // the Tx timer
	Table   store.Table
	Shard   shard.Index
	// Undelivered is told of usage that no server would take, or that may not have been counted.
	Undelivered func(id diameter.SessionID, body diameter.AVPs, result diameter.Result)

	// Sending, if set, is shown each request that leaves, with the key of the record that it is about.
	Sending func(step *shard.Step, key uint32, request diameter.Message)

	parcels map[diameter.SessionID]*outboxEntry
	timers  shard.Timers[*outboxEntry]
}

// New returns a dialog for the role's record with that key. Nothing is sent yet.
func (c *Client) New(step *shard.Step, application diameter.Application, servers []diameter.Host, key uint32) Session {
	owner := diameter.Owner{Role: c.Role, Key: key}
	id := diameter.NewSessionID(c.Network.Identity().Host, step.Now, c.Network.NextID(), owner)
	return Session{ID: id, Application: application, Servers: servers}
}

// Renew makes a dialog start afresh under a new Session-Id.
func (c *Client) Renew(step *shard.Step, d *Session) {
	c.tellAgent(step, d)
	failover, persistent := d.Failover, d.Persistent
	*d = c.New(step, d.Application, d.Servers, d.ID.Owner().Key)
	d.Failover, d.Persistent = failover, persistent
}

// Send sends the dialog's next request. None may be pending.
func (c *Client) Send(step *shard.Step, d *Session, r Request) {
	r.Number, r.EndToEnd, r.deadline = d.Next, c.Network.NextID(), step.Now.Add(c.Timeout)
	if r.Type == diameter.Initial {
		r.deadline = step.Now.Add(min(c.Timeout, noServerWait))
	}
	d.Next, d.Pending = d.Next+1, &r
	c.transmit(step, d)
}

// choose returns the server for the next copy: the one in use while it has not
// failed this request, and another only if the session may move.
func (c *Client) choose(d *Session) (diameter.Host, bool) {
	r := d.Pending
	_, reachable := c.Network.Destination(d.Server, d.Application)
	if (!reachable || slices.Contains(r.tried, d.Server)) && (d.Failover || r.Type == diameter.Initial) {
		if other, found := c.Network.Pick(d.untried(), d.Application, r.EndToEnd); found {
			return other, true
		}
		if !reachable {
			return c.Network.Pick(d.Servers, d.Application, r.EndToEnd)
		}
	}
	return d.Server, reachable
}

func (d *Session) untried() []diameter.Host {
	if len(d.Pending.tried) == 0 {
		return d.Servers
	}
	return slices.DeleteFunc(slices.Clone(d.Servers), func(h diameter.Host) bool { return slices.Contains(d.Pending.tried, h) })
}

func (d *Session) markTried() {
	if r := d.Pending; !slices.Contains(r.tried, d.Server) {
		r.tried = append(r.tried, d.Server)
	}
}

func (r *Request) backOff(now mobile.Time) {
	r.pause = min(max(2*r.pause, shortestPause), longestPause)
	r.retryAt = now.Add(r.pause)
}

func (c *Client) transmit(step *shard.Step, d *Session) {
	server, direct := c.bypass(step, d)
	if !direct {
		var reachable bool
		if server, reachable = c.choose(d); !reachable {
			d.Pending.backOff(step.Now)
			return
		}
		if server != d.Server {
			c.moveTo(step, d, server)
		}
		if c.recall(d) {
			server = d.Bypass.Server
		}
	}
	r, destination := d.Pending, d.Remote
	if destination.Host == "" {
		if destination, _ = c.Network.Destination(server, d.Application); server != d.Server {
			destination.Host = server
		}
	}
	message := d.message(c.Network.Identity(), destination)
	if c.send(step, server, message); c.Sending != nil {
		c.Sending(step, d.ID.Owner().Key, message)
	}
	r.Copies, r.Repeated = r.Copies+1, true
	r.retryAt = step.Now.Add(max(c.Timeout, min(longestWait, c.Timeout<<min(r.Copies/2, 3))))
}

func (c *Client) send(step *shard.Step, server diameter.Host, message diameter.Message) {
	step.Then(func() { c.Network.Send(c.Role, server, message) })
}

// moveTo changes servers and restarts the timeout. A first request that may have opened a
// session at the old server is closed there, and goes on under a new Session-Id.
func (c *Client) moveTo(step *shard.Step, d *Session, server diameter.Host) {
	r := *d.Pending
	if r.Type == diameter.Initial && r.Copies > 0 {
		c.Close(step, *d, Request{Body: new(diameter.Builder).Raw(bare(r.Body)).Uint32(avp.TerminationCause, uint32(diameter.ServiceNotProvided)).AVPs()})
		d.Bypass = Bypass{}
		c.Renew(step, d)
		r.EndToEnd, r.Copies, r.Repeated, d.Next = c.Network.NextID(), 0, false, 1
	}
	c.tellAgent(step, d)
	r.Direct = false
	d.Server, d.Remote, d.Bypass, d.Pending = server, diameter.Identity{}, Bypass{}, &r
	if slices.Contains(r.tried, server) {
		return
	}
	r.deadline = step.Now.Add(c.Timeout)
	if r.Type == diameter.Initial && len(d.untried()) > 1 {
		r.deadline = step.Now.Add(min(c.Timeout, firstChoiceWait))
	}
}

// Wake repeats the pending request if that is due. It reports, once for each
// request, that no server has answered in time; the request stays pending.
func (c *Client) Wake(step *shard.Step, d *Session) (failed bool) {
	r := d.Pending
	if !d.NextWake().Due(step.Now) {
		return false
	}
	if r.deadline == 0 { // just restored
		r.deadline = step.Now.Add(c.Timeout)
	}
	if !r.Overdue && r.deadline <= step.Now {
		if c.failOver(step, d) {
			return false
		}
		r.Overdue, failed = true, true
	}
	if r.retryAt <= step.Now {
		c.transmit(step, d)
	}
	return failed
}

func (c *Client) failOver(step *shard.Step, d *Session) bool {
	r := d.Pending
	if r.Type != diameter.Initial && (!d.Failover || !d.Persistent) {
		return false
	}
	d.markTried()
	if _, found := c.Network.Pick(d.untried(), d.Application, r.EndToEnd); !found {
		return false
	}
	c.transmit(step, d)
	return true
}

// Answered takes what the node delivered. If that settles the pending request,
// it returns the request and its result. Stale answers, failed links and
// protocol errors settle nothing.
func (c *Client) Answered(step *shard.Step, d *Session, request, answer diameter.Message) (*Request, diameter.Result) {
	r := d.Pending
	if r == nil || r.EndToEnd != request.Header().EndToEnd {
		return nil, 0
	}
	result := diameter.UnableToDeliver
	if answer != nil {
		result = answer.Result()
	}
	if result.IsProtocolError() {
		// An agent that is unable to deliver may have delivered and lost the answer.
		if result != diameter.UnableToDeliver {
			r.Copies -= min(r.Copies, 1)
		}
		if result == diameter.RedirectIndication && c.follow(step, d, answer.AVPs()) {
			return nil, 0
		}
		r.Direct = r.Direct && r.Type == diameter.Termination // the agent may know of another server by now
		d.markTried()
		r.backOff(step.Now)
		return nil, 0
	}
	d.Pending = nil
	d.Open = r.Type != diameter.Termination && result != diameter.UnknownSession && (d.Open || result.IsSuccess())
	if d.Remote.Host == "" {
		d.Remote = answer.Origin()
	}
	c.learn(step, d, r, answer.AVPs())
	if supported, ok := answer.AVPs().Uint32(avp.CCSessionFailover); ok {
		d.Failover = supported == 1
	}
	return r, result
}

// Authorize returns the result for a request that a server sends on a dialog: only the node that serves it may.
func (c *Client) Authorize(d *Session, request diameter.Request) diameter.Result {
	switch application := request.Header().Application; {
	case d == nil || d.ID != request.SessionID() || application != d.Application && application != diameter.Base:
		return diameter.UnknownSession
	case !c.Network.SpeaksFor(request.Link.Peer(), d.Server) && !c.serves(request.Link.Peer(), d), d.Remote.Host != "" && request.Origin().Host != d.Remote.Host:
		return diameter.AuthorizationRejected
	}
	return diameter.Success
}

// Reply answers a request once the step is durable.
func Reply(step *shard.Step, network Network, caller diameter.Caller, body diameter.AVPs) {
	step.Then(func() { caller.Reply(network.Identity(), body) })
}
