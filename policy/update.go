package policy

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// maxChanges bounds the changes of one message; any more are reported as failed.
const maxChanges = 4 * pcc.MaxRules

// Update is one message's changes on their way into force.
type Update struct {
	Message     *message    `cbor:"1,keyasint,omitzero"`
	Changes     []*change   `cbor:"2,keyasint,omitzero"`
	Grade       SessionQoS  `cbor:"3,keyasint,omitzero"`
	GradeFailed pcc.Events  `cbor:"4,keyasint,omitzero"`
	Atomic      bool        `cbor:"5,keyasint,omitzero"`
	Began       mobile.Time `cbor:"6,keyasint,omitzero"`
}

// change installs a rule, or removes it if Rule is nil.
type change struct {
	Name     string  `cbor:"1,keyasint,omitzero"`
	IsBase   bool    `cbor:"2,keyasint,omitzero"`
	Rule     *Rule   `cbor:"3,keyasint,omitzero"`
	Notify   bool    `cbor:"4,keyasint,omitzero"`
	Failure  Failure `cbor:"5,keyasint,omitzero"`
	Reported bool    `cbor:"6,keyasint,omitzero"`
}

// Next begins the next update, if there is one and none is under way, and
// reports whether it did. Fits judges a set of rules against the owner's limits.
func (s *Session) Next(env Env, fits func([]Rule, SessionQoS) Failure) bool {
	if s.Update != nil || !s.Decided {
		return false
	}
	u := &Update{Grade: gradeOf(env.Connection), Began: env.Step.Now}
	if len(s.Inbox) > 0 {
		u.Message, s.Inbox = s.Inbox[0], s.Inbox[1:]
		u.Atomic = u.Message.Source != opening && s.procedure(env) != config.Standard
		s.read(env, u)
	} else if u.Changes = s.schedule(env.Step.Now); len(u.Changes) > 0 {
		u.Message = &message{Source: scheduled}
	} else {
		return false
	}
	s.Update = u
	if len(u.Changes) > 0 || u.Grade != gradeOf(env.Connection) {
		s.screen(env, fits)
	}
	return true
}

// screen fails each change that does not fit on top of those before it.
func (s *Session) screen(env Env, fits func([]Rule, SessionQoS) Failure) {
	u := s.Update
	judge := func(rules pcc.Rules) Failure {
		if len(rules) > pcc.MaxRules {
			return OverLimit
		}
		return fits(inForce(rules), u.Grade)
	}
	if judge(s.target()) != 0 {
		rules := s.Rules
		for _, c := range u.Changes {
			if c.Failure == 0 && c.Rule != nil {
				c.Failure = judge(rules.With(c.Name, c.Rule))
			}
			if c.Failure == 0 {
				rules = rules.With(c.Name, c.Rule)
			}
		}
		if u.Grade.Class != env.Connection.QoS.Class && judge(rules) != 0 { // the old rules do not fit the new default bearer
			u.GradeFailed, u.Grade.Class = u.GradeFailed|pcc.DefaultQoSFailure, env.Connection.QoS.Class
		}
	}
	s.spread(env)
}

// spread makes one failure fail the whole of an atomic update.
func (s *Session) spread(env Env) {
	u := s.Update
	var failure Failure
	for _, c := range u.Changes {
		failure = cmp.Or(failure, c.Failure)
	}
	if !u.Atomic || failure == 0 && u.GradeFailed == 0 {
		return
	}
	for _, c := range u.Changes {
		c.Failure = cmp.Or(c.Failure, failure, BearerRefused)
	}
	u.failGrade(env)
}

func (u *Update) failGrade(env Env) (changed bool) {
	old := gradeOf(env.Connection)
	if u.Grade.AMBR != old.AMBR {
		u.GradeFailed |= pcc.AMBRFailure
	}
	if u.Grade.Class != old.Class {
		u.GradeFailed |= pcc.DefaultQoSFailure
	}
	changed, u.Grade = u.Grade != old, old
	return changed
}

// Fail fails the installations that blame picks, and reports whether there were any.
// Blame is given each one's new rule, and the rule that it replaces or nil.
func (s *Session) Fail(env Env, failure Failure, blame func(installed, replaced *Rule) bool) (found bool) {
	if s.Update == nil {
		return false
	}
	for _, c := range s.Update.Changes {
		if c.Failure == 0 && c.Rule != nil && blame(c.Rule, s.Rules.Find(c.Name)) {
			c.Failure, found = failure, true
		}
	}
	s.spread(env)
	return found
}

// FailSessionQoS fails the change of APN-AMBR and default bearer, and reports whether there was one.
func (s *Session) FailSessionQoS(env Env) bool {
	if s.Update == nil || !s.Update.failGrade(env) {
		return false
	}
	s.spread(env)
	return true
}

func (s *Session) target() pcc.Rules {
	rules := s.Rules
	if s.Update != nil {
		for _, c := range s.Update.Changes {
			if c.Failure == 0 {
				rules = rules.With(c.Name, c.Rule)
			}
		}
	}
	return rules
}

func inForce(rules pcc.Rules) []Rule {
	dormant := func(r Rule) bool { return r.Inactive }
	if !slices.ContainsFunc(rules, dormant) {
		return rules
	}
	return slices.DeleteFunc(slices.Clone(rules), dormant)
}

// InForce returns the rules to enforce, in order.
func (s *Session) InForce() []Rule { return inForce(s.Rules) }

// Target returns what is to be enforced once the update, if there is one, is committed as it stands.
func (s *Session) Target(env Env) ([]Rule, SessionQoS) {
	if s.Update == nil {
		return s.InForce(), gradeOf(env.Connection)
	}
	return inForce(s.target()), s.Update.Grade
}

// Authorises reports whether the PCRF, in the update under way, gives that ARP level to a rule or the default bearer.
// The level that the S-GW asked for does not count.
func (s *Session) Authorises(priority uint8) bool {
	var class mobile.Class
	tgpp.ReadClass(s.Update.Message.AVPs.Find(avp.DefaultEPSBearerQoS), &class)
	return priority != 0 && (class.Priority == priority || slices.ContainsFunc(s.target(), func(r Rule) bool { return r.QoS.Class.Priority == priority }))
}

// CommitPart puts part of the first update in force at once: its grade, and the
// rules that need no bearer of their own. The rest can follow only when the session is up.
func (s *Session) CommitPart(env Env, ready func(*Rule) bool) {
	env.Connection.AMBR, env.Connection.QoS.Class = s.Update.Grade.AMBR, s.Update.Grade.Class
	var waiting []string
	s.Update.Changes = slices.DeleteFunc(s.Update.Changes, func(c *change) bool {
		if c.Failure != 0 || slices.Contains(waiting, c.Name) || c.Rule != nil && !ready(c.Rule) {
			waiting = append(waiting, c.Name)
			return false
		}
		s.Rules = s.Rules.With(c.Name, c.Rule)
		return !c.Notify
	})
}

// Commit puts the update in force as it stands, and sees that the PCRF learns the outcome.
func (s *Session) Commit(env Env) (changes mobile.Changes) {
	u, procedure, old := s.Update, s.procedure(env), gradeOf(env.Connection)
	rules := s.target()
	for _, c := range u.Changes {
		dropsOld := u.Message.Source == scheduled || u.Atomic && (procedure == config.Rebuild || procedure == config.Recreate)
		if c.Failure != 0 && dropsOld {
			rules = rules.With(c.Name, nil)
		}
	}
	s.Rules, env.Connection.AMBR, env.Connection.QoS.Class = rules, u.Grade.AMBR, u.Grade.Class
	s.announce(env, s.failures(env, rules))
	s.releaseMonitors()
	s.Update = nil
	if old.AMBR != u.Grade.AMBR {
		changes |= mobile.AMBRChanged
	}
	if old.Class != u.Grade.Class {
		changes |= mobile.QoSChanged
	}
	return changes
}

// failures returns a report for each failure that has not had one. A rule is
// ACTIVE if an earlier version of it stays among the rules, and INACTIVE if none does.
func (s *Session) failures(env Env, rules pcc.Rules) (reports []pcc.Report) {
	for _, c := range s.Update.Changes {
		if c.Failure == 0 || c.Reported || c.Rule != nil && c.Rule.Local {
			continue
		}
		c.Reported = true
		report := pcc.Report{Name: c.Name, IsBase: c.IsBase, Status: pcc.Inactive, Failure: c.Failure}
		if stays := rules.Find(c.Name); stays != nil && !stays.Local {
			if report.Status = pcc.Active; s.procedure(env) == config.Restate {
				report.InForce = stays
			}
		}
		if !slices.ContainsFunc(reports, func(r pcc.Report) bool { return r.Name == c.Name }) {
			reports = append(reports, report)
		}
	}
	return reports
}

func (s *Session) announce(env Env, failures []pcc.Report) {
	u := s.Update
	events, failed := u.GradeFailed, u.GradeFailed != 0 || len(failures) > 0
	switch m := u.Message; {
	case m.Source == pushed && u.Atomic:
		s.answerPush(env, failures, events)
		failures, events = nil, 0
	case m.Source == pushed && m.caller != nil:
		s.answerPush(env, failures, 0)
		failures = nil
	case m.Source == pushed && !m.Answered: // the asker is gone with a restart, and may not ask again
		s.answerPush(env, nil, 0)
	case m.Source == pulled && !failed && s.procedure(env) == config.Handshake && provisions(m.AVPs):
		s.Events |= pcc.SuccessfulAllocation
	}
	if s.Features&pcc.Release9 != 0 { // before that, there was no way to say it
		s.Events |= events
	}
	// What was waiting to be said of a rule is no longer true once it has been changed.
	s.Reports = slices.DeleteFunc(s.Reports, func(r pcc.Report) bool {
		return r.Status != pcc.TemporarilyInactive && slices.ContainsFunc(u.Changes, func(c *change) bool { return c.Name == r.Name && c.Failure == 0 && c.Rule != nil })
	})
	for _, report := range failures {
		s.report(nil, report, false)
	}
	for _, c := range u.Changes {
		if c.Notify && c.Failure == 0 && !c.Rule.Inactive {
			s.Events |= pcc.SuccessfulAllocation
			s.report(c.Rule, pcc.Report{Name: c.Name, Status: pcc.Active}, true)
		}
	}
}

func provisions(avps diameter.AVPs) bool {
	return slices.ContainsFunc([]*avp.Definition{avp.ChargingRuleInstall, avp.ChargingRuleRemove, avp.QoSInformation, avp.DefaultEPSBearerQoS}, avps.Has)
}
