// Package client is the client's side of a Diameter session, as a state
// machine. A dialog has at most one request out. That request is stored, and
// is repeated unchanged with the T flag until a server answers it: this is
// what makes a report count exactly once.
package client

import (
	"iter"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Network is what a dialog needs of the Diameter node.
type Network interface {
	Identity() diameter.Identity
	NextID() uint32
	Pick(servers []diameter.Host, application diameter.Application, spread uint32) (diameter.Host, bool)
	Destination(server diameter.Host, application diameter.Application) (diameter.Identity, bool)
	SpeaksFor(peer, server diameter.Host) bool
	Send(role byte, server diameter.Host, request diameter.Message)
	AgentHandling(agent diameter.Host) diameter.AgentHandling
	// CacheRedirect and Recall keep redirects that hold for more than one session. They may forget.
	CacheRedirect(scope string, server diameter.Host, lifetime time.Duration)
	CachedRedirect(scopes iter.Seq[string]) diameter.Host
}

// Session is one session with a server.
type Session struct {
	ID          diameter.SessionID   `cbor:"1,keyasint,omitzero"`
	Application diameter.Application `cbor:"2,keyasint,omitzero"`
	Servers     []diameter.Host      `cbor:"3,keyasint,omitzero"` // in order of preference
	Server      diameter.Host        `cbor:"4,keyasint,omitzero"` // the one in use
	Remote      diameter.Identity    `cbor:"5,keyasint,omitzero"` // who answers there, once known
	Open        bool                 `cbor:"6,keyasint,omitzero"` // the server holds the session
	Failover    bool                 `cbor:"7,keyasint,omitzero"` // the session may move to another server
	Persistent  bool                 `cbor:"8,keyasint,omitzero"` // and does so on a timeout too, not only when the link fails
	Next        uint32               `cbor:"9,keyasint,omitzero"` // the next request number
	Pending     *Request             `cbor:"10,keyasint,omitzero"`
	Bypass      Bypass               `cbor:"11,keyasint,omitzero"`
}

// Request is a request that has not been answered.
type Request struct {
	Type     diameter.RequestType `cbor:"1,keyasint,omitzero"`
	Body     diameter.AVPs        `cbor:"2,keyasint,omitzero"` // all but the session, origin, destination, type and number
	Billable bool                 `cbor:"3,keyasint,omitzero"` // it reports usage, so it is never given up
	Number   uint32               `cbor:"4,keyasint,omitzero"`
	EndToEnd uint32               `cbor:"5,keyasint,omitzero"`
	Copies   uint32               `cbor:"6,keyasint,omitzero"`  // sent so far and not known to have been turned away
	Repeated bool                 `cbor:"7,keyasint,omitzero"`  // it has been sent before, so it takes the T flag
	Overdue  bool                 `cbor:"8,keyasint,omitzero"`  // its failure has been announced
	Binds    bool                 `cbor:"9,keyasint,omitzero"`  // it has news for a routing agent, so it does not bypass one
	Direct   bool                 `cbor:"10,keyasint,omitzero"` // the agent has nothing more to say about it

	tried    []diameter.Host
	deadline mobile.Time // when it becomes overdue
	retryAt  mobile.Time
	pause    time.Duration
}

// InDoubt reports whether, besides the copy that was just answered, another may have been acted on.
func (r *Request) InDoubt() bool { return r.Copies > 1 }

// NextWake says when Client.Wake is due for the dialog, or zero.
func (d *Session) NextWake() mobile.Time {
	switch r := d.Pending; {
	case r == nil:
		return 0
	case r.retryAt == 0: // just restored
		return 1
	case r.Overdue:
		return r.retryAt
	default:
		return min(r.retryAt, r.deadline)
	}
}

func (d *Session) message(origin, destination diameter.Identity) diameter.Message {
	r := d.Pending
	header := diameter.Header{
		Flags: diameter.IsRequest | diameter.IsProxiable, Command: diameter.CreditControl,
		Application: d.Application, EndToEnd: r.EndToEnd,
	}
	if r.Repeated {
		header.Flags |= diameter.IsRetransmitted
	}
	application, kind, number, value := avp.AuthApplicationID, avp.CCRequestType, avp.CCRequestNumber, uint32(r.Type)
	if d.Application == diameter.Rf { // Start, Interim and Stop are 2, 3 and 4
		header.Command = diameter.Accounting
		application, kind, number, value = avp.AcctApplicationID, avp.AccountingRecordType, avp.AccountingRecordNumber, value+1
	}
	if d.Application == diameter.Rx {
		if header.Command = diameter.Authorization; r.Type == diameter.Termination {
			header.Command = diameter.SessionTermination
		}
	}
	b := diameter.Begin(header, len(r.Body)+len(d.ID)+len(origin.Host)+len(origin.Realm)+len(destination.Host)+len(destination.Realm)+96).Text(avp.SessionID, string(d.ID)).Uint32(application, uint32(d.Application))
	if b.Origin(origin).Destination(destination); d.Application != diameter.Rx {
		b.Uint32(kind, value).Uint32(number, r.Number)
	}
	return b.Raw(r.Body).Message()
}

// bare returns a body that only identifies the subscriber, from which a session's first or last request can be made.
func bare(body diameter.AVPs) diameter.AVPs { return body.Without(avp.MSCC, avp.TerminationCause) }
