package pcrf

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// A visitor's session has no plan of ours. Its policy is what home has granted, within the roaming agreement.

// obey takes home's decision about a subsession. Rules that the agreement does not allow are reported as failed.
func (v visit) obey(s *subsession, decision diameter.AVPs) {
	if decision.Has(avp.SessionReleaseCause) {
		s.Refusal = diameter.AuthorizationRejected
	}
	terms := cmp.Or(v.agreement(), new(config.Agreement))
	exceeds := func(rate, limit mobile.Bitrate) bool { return limit != 0 && rate > limit }
	allowed := func(qos mobile.QoS) bool {
		return (qos.Class.QCI == 0 || allows(terms.QCIs, qos.Class.QCI)) &&
			!exceeds(qos.Guaranteed.Up, terms.Guaranteed.Up) && !exceeds(qos.Guaranteed.Down, terms.Guaranteed.Down)
	}
	for _, failure := range s.Grant.Take(decision, allowed) {
		if v.Record.session(s.For) != nil { // of an access gateway's rules, home wants no account
			s.report(failure)
		}
	}
}

// granted returns a subsession's policy as it is to be enforced now.
func (v visit) granted(s *subsession) *plan {
	p := &plan{rules: s.Grant.InForce(v.Step.Now), grant: &s.Grant, limit: cmp.Or(v.agreement(), new(config.Agreement)).AMBR}
	p.OCS, p.AMBR = s.Grant.OCS, new(config.Rates(s.Grant.Policy.Grade.AMBR))
	return p
}

// advanceVisitor answers a visitor's first request once home has spoken, and confirms the rules that home
// has asked about. It reports whether the session is ready to be advanced like any other.
func (v visit) advanceVisitor(x *session) (ready bool) {
	_, s := v.Record.subsession(x.Served.ID)
	switch {
	case x.Served.Ended:
	case x.Served.Answer != nil && s != nil && x.settled():
		for i, name := range s.Grant.Confirm(x.Held.Rules) {
			if i == 0 {
				s.tell(pcc.SuccessfulAllocation.AVPs())
			}
			s.report(pcc.Report{Name: name, Status: pcc.Active})
		}
	case x.Served.Answer != nil:
	case s == nil || s.Refusal != 0:
		x.Served.Reply(v.Step, v.gx.Network, refusalOf(s).Body())
		x.Served.Ended = true
	case !s.Established:
		return false
	default:
		x.Served.Reply(v.Step, v.gx.Network, v.introduce(new(diameter.Builder).Raw(x.Visited.Greeting), x, v.granted(s)).AVPs())
		return v.advanceVisitor(x)
	}
	return true
}

// refusalOf returns the result for a client whose subsession was not established. Only base codes pass, so none is mistaken for another application's.
func refusalOf(s *subsession) diameter.Result {
	if s != nil && (s.Refusal == diameter.UserUnknown || s.Refusal == diameter.UnableToComply) {
		return s.Refusal
	}
	return diameter.AuthorizationRejected
}

// visitor marks a Gx session whose policy comes from another network.
type visitor struct {
	Greeting diameter.AVPs `cbor:"1,keyasint,omitzero"` // the part of the first answer that is ours to say
}

// passEvents tells home of the events that it has asked about, and of usage.
func (v visit) passEvents(x *session, avps diameter.AVPs) {
	_, s := v.Record.subsession(x.Served.ID)
	if s == nil {
		return
	}
	if events := pcc.ReadEvents(avps) & s.Grant.Armed &^ pcc.SuccessfulAllocation; events != 0 {
		news := avps.Only(describing...)
		// A subsession holds each of these once, so the newest replace those that are still waiting.
		s.Outbox = slices.Concat(s.Outbox.Without(describing...), news)
		s.tell(events.AVPs())
	}
	s.tell(avps.Only(avp.UsageMonitoringInformation))
}

// passReport tells home what has become of one of its rules.
func (v visit) passReport(x *session, report pcc.Report) {
	_, s := v.Record.subsession(x.Served.ID)
	if s == nil || s.Grant.Policy.Rules.Find(report.Name) == nil || report.Status == pcc.Active && report.Failure == 0 && slices.Contains(s.Grant.Awaited, report.Name) {
		return
	}
	if held := x.Held.Rules.Find(report.Name); report.Status == pcc.Inactive || report.Status == pcc.Active && report.Failure != 0 {
		s.Grant.Set(report.Name, held) // it is for home to try again
	}
	report.InForce = nil
	s.report(report)
}

// advanceRoutedHome keeps an access gateway told of a connection whose gateway is in the subscriber's own network.
func (v visit) advanceRoutedHome(c *gxx.Control) mobile.Time {
	_, s := v.Record.subsession(c.Served.ID)
	var target *gxx.Target
	switch {
	case c.Served.Ended:
	case (s == nil || s.Refusal != 0) && c.Awaited():
		c.Refuse(v.Step, v.gxx.Network, refusalOf(s))
	case s == nil || s.Refusal != 0:
		c.Release()
	case !s.Established:
		return c.Send(v.Step, v.gxx)
	default:
		p := v.granted(s)
		target = &gxx.Target{IMSI: mobile.IMSIOf(v.Key), APN: c.APN, Address: s.Grant.Address, Prefix: s.Grant.Prefix, Policy: v.wanted(&session{Held: c.Told.Policy}, p)}
		if c.Awaited() {
			c.Answer(v.Step, v.gxx.Network, target)
		}
	}
	return c.Follow(v.Step, v.gxx, target)
}
