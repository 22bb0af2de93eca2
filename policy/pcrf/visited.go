package pcrf

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// home is the S9 session that a visited PCRF has with a visitor's own.
type home struct {
	Dialog      client.Session `cbor:"1,keyasint,omitzero"`
	APN         mobile.APN     `cbor:"2,keyasint,omitzero"` // if each connection has an S9 session of its own
	Identities  diameter.AVPs  `cbor:"3,keyasint,omitzero"`
	Subsessions []*subsession  `cbor:"4,keyasint,omitzero"`
	Last        uint32         `cbor:"5,keyasint,omitzero"` // the last Subsession-Id
}

// subsession stands for one Gx session, or one Gxx session whose traffic is routed home.
type subsession struct {
	ID          uint32             `cbor:"1,keyasint,omitzero"`
	For         diameter.SessionID `cbor:"2,keyasint,omitzero"`
	Description diameter.AVPs      `cbor:"3,keyasint,omitzero"` // of the connection, for establishing it
	Outbox      diameter.AVPs      `cbor:"4,keyasint,omitzero"` // what home has yet to hear
	Asked       bool               `cbor:"5,keyasint,omitzero"` // it is in the pending request
	Established bool               `cbor:"6,keyasint,omitzero"`
	Ended       bool               `cbor:"7,keyasint,omitzero"` // its client has gone
	Refusal     diameter.Result    `cbor:"8,keyasint,omitzero"` // home has refused or released it
	Grant       pcc.Decision       `cbor:"9,keyasint,omitzero"`
}

// maxOutbox bounds what waits for home while it cannot be reached.
const maxOutbox = 16 << 10

// describing is what home is told of a connection.
var describing = []*avp.Definition{
	avp.FramedIPAddress, avp.FramedIPv6Prefix, avp.CalledStationID, avp.IPCANType, avp.RATType, avp.SGSNMCCMNC,
	avp.NetworkRequestSupport, avp.QoSInformation, avp.DefaultEPSBearerQoS,
}

// agreement returns the terms for a subscriber who gets policy from another network, or nil.
func (v visit) agreement() *config.Agreement {
	if _, partner := v.Config().Home(mobile.IMSIOf(v.Key)); partner != nil {
		return partner.Policy
	}
	return nil
}

func (r *subscriber) home(id diameter.SessionID) *home {
	return first(r.Homes, func(h *home) bool { return h.Dialog.ID == id })
}

// subsession finds the subsession of a client's session.
func (r *subscriber) subsession(client diameter.SessionID) (*home, *subsession) {
	for _, h := range r.Homes {
		if i := slices.IndexFunc(h.Subsessions, func(s *subsession) bool { return s.For == client }); i >= 0 {
			return h, h.Subsessions[i]
		}
	}
	return nil, nil
}

// askHome gives a client's new session a subsession.
func (v visit) askHome(terms *config.Agreement, request diameter.Request, apn mobile.APN) {
	r, avps := v.Record, request.AVPs()
	if terms.S9 == "subscriber" {
		apn = ""
	}
	i := slices.IndexFunc(r.Homes, func(h *home) bool { return h.APN == apn })
	if i < 0 {
		h := &home{Dialog: v.Client.New(v.Step, diameter.S9, terms.PCRF, uint32(shard.Of(v.Key))), APN: apn, Identities: avps.Only(avp.SubscriptionID)}
		i, r.Homes = len(r.Homes), append(r.Homes, h)
	}
	b := new(diameter.Builder).Raw(avps.Only(describing...))
	if len(v.Config().Node.PLMNs) > 0 && !avps.Has(avp.SGSNMCCMNC) {
		b.Text(avp.SGSNMCCMNC, string(v.Config().Node.PLMNs[0]))
	}
	if request.Header().Application == diameter.Gxx {
		const immediate = 0
		b.Uint32(avp.SessionLinkingIndicator, immediate)
	}
	h := r.Homes[i]
	h.Last++
	h.Subsessions = append(h.Subsessions, &subsession{ID: h.Last, For: request.SessionID(), Description: b.AVPs()})
}

func (s *subsession) tell(news diameter.AVPs) {
	if len(s.Outbox)+len(news) <= maxOutbox {
		s.Outbox = append(s.Outbox, news...)
	}
}

func (s *subsession) report(report pcc.Report) {
	b := new(diameter.Builder)
	report.Append(b)
	s.tell(b.AVPs())
}

// client returns the Gx or Gxx session with an id, or nil.
func (r *subscriber) client(id diameter.SessionID) *server.Session {
	if x := r.session(id); x != nil {
		return &x.Served
	}
	if c := r.control(id); c != nil {
		return &c.Served
	}
	return nil
}

// advanceHomes tells each home what there is to tell, and returns when to be called again, or zero.
func (v visit) advanceHomes() (next mobile.Time) {
	v.Record.Homes = slices.DeleteFunc(v.Record.Homes, func(h *home) bool {
		for _, s := range h.Subsessions {
			client := v.Record.client(s.For)
			s.Ended, next = client == nil || client.Ended, mobile.Earliest(next, s.Grant.Policy.Rules.NextChange(v.Step.Now))
		}
		h.Subsessions = slices.DeleteFunc(h.Subsessions, func(s *subsession) bool { return s.Ended && !s.Established && !s.Asked })
		if !v.needed(h) {
			body, _ := h.news(true)
			v.Client.Close(v.Step, h.Dialog, client.Request{Body: body.Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()})
			return true
		}
		if h.Dialog.Pending == nil {
			v.sendHome(h)
		}
		next = mobile.Earliest(next, h.Dialog.NextWake())
		return false
	})
	return next
}

// needed reports whether any session is left that an S9 session is for. That may be a Gxx session which is hidden from home.
func (v visit) needed(h *home) bool {
	return slices.ContainsFunc(h.Subsessions, func(s *subsession) bool { return !s.Ended }) ||
		h.Dialog.Open && slices.ContainsFunc(v.Record.Controls, func(c *gxx.Control) bool {
			return !c.Served.Ended && (h.APN == "" || c.APN == h.APN) && !c.Visible
		})
}

// news returns a request with what home has yet to hear, and whether that is anything.
func (h *home) news(last bool) (b *diameter.Builder, hasNews bool) {
	b = new(diameter.Builder).Raw(h.Identities)
	for _, s := range h.Subsessions {
		operation, content := s9.Modify, s.Outbox
		switch {
		case s.Ended && (s.Established || last):
			operation = s9.Terminate
		case s.Refusal != 0:
			continue
		case !s.Established:
			operation, content = s9.Establish, s.Description
		case len(content) == 0:
			continue
		}
		s9.Wrap(b, avp.SubsessionEnforcementInfo, s.ID, new(diameter.Builder).Uint32(avp.SubsessionOperation, uint32(operation)).Raw(content).AVPs())
		s.Outbox, s.Asked, hasNews = nil, true, true
	}
	return b, hasNews
}

func (v visit) sendHome(h *home) {
	b, hasNews := h.news(false)
	if !hasNews {
		return
	}
	request := client.Request{Type: diameter.Initial, Body: b.AVPs()}
	if h.Dialog.Open {
		request.Type = diameter.Update
	}
	// An application function at home may know only the address, so the routing agent there has to learn it.
	request.Binds = slices.ContainsFunc(h.Subsessions, func(s *subsession) bool { return s.Asked && !s.Established })
	h.Subsessions = slices.DeleteFunc(h.Subsessions, func(s *subsession) bool { return s.Ended })
	v.Client.Send(v.Step, &h.Dialog, request)
}

// wakeHomes repeats the requests that are due. A client does not wait for a home that is silent.
func (v visit) wakeHomes() {
	for _, h := range v.Record.Homes {
		if v.Client.Wake(v.Step, &h.Dialog); h.Dialog.Pending == nil || !h.Dialog.Pending.Overdue {
			continue
		}
		for _, s := range h.Subsessions {
			if client := v.Record.client(s.For); client != nil && client.Answer == nil {
				s.Refusal = diameter.UnableToComply
			}
		}
	}
}

func (v visit) homeAnswered(h *home, request, answer diameter.Message) {
	settled, result := v.Client.Answered(v.Step, &h.Dialog, request, answer)
	if settled == nil {
		return
	}
	lost := result == diameter.UnknownSession && settled.Type != diameter.Initial
	if h.Dialog.Open = h.Dialog.Open || result == s9.SubsessionError; !h.Dialog.Open {
		v.Client.Renew(v.Step, &h.Dialog)
	}
	for _, s := range h.Subsessions {
		decision := s9.Find(answer.AVPs(), avp.SubsessionDecisionInfo, s.ID)
		switch result := s9.Result(decision, result); {
		case lost || s.Asked && s.Established && result == diameter.UnknownSession: // the policy stays until it is established again
			s.Established = false
		case !s.Asked:
		case result.IsSuccess():
			if !s.Established {
				s.Established, s.Grant = true, pcc.Decision{}
			}
			v.obey(s, decision)
		case !s.Established:
			s.Refusal = result
		}
		s.Asked = false
	}
}

// takePush takes a request from home, and returns the answer.
func (v visit) takePush(h *home, request diameter.Request) diameter.AVPs {
	avps, b, failed := request.AVPs(), new(diameter.Builder), false
	// It may have overtaken the answer that it builds on.
	if slices.ContainsFunc(h.Subsessions, func(s *subsession) bool {
		return s.Asked && !s.Established && s9.Find(avps, avp.SubsessionDecisionInfo, s.ID) != nil
	}) {
		return experimental(diameter.PendingTransaction)
	}
	for decision := range avps.All(avp.SubsessionDecisionInfo) {
		id := decision.Uint32Or(avp.SubsessionID, 0)
		if i := slices.IndexFunc(h.Subsessions, func(s *subsession) bool { return s.ID == id && s.Established }); i >= 0 {
			v.obey(h.Subsessions[i], decision)
		} else {
			s9.Wrap(b, avp.SubsessionEnforcementInfo, id, diameter.UnknownSession.Body())
			failed = true
		}
	}
	for _, s := range h.Subsessions {
		if request.Header().Command == diameter.AbortSession || avps.Has(avp.SessionReleaseCause) {
			s.Refusal = diameter.AuthorizationRejected
		}
	}
	if failed {
		return append(experimental(s9.SubsessionError), b.AVPs()...)
	}
	return diameter.Success.Body()
}

// serveHome takes a request on a session that we have opened in another network.
func (s *Server) serveHome(request diameter.Request) {
	key, _ := s.Find(string(request.SessionID()))
	s.With(key, func(visited server.Transaction[subscriber]) {
		v, id := visit{s, visited}, request.SessionID()
		var d *client.Session
		h, c := v.Record.home(id), v.Record.passing(id)
		if h != nil {
			d = &h.Dialog
		} else if c != nil {
			d = &c.Home.Dialog
		}
		result := v.Client.Authorize(d, request)
		body := result.Body()
		if result.IsSuccess() && h != nil {
			body = v.takePush(h, request)
		} else if result.IsSuccess() {
			v.passBack(c, request)
		}
		client.Reply(v.Step, s.gx.Network, request.Caller(), body)
	})
}
