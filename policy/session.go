// Package policy is the gateway's side of Gx: the rules of one connection, and
// how they change without the PCRF and the gateway coming to disagree.
//
// A Session is a state machine over plain data. The PCRF's messages queue in
// it. Its owner takes them one at a time as an Update, sets up bearers and
// credit for the update's Target, fails what it cannot provide, and commits.
// No request goes to the PCRF meanwhile, so the next one holds the outcome.
package policy

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// Rule is a PCC rule.
type Rule = pcc.Rule

// Failure says why a rule could not be provided.
type Failure = pcc.Failure

// The failures that a session's owner can find.
const (
	OverLimit      = pcc.ResourcesLimitation
	TooManyBearers = pcc.MaxBearersReached
	BearerRefused  = pcc.ResourceAllocationFailure
)

// Env is a session's surroundings during one step.
type Env struct {
	Step       *shard.Step
	Client     *client.Client
	Config     *config.Config
	Connection *mobile.Connection
	Monitor    meter.Monitor
	Key        uint32 // by which the owner finds the session again
}

// Session is the policy of one connection.
type Session struct {
	Gx            client.Session  `cbor:"1,keyasint,omitzero"`
	Rules         pcc.Rules       `cbor:"2,keyasint,omitzero"`
	Update        *Update         `cbor:"3,keyasint,omitzero"`
	Inbox         []*message      `cbor:"4,keyasint,omitzero"`
	Verdict       Verdict         `cbor:"5,keyasint,omitzero"`
	Decided       bool            `cbor:"6,keyasint,omitzero"` // the first rules have come, or have been given up on
	OCS           []diameter.Host `cbor:"7,keyasint,omitzero"` // named with the first rules
	Online        pcc.Choice      `cbor:"8,keyasint,omitzero"` // for rules that do not say
	Offline       pcc.Choice      `cbor:"9,keyasint,omitzero"`
	Features      pcc.Features    `cbor:"10,keyasint,omitzero"`
	Armed         pcc.Events      `cbor:"11,keyasint,omitzero"`
	Events        pcc.Events      `cbor:"12,keyasint,omitzero"` // to be reported
	Reports       []pcc.Report    `cbor:"13,keyasint,omitzero"` // likewise
	Revalidation  mobile.Time     `cbor:"14,keyasint,omitzero"`
	Monitors      []*monitor      `cbor:"15,keyasint,omitzero"`
	Subscribed    *SessionQoS     `cbor:"16,keyasint,omitzero"` // a change from the subscriber's profile, awaiting the PCRF's word
	LastPush      push            `cbor:"17,keyasint,omitzero"`
	AccessGateway string          `cbor:"18,keyasint,omitzero"` // as the handset or the registry named it
	Controls      []*gxx.Control  `cbor:"19,keyasint,omitzero"`
}

// SessionQoS is what a connection gets as a whole.
type SessionQoS = pcc.SessionQoS

func gradeOf(c *mobile.Connection) SessionQoS { return SessionQoS{AMBR: c.AMBR, Class: c.QoS.Class} }

// Verdict is why the connection must end. Zero means that it may go on.
type Verdict uint8

// The verdicts.
const (
	UnknownSubscriber Verdict = iota + 1
	Denied
	Unreachable
	Released
)

// Begin asks the PCRF for the connection's rules.
func (s *Session) Begin(env Env) {
	s.Gx = env.Client.New(env.Step, diameter.Gx, env.Config.Gateway.PCRF, env.Key)
	s.open(env)
}

// Observe reads the clock and the monitors.
func (s *Session) Observe(env Env) {
	if env.Client.Wake(env.Step, &s.Gx) && !s.Decided {
		s.fallBack(env, Unreachable)
	}
	if s.Revalidation.Due(env.Step.Now) {
		s.Revalidation, s.Events = 0, s.Events|pcc.RevalidationTimeout
	}
	for _, m := range s.Monitors {
		if m.observe(env) {
			s.Events |= pcc.UsageReport
		}
	}
}

// fallBack lets the APN's own rules stand in for the PCRF's, or ends the session if it has none.
func (s *Session) fallBack(env Env, otherwise Verdict) {
	switch apn := env.Config.Gateway.APN(env.Connection.APN); {
	case s.Decided && env.Connection.Emergency:
	case s.Decided || apn == nil:
		s.Verdict = otherwise
	case otherwise == Unreachable && len(apn.FallbackRules) > 0:
		s.Decided, s.Inbox = true, append(s.Inbox, &message{Source: opening, Local: apn.FallbackRules})
	case env.Connection.Emergency:
		s.Decided, s.Inbox = true, append(s.Inbox, &message{Source: opening})
	default:
		s.Verdict = otherwise
	}
}

// IsIdle reports whether nothing is under way. The session may then be replaced by its stored form, and Roused.
func (s *Session) IsIdle() bool {
	return s.Gx.Pending == nil && s.Update == nil && len(s.Inbox)+len(s.Controls) == 0
}

// NextWake says when Observe is next due if nothing else happens, or zero.
func (s *Session) NextWake(now mobile.Time) mobile.Time {
	return mobile.Earliest(s.Gx.NextWake(), s.Revalidation, s.Rules.NextChange(now))
}

var changeEvents = []struct {
	change mobile.Changes
	events pcc.Events
}{
	{mobile.NodeChanged, pcc.SGSNChange | pcc.AccessGatewayChange}, {mobile.RATChanged, pcc.RATChange},
	{mobile.NetworkChanged, pcc.PLMNChange}, {mobile.TimeZoneChanged, pcc.TimeZoneChange},
	{mobile.LocationChanged, pcc.UserLocationChange}, {mobile.RoutingAreaChanged, pcc.RAIChange},
	{mobile.TrackingAreaChanged, pcc.TAIChange}, {mobile.ECGIChanged, pcc.ECGIChange}, {mobile.InterfaceChanged, pcc.IPCANChange},
}

// WatchesLocation reports whether the PCRF wants to hear of moves between cells or tracking areas.
func (s *Session) WatchesLocation() bool {
	return s.Armed&(pcc.UserLocationChange|pcc.TAIChange|pcc.ECGIChange) != 0
}

// Changed is told how the connection's access has changed.
func (s *Session) Changed(changes mobile.Changes) {
	for _, row := range changeEvents {
		if changes&row.change != 0 {
			s.Events |= row.events & s.Armed
		}
	}
}

// Subscribe passes a change of the subscriber's profile to the PCRF. An update follows with what it allows.
func (s *Session) Subscribe(env Env, grade SessionQoS) {
	if !s.Gx.Open {
		s.Inbox = append(s.Inbox, &message{Source: pulled, Subscribed: &grade})
		return
	}
	s.Subscribed = &grade
	if grade.Class != env.Connection.QoS.Class {
		s.Events |= pcc.DefaultQoSChange
	}
	if grade.AMBR != env.Connection.AMBR || s.Events == 0 {
		s.Events |= pcc.QoSChange
	}
}

// Charged says how a rule's traffic is charged. One without a rating group is
// charged online only if it says so itself, and then in the default rule's group.
func (s *Session) Charged(r *Rule) (group mobile.RatingGroup, online, offline bool) {
	offline = cmp.Or(r.Offline, s.Offline) == pcc.On
	if !r.Rated && r.Online == pcc.On {
		return pcc.Default().Group, true, offline
	}
	return r.Group, r.Rated && cmp.Or(r.Online, s.Online) != pcc.Off, offline
}

// Credit is told what the OCS says about a rule. The rule stays in the kernel
// while it has no credit, so that its traffic does not fall through to another.
func (s *Session) Credit(r *Rule, blocked bool, result diameter.Result, final diameter.AVPs) {
	if r.OutOfCredit == blocked {
		return
	}
	r.OutOfCredit = blocked
	report, event := pcc.Report{Name: r.Name, Status: pcc.Active}, pcc.ReallocationOfCredit
	if blocked {
		report, event = pcc.Report{Name: r.Name, Status: pcc.TemporarilyInactive, Failure: pcc.CreditFailure(result), Final: final}, pcc.OutOfCredit
	}
	if report.Failure != 0 && s.Armed&pcc.CreditManagementFailure != 0 {
		event = pcc.CreditManagementFailure
	}
	if s.Armed&event != 0 || report.Failure != 0 {
		s.Events |= s.Armed & event
		s.report(r, report, false)
	}
}

// Lose removes the rules that can no longer be enforced, and reports them. It
// leaves those that the update under way is changing: their outcome is the update's.
func (s *Session) Lose(lost func(*Rule) bool) {
	for _, r := range s.Rules {
		changing := s.Update != nil && slices.ContainsFunc(s.Update.Changes, func(c *change) bool { return c.Name == r.Name && c.Failure == 0 })
		if lost(&r) && !changing {
			s.Rules = s.Rules.With(r.Name, nil)
			s.report(&r, pcc.Report{Name: r.Name, Status: pcc.Inactive, Failure: BearerRefused}, false)

		}
	}
}

// report queues a report for the next request. The PCRF is not told of rules that it does not know.
func (s *Session) report(about *Rule, report pcc.Report, confirms bool) {
	if about != nil && about.Local {
		return
	}
	aboutCredit := func(r pcc.Report) bool { return r.Failure == 0 || r.Status == pcc.TemporarilyInactive }
	if !aboutCredit(report) || confirms {
		s.LastPush.note(report)
	}
	s.Reports = append(slices.DeleteFunc(s.Reports, func(earlier pcc.Report) bool {
		return earlier.Name == report.Name && earlier.IsBase == report.IsBase && aboutCredit(earlier) == aboutCredit(report)
	}), report)
	s.Reports = s.Reports[max(0, len(s.Reports)-maxChanges):]
}
