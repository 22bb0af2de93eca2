package dra

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// keys reads the connections that the request names. There is at least one.
func (e *errand) keys() []ipcan.Keys {
	top := ipcan.Read(e.AVPs())
	if e.Header().Application != diameter.S9 || !e.AVPs().Has(avp.SubsessionEnforcementInfo) {
		return []ipcan.Keys{top}
	}
	var all []ipcan.Keys
	for subsession := range e.AVPs().All(avp.SubsessionEnforcementInfo) {
		keys := ipcan.Read(subsession)
		keys.User, keys.MSISDN = top.User, top.MSISDN
		all = append(all, keys)
	}
	return all
}

// addressed returns the PCRF that the request names, or "".
func (e *errand) addressed() diameter.Host {
	if e.to.Host == e.agent.identity.Host {
		return ""
	}
	return e.to.Host
}

// route finds or makes the request's binding, and delivers the request once that is stored.
func (e *errand) route() {
	switch a := e.agent; {
	// These change the binding only if the PCRF, which checks whose they are, says so.
	case e.addressed() != "" && (e.kind == diameter.Update && !e.bringsKeys || e.kind == diameter.Termination && a.config().Mode != diameter.Redirects):
		e.deliver(e.to.Host)
	case e.id.Check() != nil:
		e.refuse(cmp.Or(e.AVPs().Require(avp.SessionID), e.id.Check()))
	case a.shared == nil:
		e.consult()
	case !a.shared.queue(e.id, e.consult):
		e.refuse(noBindings)
	}
}

var noBindings = &diameter.Fault{Result: diameter.TooBusy, Reason: "the shared bindings cannot be reached in time"}

// consult is the part of route that needs the bindings.
func (e *errand) consult() {
	a, application := e.agent, e.Header().Application
	mayOpen := e.kind == diameter.Initial || e.Header().Command == diameter.Authorization
	key, known := "", false
	if e.kind != diameter.Initial || e.Header().Flags&diameter.IsRetransmitted != 0 {
		key, known = a.Find(string(e.id))
	}
	var keys []ipcan.Keys
	if !known && !mayOpen {
		e.stray()
		return
	}
	if e.kind != diameter.Termination {
		keys = e.keys()
	}
	if !known && application == diameter.Rx {
		key, known = keys[0].FindAddress(a)
	}
	if !known {
		key = e.recordOf(keys[0])
	}
	for i := range keys {
		if keys[i].User == key { // which needs no other name
			keys[i].User = ""
		}
	}
	if !a.change(key, func(v server.Transaction[subscriber]) { v.Step.Then(e.decide(v, keys, mayOpen)) }) {
		e.refuse(noBindings)
	}
}

// recordOf returns the key of a subscriber's record, which need not exist yet. A number
// leads to a record only if it is all that one of the two has: many subscribers may share a dummy.
func (e *errand) recordOf(keys ipcan.Keys) string {
	if keys.User != "" && !e.agent.anonymous.Load() {
		return keys.User
	}

	number := "+" + string(keys.MSISDN)
	if key, found := (ipcan.Keys{User: keys.User}).FindUser(e.agent); found {
		return key
	}
	switch key, found := (ipcan.Keys{MSISDN: keys.MSISDN}).FindUser(e.agent); {
	case found && (keys.User == "" || key == number || key == unknowable):
		return key
	case keys.User == "" && keys.MSISDN != "":
		e.agent.anonymous.Store(true)
		return number
	}
	return cmp.Or(keys.User, "?"+string(e.id))
}

// stray handles a later request of a session that has no binding.
func (e *errand) stray() {
	switch pcrf := e.addressed(); {
	case e.kind != diameter.Update && e.kind != diameter.Termination:
		e.refuse(cmp.Or(e.AVPs().Require(avp.CCRequestType), server.WrongType))
	case pcrf != "" || e.kind == diameter.Termination && e.to.Host != "" && e.agent.config().Mode == diameter.Redirects:
		e.deliver(pcrf)
	default:
		e.refuse(&diameter.Fault{Result: diameter.UnknownSession, Reason: "the session has no binding"})
	}
}

// decide changes the record as the request calls for, and returns what is then to be done.
func (e *errand) decide(v server.Transaction[subscriber], keys []ipcan.Keys, mayOpen bool) func() {
	a, r, application := e.agent, v.Record, e.Header().Application
	s := r.session(e.id)
	switch {
	case s != nil && s.client().Host != e.AVPs().Host(avp.OriginHost):
		return func() {
			e.refuse(&diameter.Fault{Result: diameter.AuthorizationRejected, Reason: "the session is another client's"})
		}
	case s == nil && !mayOpen:
		return e.stray
	case s != nil && e.kind == diameter.Initial && e.addressed() == "" && !slices.Contains(a.candidates(application), s.PCRF):
		r.remove(e.id) // its PCRF has failed before answering
		s = nil
	}
	if e.opens = s == nil || e.kind == diameter.Initial; s == nil {
		var refusal func()
		if s, refusal = e.bind(r, keys[0]); s == nil {
			return refusal
		}
	}
	if e.kind != diameter.Termination {
		s.learn(keys)
	} else if a.config().Mode == diameter.Redirects { // a proxy waits for the PCRF's answer
		r.remove(e.id)
	}
	if s.Heard.Add(a.config().Audit / 2).Due(v.Step.Now) { // no oftener, to spare the store
		s.Heard = v.Step.Now
	}
	pcrf := cmp.Or(e.addressed(), s.PCRF)
	return func() { e.deliver(pcrf) }
}

// bind adds a session to its sibling's binding, or to a new one. Otherwise it returns the refusal.
func (e *errand) bind(r *subscriber, keys ipcan.Keys) (*session, func()) {
	a, application := e.agent, e.Header().Application
	s := &session{ID: e.id, PCRF: e.addressed(), Application: application}
	s.setClient(e.Request)
	sibling, up := r.sibling(keys, application, a.config().Binding == "subscriber"), a.candidates(application)
	refusal := &diameter.Fault{Result: diameter.TooBusy, Reason: "no room for a new binding"}
	switch {
	case len(r.Sessions) >= server.MaxSessions:
	// An application function has to reach the PCRF that knows the connection. Others can start afresh.
	case sibling != nil && (s.PCRF == sibling.PCRF || s.PCRF == "" && (application == diameter.Rx || slices.Contains(up, sibling.PCRF))):
		s.Binding, s.PCRF, refusal = sibling.Binding, sibling.PCRF, nil
	case application == diameter.Rx && s.PCRF == "":
		return nil, func() {
			a.refused.Add(1)
			e.reply(pcc.Experimental(new(diameter.Builder), ipcan.NotAvailable).AVPs())
		}
	case a.Full(a.config().MaxBindings):
	case len(up) == 0 && s.PCRF == "":
		refusal = undeliverable
	default:
		if s.Binding, refusal = a.network.NextID(), nil; s.PCRF == "" {
			s.PCRF = up[a.turn.Add(1)%uint64(len(up))]
		}
	}
	if refusal != nil {
		return nil, func() { e.refuse(refusal) }
	}
	r.Sessions = append(r.Sessions, s)
	return s, nil
}
