// Package subsession lets an H-PCRF serve each S9 subsession (TS 29.215) as the Gx or Gxx session that it stands for.
// It translates messages, and keeps no state.
//
//	V-PCRF                                   H-PCRF
//	  |-- S9 CCR --> Request ----------------> Gx or Gxx CCR
//	  |<-- S9 RAR -- Network.Send <----------- Gx or Gxx RAR
//	  |-- S9 RAA --> UnwrapAnswer -----------> Gx or Gxx RAA
//
// The inner session's Session-Id is made of the S9 Session-Id and the Subsession-Id. It never leaves the process.
package subsession

import (
	"strconv"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// separator joins a Subsession-Id to the S9 Session-Id. It is not UTF-8, so no peer's Session-Id has it.
const separator = "\xff"

// SessionID returns the Session-Id of the inner session that stands for a subsession.
func SessionID(outer diameter.SessionID, id uint32) diameter.SessionID {
	return outer + separator + diameter.SessionID(strconv.FormatUint(uint64(id), 10))
}

// Is reports whether a Session-Id is that of an inner session.
func Is(id diameter.SessionID) bool { return strings.Contains(string(id), separator) }

// split is the inverse of SessionID.
func split(inner diameter.SessionID) (outer diameter.SessionID, id uint32) {
	before, after, _ := strings.Cut(string(inner), separator)
	number, _ := strconv.ParseUint(after, 10, 32)
	return diameter.SessionID(before), uint32(number)
}

// CCR is one subsession's part of an S9 CCR.
type CCR struct {
	ID          uint32               // the Subsession-Id
	Application diameter.Application // Gx or Gxx
	Type        diameter.RequestType
	Content     diameter.AVPs // of the Subsession-Enforcement-Info
}

// Request returns the request that the inner session is to get, given the S9 session and its latest request. A reply to
// it is dropped: the caller takes the answer from the inner session.
func (c CCR) Request(session *server.Session, outer diameter.Request) diameter.Request {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: c.Application}
	b := diameter.Begin(header, len(outer.Message))
	b.Text(avp.SessionID, string(SessionID(session.ID, c.ID)))
	b.Origin(session.Client)
	b.Uint32(avp.CCRequestType, uint32(c.Type))
	b.Uint32(avp.CCRequestNumber, session.Number)
	// Readers take the first AVP of a kind, so the subsession's own come before those of the whole request.
	b.Raw(s9.Payload(c.Content))
	b.Raw(outer.AVPs().Without(avp.SubsessionEnforcementInfo))
	return diameter.Request{Message: b.Message(), Link: discardLink{peer: outer.Link.Peer()}}
}

// discardLink is a diameter.Link that drops answers.
type discardLink struct{ peer diameter.Host }

func (l discardLink) Peer() diameter.Host  { return l.peer }
func (discardLink) Reply(diameter.Message) {}

// Network is a client.Network that puts a RAR for an inner session into its S9 session.
type Network struct{ client.Network }

// Send implements client.Network.
func (n Network) Send(role byte, peer diameter.Host, request diameter.Message) {
	if Is(request.SessionID()) {
		request = wrapRequest(request)
	}
	n.Network.Send(role, peer, request)
}

func wrapRequest(inner diameter.Message) diameter.Message {
	const roomForGroup = 64
	outer, id := split(inner.SessionID())
	avps := inner.AVPs()
	header := inner.Header()
	header.Application = diameter.S9

	b := diameter.Begin(header, len(inner)+roomForGroup)
	b.Text(avp.SessionID, string(outer))
	b.Uint32(avp.AuthApplicationID, uint32(diameter.S9))
	b.Raw(avps.Only(avp.OriginHost, avp.OriginRealm, avp.DestinationRealm, avp.DestinationHost, avp.ReAuthRequestType))
	s9.Wrap(b, avp.SubsessionDecisionInfo, id, s9.Flatten(s9.Payload(avps)))
	return b.Message()
}

// UnwrapAnswer returns the inner session that an S9 RAR was for, and the answer as that session would have had it. A
// nil answer, which means that the link failed, stays nil.
func UnwrapAnswer(request, answer diameter.Message) (diameter.SessionID, diameter.Message) {
	id := request.AVPs().Find(avp.SubsessionDecisionInfo).Uint32Or(avp.SubsessionID, 0)
	inner := SessionID(request.SessionID(), id)
	if answer == nil {
		return inner, nil
	}

	const roomForResult = 12
	content := s9.Find(answer.AVPs(), avp.SubsessionEnforcementInfo, id)
	b := diameter.Begin(answer.Header(), len(content)+roomForResult)
	b.Result(s9.Result(content, answer.Result()))
	b.Raw(content)
	return inner, b.Message()
}
