package client

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// unbilledLifetime is how long the outbox keeps an entry that reports no usage.
const unbilledLifetime = time.Hour

// agentKeySuffix sets the key of a termination for an agent apart from that of the same session's for the server.
const agentKeySuffix = "\x00"

// outboxEntry is a session that nobody waits for any more, with the requests that it has yet to deliver.
// It is stored until the last of them is answered.
type outboxEntry struct {
	shard.Timer `cbor:"-"`
	shard.Saved `cbor:"-"`

	Session  Session     `cbor:"1,keyasint,omitzero"`
	Queue    []Request   `cbor:"2,keyasint,omitzero"` // what is to follow the pending request
	QueuedAt mobile.Time `cbor:"3,keyasint,omitzero"`
	Reopened bool        `cbor:"4,keyasint,omitzero"` // a session was opened only to take these reports
	ForAgent bool        `cbor:"5,keyasint,omitzero"` // it is the copy of a termination that goes to a routing agent
}

func (e *outboxEntry) key() diameter.SessionID {
	if e.ForAgent {
		return e.Session.ID + agentKeySuffix
	}
	return e.Session.ID
}

// billable reports whether any of the entry's requests reports usage.
func (e *outboxEntry) billable() bool {
	if pending := e.Session.Pending; pending != nil && pending.Billable {
		return true
	}
	return slices.ContainsFunc(e.Queue, func(r Request) bool { return r.Billable })
}

// Close takes over a session, delivers its pending request, and ends it with the given one. A session that no server
// holds gets no termination, unless there is usage to report: then one is opened for that.
func (c *Client) Close(step *shard.Step, s Session, last Request) {
	if r := s.Pending; r != nil && r.Type == diameter.Initial {
		if r.mayHaveOpenedSession() {
			s.Servers = []diameter.Host{s.Server} // only there can it have done so
		} else {
			s.Pending = nil
		}
	}
	last.Type = diameter.Termination
	c.advance(step, &outboxEntry{Session: s, Queue: []Request{last}, QueuedAt: step.Now})
}

// Enqueue queues a request that needs no answer but an acknowledgement, behind the session's earlier ones.
// It is how accounting requests are spooled.
func (c *Client) Enqueue(step *shard.Step, s *Session, r Request) {
	e := c.outbox[s.ID]
	if e == nil {
		e = &outboxEntry{Session: *s, QueuedAt: step.Now}
	}
	s.Next++
	e.Queue = append(e.Queue, r)
	c.advance(step, e)
}

// OutboxSize counts the sessions that are still being delivered.
func (c *Client) OutboxSize() int { return len(c.outbox) }

// advance sends the entry's next request if it may, and then stores the entry, or removes it if it is finished.
func (c *Client) advance(step *shard.Step, e *outboxEntry) {
	s := &e.Session
	if s.Pending == nil && len(e.Queue) > 0 {
		c.sendNext(step, e)
	}
	if s.Pending == nil {
		c.notifyAgent(step, s)
		c.remove(step, e)
		return
	}

	if s.Pending.mayHaveOpenedSession() {
		s.Servers = []diameter.Host{s.Server} // the entry is stored under its Session-Id, which a move would change
	}
	c.insert(e)
	e.Save(step, c.Table.Key(c.Shard, string(e.key())), shard.Encode(step, e))
}

// sendNext sends the head of the queue, or first opens a session for it. If neither is called for, it does nothing.
func (c *Client) sendNext(step *shard.Step, e *outboxEntry) {
	s := &e.Session
	switch {
	case s.Open || s.Application == diameter.Rf: // an accounting server takes records whatever it holds
		c.Send(step, s, e.Queue[0])
		e.Queue = slices.Delete(e.Queue, 0, 1)

	case e.billable() && !e.Reopened:
		c.remove(step, e) // from under its old Session-Id
		c.Renew(step, s)
		e.Reopened = true
		e.Saved = shard.Saved{}
		c.Send(step, s, Request{Type: diameter.Initial, Body: subscriberAVPs(e.Queue[0].Body)})
	}
}

// insert puts an entry in the outbox, if it is not there, and sets its timer.
func (c *Client) insert(e *outboxEntry) {
	if c.outbox == nil {
		c.outbox = map[diameter.SessionID]*outboxEntry{}
	}
	c.outbox[e.key()] = e
	c.timers.Set(e, e.Session.NextWake())
}

// remove takes an entry out of the outbox and the store, if it is there.
func (c *Client) remove(step *shard.Step, e *outboxEntry) {
	if c.outbox[e.key()] == nil {
		return
	}
	delete(c.outbox, e.key())
	c.timers.Set(e, 0)
	step.Delete(c.Table.Key(c.Shard, string(e.key())))
}

// OutboxAnswered takes an answer if its session is in the outbox, and reports whether it is.
func (c *Client) OutboxAnswered(step *shard.Step, id diameter.SessionID, request, answer diameter.Message) bool {
	e := c.entryFor(id, request)
	if e == nil {
		return false
	}

	if answer != nil {
		switch {
		case e.ForAgent && answer.Result() == diameter.RedirectIndication:
			e.Session.Pending = nil // the agent has had its termination, and the server gets its own
		case e.Session.Application == diameter.Rf && answer.Result().IsTransientFailure():
			answer = nil // as from a full disk: repeat the request, as if the link had failed
		}
	}
	settled, result := c.Answered(step, &e.Session, request, answer)
	if settled != nil && !result.IsSuccess() {
		c.handleRefusal(e, settled, result)
	}
	c.advance(step, e)
	return true
}

// entryFor returns the entry that a request was sent for, or nil. A session may have two: the agent's and the server's.
func (c *Client) entryFor(id diameter.SessionID, request diameter.Message) *outboxEntry {
	if len(c.outbox) == 0 {
		return nil
	}

	var buffer [128]byte // which keeps the key off the heap
	agentKey := append(buffer[:0], id...)
	agentKey = append(agentKey, agentKeySuffix...)
	forAgent := c.outbox[diameter.SessionID(agentKey)]
	if forAgent != nil && forAgent.Session.Pending.EndToEnd == request.Header().EndToEnd {
		return forAgent
	}
	return c.outbox[id]
}

// handleRefusal decides what becomes of the usage in a request that a server has refused.
func (c *Client) handleRefusal(e *outboxEntry, r *Request, result diameter.Result) {
	// If no copy can have been counted, the request may go again in a new session, but only once.
	mayReopen := !r.InDoubt() && !e.Reopened && e.Session.Application != diameter.Rf
	if result == diameter.UnknownSession && mayReopen {
		e.Queue = slices.Insert(e.Queue, 0, Request{Type: r.Type, Body: r.Body, Billable: r.Billable})
		return
	}
	if result == diameter.CreditLimitReached && r.Type != diameter.Initial {
		return // the usage is debited all the same (RFC 8506, 9.1)
	}

	c.reportUndelivered(e, r, result)
	if e.Reopened && !e.Session.Open { // there will be no session for the rest either
		for i := range e.Queue {
			c.reportUndelivered(e, &e.Queue[i], result)
		}
	}
}

func (c *Client) reportUndelivered(e *outboxEntry, r *Request, result diameter.Result) {
	if r.Billable {
		c.Undelivered(e.Session.ID, r.Body, result)
	}
}

// NextWake says when WakeOutbox is due, or zero.
func (c *Client) NextWake() mobile.Time { return c.timers.Next() }

// WakeOutbox repeats the requests that are due, and gives up the old ones that report no usage.
func (c *Client) WakeOutbox(step *shard.Step) {
	for e := range c.timers.Due(step.Now) {
		if !e.billable() && e.QueuedAt.Add(unbilledLifetime).Due(step.Now) {
			c.remove(step, e)
			continue
		}
		c.Wake(step, &e.Session)
		c.advance(step, e)
	}
}

// Restore loads the shard's outbox. Every request in it is repeated at the next WakeOutbox.
func (c *Client) Restore(s store.Store) error {
	return store.Load(s, c.Table, c.Shard, func(_ string, e *outboxEntry) { c.insert(e) })
}
