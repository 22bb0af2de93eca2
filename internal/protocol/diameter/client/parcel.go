package client

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// unbilledLife is how long a parcel is kept if it reports no usage.
const unbilledLife = time.Hour

// outboxEntry is a dialog that nobody waits for any more, with the requests that it
// has yet to deliver. It is stored until the last of them is answered.
type outboxEntry struct {
	shard.Timer `cbor:"-"`
	shard.Saved `cbor:"-"`
	Dialog      Session     `cbor:"1,keyasint,omitzero"`
	Queue       []Request   `cbor:"2,keyasint,omitzero"`
	Posted      mobile.Time `cbor:"3,keyasint,omitzero"`
	Reopened    bool        `cbor:"4,keyasint,omitzero"` // a session was opened only to take these reports
	Notice      bool        `cbor:"5,keyasint,omitzero"` // it is the copy of a termination that goes to a routing agent
}

// noticeMark sets a notice's key apart from that of the termination itself.
const noticeMark = "\x00"

func (p *outboxEntry) key() diameter.SessionID {
	if p.Notice {
		return p.Dialog.ID + noticeMark
	}
	return p.Dialog.ID
}

// Close takes over a dialog, delivers its pending request, and ends it with
// the given one. A session that no server holds gets no termination, unless
// there is usage to report: then one is opened for that.
func (c *Client) Close(step *shard.Step, d Session, last Request) {
	if r := d.Pending; r != nil && r.Type == diameter.Initial {
		if r.Copies == 0 {
			d.Pending = nil
		} else {
			d.Servers = []diameter.Host{d.Server} // only there can a session have been opened
		}
	}
	last.Type = diameter.Termination
	c.advance(step, &outboxEntry{Dialog: d, Queue: []Request{last}, Posted: step.Now})
}

// Enqueue queues a request that needs no answer but an acknowledgement, behind
// the dialog's earlier ones. It is how accounting requests are spooled.
func (c *Client) Enqueue(step *shard.Step, d *Session, r Request) {
	p := c.parcels[d.ID]
	if p == nil {
		p = &outboxEntry{Dialog: *d, Posted: step.Now}
	}
	d.Next++
	p.Queue = append(p.Queue, r)
	c.advance(step, p)
}

// OutboxSize counts the dialogs that are still being delivered.
func (c *Client) OutboxSize() int { return len(c.parcels) }

func (p *outboxEntry) billable() bool {
	return p.Dialog.Pending != nil && p.Dialog.Pending.Billable || slices.ContainsFunc(p.Queue, func(r Request) bool { return r.Billable })
}

// advance sends the parcel's next request if it may, and stores or drops the parcel.
func (c *Client) advance(step *shard.Step, p *outboxEntry) {
	d := &p.Dialog
	switch {
	case d.Pending != nil || len(p.Queue) == 0:
	case d.Open || d.Application == diameter.Rf:
		c.Send(step, d, p.Queue[0])
		p.Queue = slices.Delete(p.Queue, 0, 1)
	case p.billable() && !p.Reopened:
		c.forget(step, p)
		c.Renew(step, d)
		p.Reopened, p.Saved = true, shard.Saved{}
		c.Send(step, d, Request{Type: diameter.Initial, Body: bare(p.Queue[0].Body)})
	}
	if d.Pending == nil {
		c.tellAgent(step, d)
		c.forget(step, p)
		return
	}
	if d.Pending.Type == diameter.Initial && d.Pending.Copies > 0 {
		d.Servers = []diameter.Host{d.Server} // a parcel is stored under its Session-Id, which a move would change
	}
	c.keep(p)
	p.Save(step, c.Table.Key(c.Shard, string(p.key())), shard.Encode(step, p))
}

func (c *Client) keep(p *outboxEntry) {
	if c.parcels == nil {
		c.parcels = map[diameter.SessionID]*outboxEntry{}
	}
	c.parcels[p.key()] = p
	c.timers.Set(p, p.Dialog.NextWake())
}

func (c *Client) forget(step *shard.Step, p *outboxEntry) {
	if c.parcels[p.key()] != nil {
		delete(c.parcels, p.key())
		c.timers.Set(p, 0)
		step.Delete(c.Table.Key(c.Shard, string(p.key())))
	}
}

// OutboxAnswered takes an answer if it belongs to a parcel.
func (c *Client) OutboxAnswered(step *shard.Step, id diameter.SessionID, request, answer diameter.Message) bool {
	if len(c.parcels) == 0 {
		return false
	}
	p := c.parcels[id]
	var room [128]byte
	if notice := c.parcels[diameter.SessionID(append(append(room[:0], id...), noticeMark...))]; notice != nil && notice.Dialog.Pending.EndToEnd == request.Header().EndToEnd {
		if answer != nil && answer.Result() == diameter.RedirectIndication { // the agent has heard, and so has the server
			notice.Dialog.Pending = nil
		}
		p = notice
	}
	if p == nil {
		return false
	}
	if p.Dialog.Application == diameter.Rf && answer != nil && answer.Result()/1000 == 4 {
		answer = nil // a transient failure, such as a full disk
	}
	if r, result := c.Answered(step, &p.Dialog, request, answer); r != nil && !result.IsSuccess() {
		c.refused(p, r, result)
	}
	c.advance(step, p)
	return true
}

func (c *Client) refused(p *outboxEntry, r *Request, result diameter.Result) {
	lost := []Request{*r}
	switch {
	case result == diameter.UnknownSession && !r.InDoubt() && !p.Reopened && p.Dialog.Application != diameter.Rf:
		p.Queue, lost = slices.Insert(p.Queue, 0, Request{Type: r.Type, Body: r.Body, Billable: r.Billable}), nil
	case result == diameter.CreditLimitReached && r.Type != diameter.Initial:
		lost = nil // the usage is debited all the same (RFC 8506, 9.1)
	case p.Reopened && !p.Dialog.Open:
		lost = append(lost, p.Queue...)
	}
	for _, r := range lost {
		if r.Billable {
			c.Undelivered(p.Dialog.ID, r.Body, result)
		}
	}
}

// NextWake says when WakeParcels is due, or zero.
func (c *Client) NextWake() mobile.Time { return c.timers.Next() }

// WakeOutbox repeats the requests that are due.
func (c *Client) WakeOutbox(step *shard.Step) {
	for p := range c.timers.Due(step.Now) {
		if !p.billable() && p.Posted.Add(unbilledLife).Due(step.Now) {
			c.forget(step, p)
			continue
		}
		c.Wake(step, &p.Dialog)
		c.advance(step, p)
	}
}

// Restore loads the shard's parcels.
func (c *Client) Restore(s store.Store) error {
	return store.Load(s, c.Table, c.Shard, func(_ string, p *outboxEntry) { c.keep(p) })
}
