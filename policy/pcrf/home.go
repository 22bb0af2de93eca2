package pcrf

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// A home PCRF serves each subsession as the Gx or Gxx session that it stands
// for. This file opens S9 messages into such requests, and wraps what comes back.

// bundle is an S9 session that a visited PCRF has opened.
type bundle struct {
	Served  server.Session `cbor:"1,keyasint,omitzero"`
	Members []member       `cbor:"2,keyasint,omitzero"`
}

// member is a subsession that has not been terminated.
type member struct {
	ID          uint32               `cbor:"1,keyasint,omitzero"`
	Application diameter.Application `cbor:"2,keyasint,omitzero"` // Gx under local breakout, Gxx for traffic that is routed home
}

// subsessionMark joins a subsession's number to the S9 Session-Id. It is not UTF-8, so no peer's Session-Id has it.
const subsessionMark = "\xff"

func innerID(outer diameter.SessionID, subsession uint32) diameter.SessionID {
	return outer + subsessionMark + diameter.SessionID(strconv.FormatUint(uint64(subsession), 10))
}

func splitID(id diameter.SessionID) (outer diameter.SessionID, subsession uint32, isInner bool) {
	before, after, isInner := strings.Cut(string(id), subsessionMark)
	number, _ := strconv.ParseUint(after, 10, 32)
	return diameter.SessionID(before), uint32(number), isInner
}

func (r *subscriber) bundle(id diameter.SessionID) *bundle {
	return first(r.Bundles, func(b *bundle) bool { return b.Served.ID == id })
}

func (v visit) takeS9(request diameter.Request) {
	r, network := v.Record, v.gx.Network
	b, infos := r.bundle(request.SessionID()), slices.Collect(request.AVPs().All(avp.SubsessionEnforcementInfo))
	var fault *diameter.Fault
	for _, info := range infos {
		fault = cmp.Or(fault, info.Require(avp.SubsessionID))
	}
	switch {
	case fault != nil:
	case len(infos) > s9.MaxSubsessions:
		fault = &diameter.Fault{Result: diameter.UnableToComply, Reason: "too many subsessions"}
	case b == nil && server.TypeOf(request) != diameter.Initial:
		fault = &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	case b == nil && !server.MakeRoom(&r.Bundles, func(b *bundle) *server.Session { return &b.Served }):
		fault = &diameter.Fault{Result: diameter.UnableToComply, Reason: "the subscriber has too many sessions"}
	case b == nil:
		b = &bundle{Served: server.Open(v.Step, request)}
		r.Bundles = append(r.Bundles, b)
	case b.Served.Admit(v.Step, network, request):
		b.Served.Take(v.Step, request)
	default:
		return
	}
	if fault != nil {
		client.Reply(v.Step, network, request.Caller(), fault.AVPs())
		return
	}
	answer, failed := new(diameter.Builder), false
	for _, info := range infos {
		id := info.Uint32Or(avp.SubsessionID, 0)
		body := v.takeSubsession(b, request, id, info)
		failed = failed || !body.Result(0).IsSuccess()
		s9.Wrap(answer, avp.SubsessionDecisionInfo, id, s9.Flatten(body))
	}
	for b.Served.Ended && len(b.Members) > 0 {
		v.takeSubsession(b, request, b.Members[0].ID, nil)
	}
	result := diameter.Success.Body()
	if failed && !b.Served.Ended {
		result = experimental(s9.SubsessionError)
	}
	b.Served.Reply(v.Step, network, append(result, answer.AVPs()...))
}

// takeSubsession gives one subsession's part of a request to its session, and returns the body of the answer.
func (v visit) takeSubsession(b *bundle, outer diameter.Request, id uint32, info diameter.AVPs) diameter.AVPs {
	i := slices.IndexFunc(b.Members, func(m member) bool { return m.ID == id })
	m, kind := member{id, diameter.Gx}, diameter.Update
	switch operation := s9.Operation(info.Uint32Or(avp.SubsessionOperation, uint32(s9.Modify))); {
	case i >= 0 && (b.Served.Ended || operation == s9.Terminate):
		m, kind = b.Members[i], diameter.Termination
		b.Members = slices.Delete(b.Members, i, i+1)
	case i >= 0:
		m = b.Members[i]
	case operation != s9.Establish || b.Served.Ended:
		return diameter.UnknownSession.Body()
	case len(b.Members) == s9.MaxSubsessions:
		return diameter.UnableToComply.Body()
	default:
		if kind = diameter.Initial; info.Has(avp.SessionLinkingIndicator) || info.Has(avp.MultipleBBERFAction) || !ipcan.Read(info).Addressed() {
			m.Application = diameter.Gxx
		}
		v.Record.forget(innerID(b.Served.ID, id)) // a number may be used again
	}
	inner := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: m.Application}, len(outer.Message)).
		Text(avp.SessionID, string(innerID(b.Served.ID, id))).Origin(b.Served.Client).Uint32(avp.CCRequestType, uint32(kind)).Uint32(avp.CCRequestNumber, b.Served.Number).
		Raw(info.Without(envelope...)).Raw(outer.AVPs().Without(avp.SubsessionEnforcementInfo))
	body := v.takeInner(diameter.Request{Message: inner.Message(), Link: unheard{outer.Link.Peer()}})
	if kind == diameter.Initial && body.Result(0).IsSuccess() {
		b.Members = append(b.Members, m)
	}
	return body
}

// unheard is the link of a subsession's request. The answer is taken from its session instead.
type unheard struct{ peer diameter.Host }

func (u unheard) Peer() diameter.Host  { return u.peer }
func (unheard) Reply(diameter.Message) {}

func (v visit) takeInner(request diameter.Request) diameter.AVPs {
	var s *server.Session
	if id := request.SessionID(); request.Header().Application == diameter.Gx {
		if v.takeGx(request); v.Record.session(id) != nil {
			s = &v.Record.session(id).Served
		}
	} else if v.takeGxx(request); v.Record.control(id) != nil {
		c := v.Record.control(id)
		if s = &c.Served; c.Awaited() {
			c.Answer(v.Step, v.gxx.Network, v.targetOf(v.Record.connection(c.APN)))
		}
	}
	switch kind := server.TypeOf(request); {
	case kind == diameter.Termination:
		return diameter.Success.Body()
	case s == nil && kind == diameter.Initial:
		return diameter.UserUnknown.Body()
	case s == nil || s.Ended:
		return diameter.UnknownSession.Body()
	}
	return s.Answer
}

func (r *subscriber) forget(id diameter.SessionID) {
	r.Sessions = slices.DeleteFunc(r.Sessions, func(x *session) bool { return x.Served.ID == id })
	r.Controls = slices.DeleteFunc(r.Controls, func(c *gxx.Control) bool { return c.Served.ID == id })
}

// wrapper is the network of the Gx and Gxx senders: it puts a push for a subsession into its S9 session.
type wrapper struct{ client.Network }

func (w wrapper) Send(role byte, peer diameter.Host, push diameter.Message) {
	if outer, id, isInner := splitID(push.SessionID()); isInner {
		header, avps := push.Header(), push.AVPs()
		header.Application = diameter.S9
		b := diameter.Begin(header, len(push)+64).Text(avp.SessionID, string(outer)).Uint32(avp.AuthApplicationID, uint32(diameter.S9)).
			Raw(avps.Only(avp.OriginHost, avp.OriginRealm, avp.DestinationRealm, avp.DestinationHost, avp.ReAuthRequestType))
		push = s9.Wrap(b, avp.SubsessionDecisionInfo, id, s9.Flatten(avps.Without(envelope...))).Message()
	}
	w.Network.Send(role, peer, push)
}

// unwrap returns the session that an S9 push was for, and the answer as that session would have had it.
func unwrap(push, answer diameter.Message) (diameter.SessionID, diameter.Message) {
	id := push.AVPs().Find(avp.SubsessionDecisionInfo).Uint32Or(avp.SubsessionID, 0)
	if answer != nil {
		info := s9.Find(answer.AVPs(), avp.SubsessionEnforcementInfo, id)
		answer = diameter.Begin(answer.Header(), len(info)+12).Result(s9.Result(info, answer.Result())).Raw(info).Message()
	}
	return innerID(push.SessionID(), id), answer
}

// advanceBundles forgets the S9 sessions that ended a while ago.
func (v visit) advanceBundles() (next mobile.Time) {
	r := v.Record
	r.Bundles = slices.DeleteFunc(r.Bundles, func(b *bundle) bool {
		next = mobile.Earliest(next, b.Served.ExpiresAt())
		return b.Served.ExpiresAt().Due(v.Step.Now)
	})
	return next
}

// bundleLost ends an S9 session that the visited PCRF no longer has.
func (v visit) bundleLost(id diameter.SessionID) {
	if b := v.Record.bundle(id); b != nil {
		for _, m := range b.Members {
			v.Record.forget(innerID(id, m.ID))
		}
		b.Members, b.Served.Ended, b.Served.LastRequestAt = nil, true, v.Step.Now
	}
}
