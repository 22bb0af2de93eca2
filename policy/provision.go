package policy

import (
	"math"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// read fills an update from its message: removals first, then installations (TS 29.212, 4.5.2).
func (s *Session) read(env Env, u *Update) {
	m := u.Message
	avps := m.AVPs
	if m.Subscribed != nil {
		u.Grade = *m.Subscribed
	}
	if !tgpp.ReadSessionQoS(avps, &u.Grade.AMBR, &u.Grade.Class) {
		u.GradeFailed = pcc.DefaultQoSFailure
	}
	if armed := pcc.ReadEvents(avps); armed != 0 {
		s.Armed = armed &^ pcc.NoEventTriggers
	}
	if at := avps.Time(avp.RevalidationTime); at != 0 {
		s.Revalidation = max(at, env.Step.Now.Add(time.Second)) // a time in the past must not become a loop
	}
	s.readMonitors(env, avps, m.Source == pulled)
	r := reader{Update: u, gateway: env.Config.Gateway, rules: s.Rules, now: env.Step.Now}
	for _, rule := range s.Rules {
		if m.Source == opening && rule.Local {
			r.add(change{Name: rule.Name})
		}
	}
	for removal := range avps.All(avp.ChargingRuleRemove) {
		r.remove(removal)
	}
	for installation := range avps.All(avp.ChargingRuleInstall) {
		r.install(installation)
	}
	if m.Source == opening && !slices.ContainsFunc(u.Changes, func(c *change) bool { return c.Rule != nil || c.Failure != 0 }) {
		r.standIn(m.Local, env.Config.Gateway.APN(env.Connection.APN))
	}
}

// reader turns a message into changes. Its rules are the session's with the changes so far.
type reader struct {
	*Update
	gateway *config.Gateway
	rules   pcc.Rules
	now     mobile.Time
}

func (r *reader) add(c change) {
	if len(r.Changes) >= maxChanges && c.Rule != nil {
		c.Rule, c.Failure = nil, OverLimit
	}
	if c.Failure == 0 {
		r.rules = r.rules.With(c.Name, c.Rule)
	}
	c.Name = c.Name[:min(len(c.Name), 256)]
	r.Changes = append(r.Changes, &c)
}

func (r *reader) remove(removal diameter.AVPs) {
	for one := range removal.Each {
		for _, rule := range r.rules {
			if name := string(one.Data); one.Key == avp.ChargingRuleName.Key && rule.Name == name || one.Key == avp.ChargingRuleBaseName.Key && name != "" && rule.Base == name {
				r.add(change{Name: rule.Name})
			}
		}
	}
}

func (r *reader) install(installation diameter.AVPs) {
	from, until := installation.Time(avp.RuleActivationTime), installation.Time(avp.RuleDeactivationTime)
	put := func(rule Rule, failure Failure) {
		rule.Activation, rule.Deactivation, rule.Local = from, until, false
		rule.Inactive = !rule.ActiveAt(r.now)
		r.add(change{Name: rule.Name, Rule: &rule, Failure: failure, Notify: installation.Has(avp.ResourceAllocationNotification)})
	}
	for one := range installation.Each {
		switch name := string(one.Data); one.Key {
		case avp.ChargingRuleDefinition.Key:
			rule := Rule{Name: one.Data.Text(avp.ChargingRuleName), Precedence: math.MaxUint32}
			if old := r.rules.Find(rule.Name); old != nil && !old.Predefined && !old.Local {
				rule = *old
			}
			failure := rule.Amend(one.Data)
			put(rule, failure)
		case avp.ChargingRuleName.Key:
			// A dynamic rule may be named alone, to give it new times.
			if old := r.rules.Find(name); old != nil && !old.Predefined && !old.Local {
				put(*old, 0)
			} else {
				put(r.predefined(name, ""))
			}
		case avp.ChargingRuleBaseName.Key:
			i := slices.IndexFunc(r.gateway.RuleBases, func(b config.RuleBase) bool { return b.Name == name })
			if i < 0 {
				r.add(change{Name: name, IsBase: true, Failure: pcc.UnknownRuleName})
				continue
			}
			for _, member := range r.gateway.RuleBases[i].Rules {
				put(r.predefined(member, name))
			}
		}
	}
}

func (r *reader) predefined(name, base string) (Rule, Failure) {
	configured := r.gateway.Rule(name)
	if configured == nil {
		return Rule{Name: name}, pcc.UnknownRuleName
	}
	rule := pcc.Configured(configured)
	rule.Predefined, rule.Base = true, base
	return rule, 0
}

// standIn installs the gateway's own rules: those named, else the APN's defaults, else the default rule.
func (r *reader) standIn(names []string, apn *config.APN) {
	if len(names) == 0 && apn != nil {
		names = apn.DefaultRules
	}
	put := func(rule Rule, failure Failure) {
		rule.Local = true
		r.add(change{Name: rule.Name, Rule: &rule, Failure: failure})
	}
	for _, name := range names {
		put(r.predefined(name, ""))
	}
	if len(names) == 0 {
		put(pcc.Default(), 0)
	}
}

// schedule returns the changes that the rules' own times call for. A rule whose time is over for good is removed.
func (s *Session) schedule(now mobile.Time) (changes []*change) {
	for _, rule := range s.Rules {
		switch inForce := rule.ActiveAt(now); {
		case !inForce && rule.Activation <= now:
			changes = append(changes, &change{Name: rule.Name})
		case inForce == rule.Inactive:
			rule.Inactive = !inForce
			changes = append(changes, &change{Name: rule.Name, Rule: &rule})
		}
	}
	return changes
}
