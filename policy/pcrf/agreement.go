package pcrf

import (
	"cmp"
	"hash/crc32"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

func (v visit) procedure(x *session) config.Procedure {
	if _, _, isSubsession := splitID(x.Served.ID); isSubsession {
		return config.Standard
	}
	if v.Config().Diameter.Peer(x.Served.Client.Host) != nil {
		return v.Config().Procedure(x.Served.Client.Host)
	}
	return v.Config().Procedure(x.Served.Peer)
}

func digest(p pcc.Policy) uint32 { return crc32.ChecksumIEEE(store.Encode(&p)) }

// nextOffer returns the change to make now. There is none while another is
// under way, or while the policy is the one that failed a short time ago.
func (v visit) nextOffer(x *session, p *plan) pcc.Provision {
	wanted := v.wanted(x, p)
	switch {
	case x.Push != nil || x.SettleAt != 0:
		return pcc.Provision{}
	case x.Equivalent != nil:
		if offer := x.Held.ProvisionFor(v.withMedia(x, *x.Equivalent)); !offer.Empty() {
			return offer
		}
		x.Equivalent = nil
	}
	if x.RetryAt > v.Step.Now && x.Refused == digest(wanted) {
		wanted = x.Held // calls do not wait for the plan
	}
	return x.Confirmations.prepare(x.Held.ProvisionFor(v.withMedia(x, wanted)))
}

// overtake readies a push that follows an answer whose fate is not known.
func (v visit) overtake(x *session, offer pcc.Provision) pcc.Provision {
	if x.Pulled == nil {
		return offer
	}
	after, names := x.Held.With(offer), []string(nil)
	doubted := offer // its rules may meet other versions than we believe, so they must amend none
	if v.procedure(x) == config.Standard {
		// Such a gateway would take a lost answer after the push, so the answer's changes move into the push.
		doubted, names = *x.Pulled, x.Pulled.Remove
		if x.Served.Answer = x.Served.Answer.Without(avp.ChargingRuleInstall, avp.ChargingRuleRemove); doubted.Grade != nil {
			offer.Grade, x.Served.Answer = &after.Grade, x.Served.Answer.Without(avp.QoSInformation, avp.DefaultEPSBearerQoS)
		}
	}
	for _, rule := range doubted.Install {
		names = append(names, rule.Name)
	}
	for _, name := range names {
		offer.Remove, offer.Install = append(without(offer.Remove, name), name), offer.Install.With(name, after.Rules.Find(name))
	}
	x.Pulled = nil
	return offer
}

// assume believes that an offer has been taken, until the gateway says otherwise.
func (v visit) assume(x *session, offer pcc.Provision) {
	previous := new(x.Held)
	switch v.procedure(x) {
	case config.Recreate, config.Restate:
		previous = nil
	case config.Standard: // the failure of an earlier offer may still come
		x.Confirmations = cmp.Or(x.Confirmations, new(confirmations))
		for _, rule := range x.Held.Rules {
			if x.Previous != nil && offer.Install.Find(rule.Name) == nil {
				previous.Rules = previous.Rules.With(rule.Name, x.Previous.Rules.Find(rule.Name))
			}
		}
		x.Confirmations.expect(offer)
	}
	x.Previous, x.Held, x.Equivalent = previous, x.Held.With(offer), nil
}

// absorb corrects the belief by what a gateway reports.
func (v visit) absorb(x *session, avps diameter.AVPs) {
	if x.Confirmations == nil && v.procedure(x) == config.Standard {
		x.Confirmations = new(confirmations)
	}
	failed := pcc.ReadEvents(avps)&(pcc.AMBRFailure|pcc.DefaultQoSFailure) != 0
	if failed {
		tgpp.ReadSessionQoS(avps, &x.Held.Grade.AMBR, &x.Held.Grade.Class)
	}
	for _, report := range pcc.Reports(avps) {
		var done bool
		switch x.Held.Rules, done = x.Confirmations.take(report, x.Held.Rules, x.Pushed.Install); {
		case done:
		case report.Status == pcc.Inactive:
			x.Held.Rules, failed = x.Held.Rules.With(report.Name, nil), true
		case report.Status == pcc.Active && report.Failure != 0 && len(x.Held.Rules) < 2*pcc.MaxRules:
			x.Held.Rules, failed = x.Held.Rules.With(report.Name, v.survivor(x, report)), true
		}
		if !done {
			v.streamReported(x, report)
			v.passReport(x, report)
		}
	}
	p := v.planFor(x)
	if !failed || p == nil {
		return
	}
	v.failures.Add(1)
	wanted := v.wanted(x, p)
	again := x.RetryAt > v.Step.Now && x.Refused == digest(wanted)
	x.Refused, x.RetryAt = digest(wanted), v.Step.Now.Add(v.Config().PCRF.Retry)
	switch procedure := v.procedure(x); {
	case again: // the rules that were to make good the failure have failed too
	case procedure == config.Rebuild && x.Previous != nil:
		x.Equivalent = &pcc.Policy{Rules: x.Previous.Rules, Grade: x.Held.Grade}
	case procedure == config.Recreate:
		x.Equivalent = &wanted
	}
}

// survivor returns the version of a rule that is in force after its change has failed.
func (v visit) survivor(x *session, report pcc.Report) *pcc.Rule {
	if report.InForce != nil {
		return report.InForce
	}
	if x.Previous != nil && x.Previous.Rules.Find(report.Name) != nil {
		return x.Previous.Rules.Find(report.Name)
	}
	// A gateway that restates its rules gives only the name of a predefined one. Otherwise
	// the rule is one that we no longer know, which the next offer removes or replaces.
	return &pcc.Rule{Name: report.Name, Predefined: v.procedure(x) == config.Restate}
}

// advanceSession pushes what the plan calls for, and returns when to be called again, or zero.
func (v visit) advanceSession(x *session) mobile.Time {
	if x.Visited != nil && !v.advanceVisitor(x) {
		return 0
	}
	if x.Released && x.Push.Exhausted() {
		x.Served.Ended, x.Served.LastRequestAt, x.Released = true, v.Step.Now, false
	}
	if x.Served.Ended {
		x.Held, x.Previous, x.Push, x.Equivalent = pcc.Policy{}, nil, nil, nil
		return x.Served.ExpiresAt()
	}
	// Silence means that the new rules hold. The old are kept in case a failure is only late.
	if x.SettleAt.Due(v.Step.Now) {
		x.SettleAt = 0
	}
	if x.RetryAt.Due(v.Step.Now) {
		x.RetryAt = 0
	}
	b := new(diameter.Builder)
	if p := v.planFor(x); p == nil && !x.Released {
		const subscriptionReason = 1
		x.Released, x.Push = true, &server.Push{Command: diameter.ReAuth, Body: b.Uint32(avp.SessionReleaseCause, subscriptionReason).AVPs()}
	} else if p != nil && x.Push == nil && !x.Released {
		if x.Pushed = v.nextOffer(x, p); !x.Pushed.Empty() || v.needsMonitor(x, p) {
			x.Pushed = v.overtake(x, x.Pushed)
			x.Pushed.Append(b, v.procedure(x) == config.Standard)
			v.monitor(b, x, p)
			x.Push = &server.Push{Command: diameter.ReAuth, Body: b.AVPs()}
		}
	}
	if x.Push != nil {
		return v.gx.Send(v.Step, &x.Served, x.Push)
	}
	return mobile.Earliest(x.SettleAt, x.RetryAt)
}

// pushAnswered applies a push to the belief as it stands now, which is the order in which the gateway applied it.
func (v visit) pushAnswered(x *session, request, answer diameter.Message) {
	result, settled := x.Push.Settles(v.Step, request, answer)
	if !settled {
		return
	}
	offer := x.Pushed
	x.Push, x.Pushed = nil, pcc.Provision{}
	switch avps := answer.AVPs(); {
	case result == diameter.UnknownSession:
		x.Served.Ended, x.Served.LastRequestAt = true, v.Step.Now
	case x.Released:
	case result.IsSuccess() || result == pcc.RuleEvent || avps.Has(avp.EventTrigger):
		v.assume(x, offer)
		v.absorb(x, avps)
		x.Confirmations.strikeOff(x.Held.Rules, offer.Install)
		if x.Confirmations.awaited() { // a bearer may yet fail
			x.SettleAt = v.Step.Now.Add(v.Config().PCRF.Settle)
		}
	default: // refused whole
		for _, rule := range offer.Install {
			report := pcc.Report{Name: rule.Name, Status: pcc.Inactive, Failure: pcc.ResourcesLimitation}
			if x.Held.Rules.Find(rule.Name) != nil {
				report.Status = pcc.Active
			}
			v.streamReported(x, report)
			v.passReport(x, report)
		}
		x.SettleAt = v.Step.Now.Add(v.gx.Timeout) // the removal of a call's rules would be offered again at once
		if p := v.planFor(x); p != nil {
			x.Equivalent, x.Refused, x.RetryAt = nil, digest(v.wanted(x, p)), v.Step.Now.Add(v.Config().PCRF.Retry)
		}
	}
}
