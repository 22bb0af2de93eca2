// Package server is the server's side of Diameter sessions: it answers a
// repeated request without acting on it twice, sends requests to the client,
// and keeps each subscriber's sessions in one stored record.
package server

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// EndedRetention is how long an ended session is kept, to answer repetitions of its last request.
const EndedRetention = 5 * time.Minute

// MaxSessions is how many sessions one subscriber's record holds.
const MaxSessions = 64

// Session is a session that a client has opened with us.
type Session struct {
	ID              diameter.SessionID `cbor:"1,keyasint,omitzero"`
	Client          diameter.Identity  `cbor:"2,keyasint,omitzero"`
	Peer            diameter.Host      `cbor:"3,keyasint,omitzero"` // by which the client is reached
	Number          uint32             `cbor:"4,keyasint,omitzero"` // of the last request
	Answer          diameter.AVPs      `cbor:"5,keyasint,omitzero"` // to it; nil while it is being worked on
	LastRequestAt   mobile.Time        `cbor:"6,keyasint,omitzero"`
	Ended           bool               `cbor:"7,keyasint,omitzero"`
	ServerInitiated bool               `cbor:"8,keyasint,omitzero"` // the server opened it, and the client has made no request yet
	Opener          diameter.Host      `cbor:"9,keyasint,omitzero"` // the peer that brought the first request: an agent may bring the last too

	caller diameter.Caller
}

// TypeOf reads a request's CC-Request-Type. A Session-Termination-Request is a termination too.
func TypeOf(request diameter.Request) diameter.RequestType {
	if request.Header().Command == diameter.SessionTermination {
		return diameter.Termination
	}
	return diameter.RequestType(request.AVPs().Uint32Or(avp.CCRequestType, 0))
}

// Open returns the session that a first request opens. The request awaits its Reply.
func Open(step *shard.Step, request diameter.Request) Session {
	s := Session{ID: request.SessionID(), Client: request.Origin(), Opener: request.Link.Peer()}
	s.Take(step, request)
	return s
}

// Owns reports whether a request is from the session's client, by a way that the client may use.
func (s *Session) Owns(network client.Network, request diameter.Request) bool {
	peer := request.Link.Peer()
	return request.AVPs().Host(avp.OriginHost) == s.Client.Host && (peer == s.Peer || peer == s.Opener || network.SpeaksFor(peer, s.Client.Host))
}

// Admit deals with a request that must not be acted on, because it is a
// repetition, out of turn or not the client's. It reports whether the request is new.
func (s *Session) Admit(step *shard.Step, network client.Network, request diameter.Request) (isNew bool) {
	var body diameter.AVPs
	kind := TypeOf(request)
	switch number := request.AVPs().Uint32Or(avp.CCRequestNumber, 0); {
	case !s.Owns(network, request):
		body = diameter.AuthorizationRejected.Body()
	case s.ServerInitiated && !s.Ended && (kind == diameter.Update || kind == diameter.Termination):
		return true
	case s.ServerInitiated:
		body = diameter.UnknownSession.Body()
	case number == s.Number && s.Answer == nil:
		s.caller = request.Caller()
		return false
	case number == s.Number:
		body = s.Answer
	case s.Ended:
		body = diameter.UnknownSession.Body()
	case number < s.Number:
		body = (&diameter.Fault{Result: diameter.InvalidAVPValue, AVP: avp.CCRequestNumber.Key, Reason: "a later request has been answered"}).AVPs()
	case kind != diameter.Update && kind != diameter.Termination:
		body = WrongType.AVPs()
	default:
		return true
	}
	client.Reply(step, network, request.Caller(), body)
	return false
}

// WrongType is the fault of a request whose type does not suit its session.
var WrongType = &diameter.Fault{Result: diameter.InvalidAVPValue, AVP: avp.CCRequestType.Key, Reason: "the request's type does not suit the session"}

// Take makes a new request the one that awaits its Reply.
func (s *Session) Take(step *shard.Step, request diameter.Request) {
	s.Number, s.Answer, s.caller = request.AVPs().Uint32Or(avp.CCRequestNumber, 0), nil, request.Caller()
	s.Peer, s.LastRequestAt, s.Ended, s.ServerInitiated = request.Link.Peer(), step.Now, TypeOf(request) == diameter.Termination, false
}

// Reply answers the last request, and keeps the answer.
func (s *Session) Reply(step *shard.Step, network client.Network, body diameter.AVPs) {
	s.Answer = body
	s.Defer(step, network, body)
}

// Defer answers the last request for now: a repetition will find it still being worked on.
func (s *Session) Defer(step *shard.Step, network client.Network, body diameter.AVPs) {
	client.Reply(step, network, s.caller, body)
	s.caller = diameter.Caller{}
}

// ExpiresAt says when an ended session is to be dropped, or zero.
func (s *Session) ExpiresAt() mobile.Time {
	if !s.Ended {
		return 0
	}
	return s.LastRequestAt.Add(EndedRetention)
}

// Push is a request to a session's client, repeated until it is answered.
type Push struct {
	Command  diameter.Command `cbor:"1,keyasint,omitzero"`
	Body     diameter.AVPs    `cbor:"2,keyasint,omitzero"`
	EndToEnd uint32           `cbor:"3,keyasint,omitzero"`
	Sent     uint8            `cbor:"4,keyasint,omitzero"`

	repeatAt mobile.Time
}

const manyTimes = 16

// Exhausted reports whether the push has been repeated so often that a session which it was to end may be given up.
func (p *Push) Exhausted() bool { return p != nil && p.Sent == manyTimes }

// Sender is what a server needs to push.
type Sender struct {
	Network     client.Network
	Role        byte
	Application diameter.Application
	Timeout     time.Duration
}

// Send sends a push if that is due, and returns when it next is.
func (x Sender) Send(step *shard.Step, s *Session, p *Push) mobile.Time {
	if p.repeatAt > step.Now {
		return p.repeatAt
	}
	header := diameter.Header{Flags: diameter.IsRequest | diameter.IsProxiable, Command: p.Command, Application: x.Application}
	if p.Sent == 0 {
		p.EndToEnd = x.Network.NextID()
	} else {
		header.Flags |= diameter.IsRetransmitted
	}
	header.EndToEnd = p.EndToEnd
	b := diameter.Begin(header, 256+len(p.Body)).Text(avp.SessionID, string(s.ID)).Uint32(avp.AuthApplicationID, uint32(x.Application)).
		Origin(x.Network.Identity()).Destination(s.Client)
	if p.Command == diameter.ReAuth && x.Application != diameter.Rx {
		b.Uint32(avp.ReAuthRequestType, 0)
	}
	message, peer := b.Raw(p.Body).Message(), s.Peer
	step.Then(func() { x.Network.Send(x.Role, peer, message) })
	p.Sent, p.repeatAt = min(p.Sent+1, manyTimes), step.Now.Add(x.Timeout*time.Duration(1+p.Sent/4))
	return p.repeatAt
}

// Settles returns an answer's result if it settles the push. If the push
// did not reach the client, or the client is busy, it is repeated after a pause.
func (p *Push) Settles(step *shard.Step, request, answer diameter.Message) (diameter.Result, bool) {
	if p == nil || p.Sent == 0 || request.Header().EndToEnd != p.EndToEnd {
		return 0, false
	}
	if answer == nil || answer.Result().IsProtocolError() || answer.Result() == diameter.PendingTransaction {
		p.repeatAt = step.Now.Add(20 * time.Millisecond * time.Duration(p.Sent) * time.Duration(p.Sent))
		return 0, false
	}
	return answer.Result(), true
}
