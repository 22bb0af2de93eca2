package pgw

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
)

func (t turn) endIfDoomed() {
	switch {
	case t.doom != nil:
		t.end(*t.doom)
	case t.pathLost():
		t.end(pathFailed)
	case t.Binding != nil && t.Binding.Expires.Due(t.step.Now):
		t.end(bindingExpired)
	case t.m.draining.Load():
		t.end(drained)
	case t.Policy.Verdict != 0:
		t.end(policyEndings[t.Policy.Verdict])
	case t.Charging.Verdict != 0:
		t.end(chargingEndings[t.Charging.Verdict])
	case t.outOfCredit():
		t.end(creditFinished)
	}
}

// outOfCredit reports whether the OCS has terminated the service of every rule that could carry traffic.
func (t turn) outOfCredit() bool {
	terminated := false
	for i := range t.Policy.Rules {
		if rule := &t.Policy.Rules[i]; t.Charging.CreditState(t.need(rule, t.Connection.QoS.Class)).Terminated {
			terminated = true
		} else if rule.Closed != flow.Both {
			return false
		}
	}
	return terminated
}

// delete takes a Delete Session Request.
func (t turn) delete(r request) {
	if sender := r.IEs.Tunnel(gtp.FTEID); sender.Address.IsValid() && sender != t.Control { // an S-GW that the handset has left
		t.m.refuse(t.step, r, sender.TEID, &gtp.Rejection{Cause: gtp.InvalidPeer})
		return
	}
	if linked := r.IEs.EBI(); linked != 0 && linked != t.Connection.Bearer {
		t.m.refuse(t.step, r, t.Control.TEID, &gtp.Rejection{Cause: gtp.ContextNotFound})
		return
	}
	r.IEs.Update(&t.Connection.Access)
	t.end(detached)
	t.m.respond(t.step, r.node, r.id, gtp.Begin(gtp.Header{Type: gtp.DeleteSessionResponse, TEID: t.Control.TEID, Sequence: r.Sequence}).Cause(gtp.Accepted).Bytes())
}

// end stops the session's traffic and closes it on every interface. The final reports outlive it in the store.
func (t turn) end(why ending) {
	wasActive := t.Phase == active
	if t.Phase < releasing {
		t.kernel.Stop()
		t.Charging.Close(t.chargingEnv(), why.cause)
		t.Policy.Close(t.policyEnv(), why.cause)
		if t.Account != nil && t.Account.Reported != 0 {
			t.report(aaa.Stop, why.cause)
		}
		t.m.metrics.ended.WithLabelValues(why.name).Inc()
		t.debug("session ended", why.name)
		t.noteEnd(why)
	}
	if t.Phase < active {
		t.m.opening--
	}
	t.refuseBinding(why)
	if o := t.Opening; o != nil {
		t.m.respond(t.step, t.asker(o), o.ID, (&gtp.Rejection{Cause: why.rejection}).Response(gtp.Header{Type: gtp.CreateSessionRequest, Sequence: o.Sequence}, t.Control.TEID))
	}
	t.hangUp()
	if !wasActive || !why.tellSGW || t.Binding != nil {
		t.remove()
		return
	}
	if t.slotLease.pool == nil { // its slot may be another pool's by now
		t.step.Then(t.kernel.Free)
		t.kernel = t.m.plane.Detached()
	}
	t.Phase, t.Command = releasing, nil
	t.call(gtp.DeleteBearerRequest, nil, func(b *gtp.Builder) { b.Octets(gtp.EBI, byte(t.Connection.Bearer)) })
}

func (t turn) remove() {
	t.forget()
	t.step.Delete(t.m.storeKey(t.Key))
	// Until the final reports are durable, the slot's counters are the only record of what they say.
	t.step.Then(t.kernel.Free)
	t.releaseLeases(t.step, t.step.Now)
}

// forget takes the session out of its machine.
func (t turn) forget() {
	t.Phase = gone
	t.m.roster.strike(t.session)
	t.listControls(nil)
	t.m.timers.Set(t.session, 0)
	t.m.sessions.Add(-1)
	t.tally.sessions.Add(-1)
	t.path.leave()
}
