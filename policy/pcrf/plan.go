package pcrf

import (
	"cmp"
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// plan is a configured plan with its rules converted.
type plan struct {
	config.Plan
	rules pcc.Rules
	// Whole IMSIs are taken out of the plan's ranges, since a sheet may list thousands.
	listed map[mobile.IMSI]bool
	// A visitor's plan is made from home's grant, and the agreement's limit on the APN-AMBR.
	grant *pcc.Decision
	limit config.Rates
}

const longestIMSI = 15

func compilePlans(configured []config.Plan) *[]plan {
	plans := make([]plan, len(configured))
	for i, c := range configured {
		p := plan{Plan: c, listed: map[mobile.IMSI]bool{}}
		p.Subscribers = nil
		for _, r := range c.Subscribers {
			if r.First == r.Last && len(r.First) == longestIMSI {
				p.listed[r.First] = true
			} else {
				p.Subscribers = append(p.Subscribers, r)
			}
		}
		for j := range c.Rules {
			p.rules = p.rules.With(c.Rules[j].Name, new(pcc.Configured(&c.Rules[j])))
		}
		for _, name := range c.Predefined {
			p.rules = p.rules.With(name, &pcc.Rule{Name: name, Predefined: true})
		}
		if len(p.rules) == 0 {
			p.rules = pcc.Rules{pcc.Default()}
		}
		plans[i] = p
	}
	return &plans
}

var ratNames = map[mobile.RAT]string{
	mobile.UTRAN: "utran", mobile.GERAN: "geran", mobile.WLAN: "wlan", mobile.EUTRAN: "eutran", mobile.NBIoT: "nb-iot", mobile.LTEM: "lte-m",
}

func allows[Value comparable](listed []Value, value Value) bool {
	return len(listed) == 0 || slices.Contains(listed, value)
}

// planFor returns the first plan whose conditions a session meets, or nil.
func (v visit) planFor(x *session) *plan {
	if x.Visited != nil {
		if _, s := v.Record.subsession(x.Served.ID); s != nil && s.Refusal == 0 {
			return v.granted(s)
		}
		return nil
	}
	imsi, plans := mobile.IMSIOf(v.Key), *v.plans.Load()
	_, roaming := v.Config().Whereabouts(imsi, x.Network)
	for i := range plans {
		p := &plans[i]
		if (len(p.Subscribers)+len(p.listed) == 0 || p.listed[imsi] || slices.ContainsFunc(p.Subscribers, func(r config.IMSIRange) bool { return r.Contains(imsi) })) &&
			allows(p.APNs, x.APN) && allows(p.RATs, ratNames[x.RAT]) && allows(p.Roaming, roaming.String()) {
			return p
		}
	}
	return nil
}

func (v visit) throttled(p *plan) bool { return p.FairUse != nil && v.Record.Used >= p.FairUse.Volume }

// wanted returns a session's policy under a plan. What the plan leaves out is as subscribed.
func (v visit) wanted(x *session, p *plan) pcc.Policy {
	wanted := pcc.Policy{Rules: p.rules, Grade: x.Subscribed}
	limit := func(rates config.Rates) {
		wanted.Grade.AMBR = mobile.Rates{Up: cmp.Or(rates.Up, wanted.Grade.AMBR.Up), Down: cmp.Or(rates.Down, wanted.Grade.AMBR.Down)}
	}
	if p.AMBR != nil {
		limit(*p.AMBR)
	}
	if v.throttled(p) {
		limit(p.FairUse.AMBR)
	}
	if p.QoS != nil {
		wanted.Grade.Class = p.QoS.Value().Class
	}
	if p.grant != nil {
		within := func(rate, limit mobile.Bitrate) mobile.Bitrate { return min(cmp.Or(rate, limit), cmp.Or(limit, rate)) }
		wanted.Grade.AMBR = mobile.Rates{Up: within(wanted.Grade.AMBR.Up, p.limit.Up), Down: within(wanted.Grade.AMBR.Down, p.limit.Down)}
		wanted.Grade.Class = cmp.Or(p.grant.Policy.Grade.Class, wanted.Grade.Class)
	}
	// A rate that is left out of a message stays as it is, so "no limit" has to be said as the highest rate there is.
	for _, rate := range [...][2]*mobile.Bitrate{{&wanted.Grade.AMBR.Up, &x.Held.Grade.AMBR.Up}, {&wanted.Grade.AMBR.Down, &x.Held.Grade.AMBR.Down}} {
		if *rate[0] == 0 && *rate[1] != 0 {
			*rate[0] = math.MaxUint32 * 1000
		}
	}
	return wanted
}

const fairUseKey = "fair-use"

// needsMonitor reports whether the gateway has to be given a threshold of usage.
func (v visit) needsMonitor(x *session, p *plan) bool {
	return p.FairUse != nil && !v.throttled(p) && !x.Monitored || p.grant != nil && len(p.grant.Orders) > 0
}

// monitor gives the gateway its share of what is left before the throttle, if it needs one.
func (v visit) monitor(b *diameter.Builder, x *session, p *plan) {
	if !v.needsMonitor(x, p) {
		return
	}
	if p.grant != nil { // the thresholds are home's
		b.Raw(p.grant.Orders)
		p.grant.Orders = nil
		return
	}
	x.Monitored, v.Record.PeriodEnds = true, cmp.Or(v.Record.PeriodEnds, v.Step.Now.Add(p.FairUse.Period))
	sessions := mobile.Octets(max(1, len(v.Record.connections())))
	b.Group(avp.UsageMonitoringInformation, func() {
		b.Text(avp.MonitoringKey, fairUseKey).Group(avp.GrantedServiceUnit, func() {
			b.Octets(avp.CCTotalOctets, (p.FairUse.Volume-v.Record.Used+sessions-1)/sessions)
		}).Uint32(avp.UsageMonitoringLevel, 0)
	})
}

func (v visit) countUsage(x *session, request diameter.AVPs) {
	for information := range request.All(avp.UsageMonitoringInformation) {
		if information.Text(avp.MonitoringKey) == fairUseKey {
			_, used := tgpp.ReadUsed(information.Find(avp.UsedServiceUnit))
			v.Record.Used, x.Monitored = min(v.Record.Used+used, mobile.Unlimited), false
		}
	}
	if p := v.planFor(x); p != nil && p.FairUse != nil && v.Record.Used > 0 {
		v.Record.PeriodEnds = cmp.Or(v.Record.PeriodEnds, v.Step.Now.Add(p.FairUse.Period))
	}
}
