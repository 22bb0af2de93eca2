package dra

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// errand is one request on its way through the agent. Its message is a copy that ends with our Route-Record.
type errand struct {
	diameter.Request
	agent      *Agent
	id         diameter.SessionID
	to         diameter.Identity
	kind       diameter.RequestType
	bound      bool // it is for one of our PCRFs
	bringsKeys bool // though it is not the session's first, it may name a new address
	opens      bool
	failedOver bool
}

// open copies a request and reads its routing AVPs, in one pass. It needs no dictionary.
func (a *Agent) open(request diameter.Request) (*errand, *diameter.Fault) {
	e := &errand{Request: request, agent: a}
	avps, read, looped := request.AVPs(), 0, false
	for one := range avps.Each {
		switch read += len(one.Raw); one.Key {
		case avp.SessionID.Key:
			e.id = cmp.Or(e.id, diameter.SessionID(one.Data))
		case avp.DestinationHost.Key:
			e.to.Host = spelling(a.config().PCRFs, one.Data)
		case avp.DestinationRealm.Key:
			e.to.Realm = spelling(a.config().realms, one.Data)
		case avp.CCRequestType.Key:
			kind, _ := one.Data.Number()
			e.kind = diameter.RequestType(kind)
		case avp.EventTrigger.Key:
			e.bringsKeys = e.bringsKeys || pcc.ReadEvents(one.Raw) == pcc.AddressAllocated
		case avp.SubsessionEnforcementInfo.Key:
			e.bringsKeys = true
		case avp.RouteRecord.Key:
			looped = looped || one.Raw.Host(avp.RouteRecord) == a.identity.Host
		}
	}
	switch header := request.Header(); {
	case header.Flags&diameter.IsError != 0:
		return e, &diameter.Fault{Result: diameter.InvalidHeaderBits, Reason: "a request has the E bit"}
	case read != len(avps):
		return e, avps[read:].Check()
	case looped:
		return e, &diameter.Fault{Result: diameter.LoopDetected, Reason: "the request has been here before"}
	case header.Flags&diameter.IsProxiable == 0:
		return e, &diameter.Fault{Result: diameter.ApplicationUnsupported, Reason: "an agent serves nothing itself, and the request may not be relayed"}
	case e.to == diameter.Identity{}:
		return e, &diameter.Fault{Result: diameter.MissingAVP, AVP: avp.DestinationRealm.Key, Reason: "Destination-Realm is missing"}
	case header.Command == diameter.SessionTermination:
		e.kind = diameter.Termination
	case header.Command == diameter.Authorization: // it has no type, whatever it says
		e.kind = 0
	}
	e.bound = e.binds()
	room := 12 + len(request.Link.Peer()) // for the Route-Record
	if e.to.Host == "" {
		room += 12 + len(a.config().PCRFs[0])
	}
	e.Message = diameter.Begin(request.Header(), len(avps)+room).Raw(avps).Text(avp.RouteRecord, string(request.Link.Peer())).Message()
	return e, nil
}

// spelling reads a name, without a copy if it is one of the usual.
func spelling(usual []diameter.Host, name []byte) diameter.Host {
	for _, host := range usual {
		if string(host) == string(name) {
			return host
		}
	}
	return diameter.NormalHost(string(name))
}

func (e *errand) reply(body diameter.AVPs) { e.Caller().Reply(e.agent.identity, body) }

func (e *errand) refuse(fault *diameter.Fault) {
	e.agent.refused.Add(1)
	e.reply(fault.AVPs())
}

var undeliverable = &diameter.Fault{Result: diameter.UnableToDeliver, Reason: "the destination cannot be reached"}

func (e *errand) passed(peer diameter.Host) bool {
	for record := range e.AVPs().All(avp.RouteRecord) {
		if strings.EqualFold(string(record), string(peer)) {
			return true
		}
	}
	return false
}

// relay sends on a request that has no binding.
func (e *errand) relay() {
	if e.to.Host == e.agent.identity.Host {
		e.refuse(&diameter.Fault{Result: diameter.ApplicationUnsupported, Reason: "an agent serves nothing itself"})
	} else if peer, result := e.agent.network.NextHop(e.to, e.Header().Application, e.passed); !result.IsSuccess() {
		e.refuse(&diameter.Fault{Result: result, Reason: "there is no way to the destination"})
	} else {
		e.forward(peer, e.Message)
	}
}

func (e *errand) forward(server diameter.Host, m diameter.Message) {
	if e.agent.network.Forward(server, m, e) {
		e.agent.relayed.Add(1)
	} else {
		e.refuse(undeliverable)
	}
}

// deliver gets the request to its PCRF, one way or the other.
func (e *errand) deliver(pcrf diameter.Host) {
	switch a := e.agent; {
	case a.config().Mode == diameter.Redirects && e.kind == diameter.Termination && e.to.Host == a.identity.Host:
		e.reply(diameter.Success.Body()) // the client is telling the PCRF at the same time
	case a.config().Mode == diameter.Redirects:
		// Never for all of a user: the agent has to hear of each session to know when the last has ended.
		a.redirected.Add(1)
		e.reply(diameter.NewBuilder(128).Result(diameter.RedirectIndication).Redirect(pcrf, diameter.AllSession, a.config().CacheTime).AVPs())
	case e.to.Host == pcrf:
		e.forward(pcrf, e.Message)
	case e.to.Host == "": // appended in the spare room, which leaves the errand's own message as it is but for its length
		e.forward(pcrf, diameter.Resume(e.Message).Text(avp.DestinationHost, string(pcrf)).Message())
	default:
		e.forward(pcrf, diameter.Begin(e.Header(), len(e.Message)+len(pcrf)).Raw(e.AVPs().Without(avp.DestinationHost)).Text(avp.DestinationHost, string(pcrf)).Message())
	}
}

// Answered implements diameter.Asker.
func (e *errand) Answered(_, answer diameter.Message) {
	if answer == nil {
		e.failOver()
		return
	}
	answer.SetHopByHop(e.Header().HopByHop)
	if !e.bound {
		e.Link.Reply(answer)
		return
	}
	a, result := e.agent, answer.AVPs().Result(diameter.UnableToComply)
	switch {
	case result == diameter.UnableToDeliver, !e.opens && (result.IsProtocolError() || result == diameter.AuthorizationRejected): // the session goes on
		e.Link.Reply(answer)
	case e.kind == diameter.Termination || result == diameter.UnknownSession || e.opens && !result.IsSuccess():
		if kept := slices.Clone(answer); a.shared == nil {
			e.unbind(kept)
		} else if !a.shared.queue(e.id, func() { e.unbind(kept) }) {
			e.Link.Reply(answer) // the audit will find the session gone
		}
	case e.opens && a.config().Mode == diameter.ProxiesFirstAndLast:
		// An extension: it shows the client that it may go direct until its last request.
		e.Link.Reply(diameter.Begin(answer.Header(), len(answer)+128).Raw(answer.AVPs()).Redirect(answer.Origin().Host, diameter.AllSession, a.config().CacheTime).Message())
	default:
		e.Link.Reply(answer)
	}
}

// unbind forgets the session, and then passes on the answer that ended it.
func (e *errand) unbind(answer diameter.Message) {
	key, found := e.agent.Find(string(e.id))
	if !found || !e.agent.change(key, func(v server.Transaction[subscriber]) {
		if s := v.Record.session(e.id); s != nil && (s.PCRF == e.addressed() || e.addressed() == "") {
			v.Record.remove(e.id)
		}
		v.Step.Then(func() { e.Link.Reply(answer) })
	}) {
		e.Link.Reply(answer)
	}
}

// failOver routes a request again, once, when its link has failed (RFC 6733, 5.5.4).
func (e *errand) failOver() {
	if e.failedOver {
		e.refuse(undeliverable)
		return
	}
	e.failedOver, e.Message = true, diameter.Resume(e.Message).Message()
	if e.SetFlags(e.Header().Flags | diameter.IsRetransmitted); e.bound {
		e.route()
	} else {
		e.relay()
	}
}
