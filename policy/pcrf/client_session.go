package pcrf

// The sessions that a V-PCRF opens with an H-PCRF: the state of an S9 session and its subsessions, and what that has in
// common with a forwarded Rx session.

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// maxQueuedOctets bounds what a subsession keeps for an H-PCRF that cannot be reached.
const maxQueuedOctets = 16 << 10

// s9ClientSession is an S9 session with a visitor's H-PCRF.
type s9ClientSession struct {
	client.Session `cbor:"1,keyasint,omitzero"`

	APN              mobile.APN          `cbor:"2,keyasint,omitzero"` // empty if the session is for all APNs
	SubscriptionIDs  diameter.AVPs       `cbor:"3,keyasint,omitzero"`
	Subsessions      []*clientSubsession `cbor:"4,keyasint,omitzero"`
	LastSubsessionID uint32              `cbor:"5,keyasint,omitzero"`
}

// clientSubsession stands for one local session.
type clientSubsession struct {
	ID          uint32             `cbor:"1,keyasint,omitzero"`
	Local       diameter.SessionID `cbor:"2,keyasint,omitzero"`
	Description diameter.AVPs      `cbor:"3,keyasint,omitzero"` // of the connection, for the establishment
	Queued      diameter.AVPs      `cbor:"4,keyasint,omitzero"` // what the H-PCRF has yet to be sent
	InRequest   bool               `cbor:"5,keyasint,omitzero"` // it is in the request that is out
	Established bool               `cbor:"6,keyasint,omitzero"`
	Ended       bool               `cbor:"7,keyasint,omitzero"` // its local session has
	Refusal     diameter.Result    `cbor:"8,keyasint,omitzero"` // set if the H-PCRF has refused or released it
	Decision    pcc.Decision       `cbor:"9,keyasint,omitzero"`
}

// subsessionFor returns the subsession of a local session, and the S9 session that has it. Both are nil if none does.
func (r *subscriber) subsessionFor(local diameter.SessionID) (*s9ClientSession, *clientSubsession) {
	for _, session := range r.S9ClientSessions {
		for _, sub := range session.Subsessions {
			if sub.Local == local {
				return session, sub
			}
		}
	}
	return nil, nil
}

// refused reports whether the subsession gives its local session no policy. A nil one does not.
func (sub *clientSubsession) refused() bool { return sub == nil || sub.Refusal != 0 }

// localRefusal returns the result for the CCR-I of a local session whose subsession, which may be nil, is refused. Only
// two codes pass from the H-PCRF, both without a vendor, so that none is mistaken for another application's.
func (sub *clientSubsession) localRefusal() diameter.Result {
	if sub == nil {
		return diameter.AuthorizationRejected
	}
	if sub.Refusal == diameter.UserUnknown || sub.Refusal == diameter.UnableToComply {
		return sub.Refusal
	}
	return diameter.AuthorizationRejected
}

// establishing reports whether the request that is out asks for the subsession's establishment.
func (sub *clientSubsession) establishing() bool { return sub.InRequest && !sub.Established }

// queue keeps AVPs for the next request, if there is room.
func (sub *clientSubsession) queue(avps diameter.AVPs) {
	if len(sub.Queued)+len(avps) <= maxQueuedOctets {
		sub.Queued = append(sub.Queued, avps...)
	}
}

func (sub *clientSubsession) queueReport(report pcc.Report) {
	b := new(diameter.Builder)
	report.Append(b)
	sub.queue(b.AVPs())
}

// newClientSession returns a session whose Session-Id leads back to the subscriber's shard. Nothing is sent yet.
func (t transaction) newClientSession(application diameter.Application, servers []diameter.Host) client.Session {
	return t.Client.New(t.Step, application, servers, uint32(shard.Of(t.Key)))
}

func nextRequestType(session *client.Session) diameter.RequestType {
	if session.Open {
		return diameter.Update
	}
	return diameter.Initial
}

// closeClientSession leaves a session to the shard's outbox, which ends it with a request that has the given body.
func (t transaction) closeClientSession(session client.Session, body *diameter.Builder) {
	body.Uint32(avp.TerminationCause, uint32(diameter.Logout))
	t.Client.Close(t.Step, session, client.Request{Body: body.AVPs()})
}
