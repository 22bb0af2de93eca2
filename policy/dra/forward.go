package dra

// This file sends a request on or redirects it, and passes the answer back.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// redirectSize is room enough for the Redirect AVPs of an answer.
const redirectSize = 128

// relay sends on a request that needs no binding (RFC 6733, 6.1).
func (r *relayedRequest) relay() {
	if r.isForAgent() {
		r.refuse(faultForAgent)
		return
	}

	peer, result := r.agent.network.NextHop(r.destination, r.Header().Application, r.hasPassed)
	if !result.IsSuccess() {
		r.refuse(&diameter.Fault{Result: result, Reason: "there is no way to the destination"})
		return
	}
	r.forward(peer, r.Message)
}

// deliver gets the request to its PCRF, as the agent's mode has it.
func (r *relayedRequest) deliver(pcrf diameter.Host) {
	switch {
	case r.isTerminationNotice():
		r.reply(diameter.Success.Body())
	case r.agent.redirects():
		r.redirect(pcrf)
	default:
		r.forward(pcrf, r.addressedTo(pcrf))
	}
}

func (r *relayedRequest) redirect(pcrf diameter.Host) {
	b := diameter.NewBuilder(redirectSize)
	b.Result(diameter.RedirectIndication)
	// Never for all of a user: the agent has to hear of each session to know when the last has ended.
	b.Redirect(pcrf, diameter.AllSession, r.agent.config().CacheTime)

	r.agent.redirected.Add(1)
	r.reply(b.AVPs())
}

// addressedTo returns the message with the PCRF as its Destination-Host.
func (r *relayedRequest) addressedTo(pcrf diameter.Host) diameter.Message {
	var b *diameter.Builder
	switch r.destination.Host {
	case pcrf:
		return r.Message
	case "":
		// Appending in the spare room leaves r.Message as it is, but for the length in its header.
		b = diameter.Resume(r.Message)
	default:
		b = diameter.Begin(r.Header(), len(r.Message)+len(pcrf))
		b.Raw(r.AVPs().Without(avp.DestinationHost))
	}
	b.Text(avp.DestinationHost, string(pcrf))
	return b.Message()
}

func (r *relayedRequest) forward(peer diameter.Host, m diameter.Message) {
	queued := r.agent.network.Forward(peer, m, r)
	if !queued {
		r.refuse(faultUndeliverable)
		return
	}
	r.agent.relayed.Add(1)
}

// Answered implements diameter.Requester.
func (r *relayedRequest) Answered(_, answer diameter.Message) {
	if answer == nil {
		r.failOver()
		return
	}

	answer.SetHopByHop(r.Header().HopByHop)
	if !r.needsBinding {
		r.Link.Reply(answer)
		return
	}

	result := answer.AVPs().Result(diameter.UnableToComply)
	switch {
	case r.isInconclusive(result):
		r.Link.Reply(answer)
	case r.endsSession(result):
		r.unbindThenReply(slices.Clone(answer))
	case r.opensSession && r.agent.config().Mode == diameter.ProxiesFirstAndLast:
		r.Link.Reply(r.withRedirectHost(answer))
	default:
		r.Link.Reply(answer)
	}
}

// isInconclusive reports whether a result says nothing about the session: the request may have arrived after all,
// or it is a later one that was not acted on.
func (r *relayedRequest) isInconclusive(result diameter.Result) bool {
	notActedOn := result.IsProtocolError() || result == diameter.AuthorizationRejected
	return result == diameter.UnableToDeliver || (notActedOn && !r.opensSession)
}

// endsSession reports whether the PCRF has no such session after a conclusive result.
func (r *relayedRequest) endsSession(result diameter.Result) bool {
	if r.kind == diameter.Termination || result == diameter.UnknownSession {
		return true
	}
	return r.opensSession && !result.IsSuccess()
}

// withRedirectHost is an extension: it shows the client that it may go direct until its last request.
func (r *relayedRequest) withRedirectHost(answer diameter.Message) diameter.Message {
	b := diameter.Begin(answer.Header(), len(answer)+redirectSize)
	b.Raw(answer.AVPs())
	b.Redirect(answer.Origin().Host, diameter.AllSession, r.agent.config().CacheTime)
	return b.Message()
}

// unbindThenReply forgets the session, and then passes on the answer that ended it. If the table cannot be reached
// the answer goes all the same, and the audit will find the session gone.
func (r *relayedRequest) unbindThenReply(answer diameter.Message) {
	if r.agent.shared == nil {
		r.unbind(answer)
		return
	}
	queued := r.agent.shared.enqueue(r.id, func() { r.unbind(answer) })
	if !queued {
		r.Link.Reply(answer)
	}
}

// unbind is the part of unbindThenReply that needs the bindings.
func (r *relayedRequest) unbind(answer diameter.Message) {
	key, found := r.agent.table.Find(string(r.id))
	if !found {
		r.Link.Reply(answer)
		return
	}

	stored := r.agent.table.update(key, func(tx transaction) {
		// The word of a PCRF other than the session's own does not count.
		s := tx.Record.find(r.id)
		named := r.namedPCRF()
		if s != nil && (named == "" || named == s.PCRF) {
			tx.Record.remove(r.id)
		}
		tx.Step.Then(func() { r.Link.Reply(answer) })
	})
	if !stored {
		r.Link.Reply(answer)
	}
}

// failOver routes a request again, once, when its link has failed (RFC 6733, 5.5.4).
func (r *relayedRequest) failOver() {
	if r.failedOver {
		r.refuse(faultUndeliverable)
		return
	}

	r.failedOver = true
	r.Message = diameter.Resume(r.Message).Message() // sets back the length, which addressedTo may have changed
	r.SetFlags(r.Header().Flags | diameter.IsRetransmitted)
	r.dispatch()
}
