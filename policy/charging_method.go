package policy

// This file decides whether a rule is charged online and offline. Online and Offline at command level hold for the
// rules that do not say (TS 29.212, 5.3.9 and 5.3.10), until another message changes them.

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// ChargingOf says how a rule's traffic is charged. Where nobody has said, a rule is online if it has a rating group.
// One that is online and has none is charged in the default rule's group.
func (s *Session) ChargingOf(r *Rule) (group mobile.RatingGroup, online, offline bool) {
	unsaid := pcc.ChoiceOf(r.Rated && s.onlineIfRated != pcc.Off)
	online = cmp.Or(r.Online, r.FormerOnline, s.online, unsaid) == pcc.On
	offline = cmp.Or(r.Offline, r.FormerOffline, s.offline) == pcc.On
	if online && !r.Rated {
		return pcc.Default().Group, online, offline
	}
	return r.Group, online, offline
}

// readChargingMethod takes a message's Online and Offline, and returns the rules that they change. Those need other
// credit, so each is installed again, and is charged as before until then.
func (s *Session) readChargingMethod(m *message) (changed []Rule) {
	next := Session{online: pcc.ReadChoice(m.AVPs, avp.Online), offline: pcc.ReadChoice(m.AVPs, avp.Offline)}
	if m.Source != fromInitialCCA {
		next.online = cmp.Or(next.online, s.online)
		next.offline = cmp.Or(next.offline, s.offline)
	}
	if next.online == s.online && next.offline == s.offline {
		return nil
	}

	for i := range s.Rules {
		rule := &s.Rules[i]
		_, wasOnline, wasOffline := s.ChargingOf(rule)
		fresh := *rule
		fresh.FormerOnline, fresh.FormerOffline = pcc.Unset, pcc.Unset
		_, online, offline := next.ChargingOf(&fresh)
		if online != wasOnline || offline != wasOffline {
			rule.FormerOnline, rule.FormerOffline = pcc.ChoiceOf(wasOnline), pcc.ChoiceOf(wasOffline)
			changed = append(changed, fresh)
		}
	}
	s.online, s.offline = next.online, next.offline
	s.onlineIfRated = pcc.Unset
	return changed
}

// extendOnline queues the update that makes an older record's Online hold for its rules without a rating group too.
func (s *Session) extendOnline() {
	if s.onlineIfRated == pcc.Unset {
		return
	}
	online := new(diameter.Builder).Bool(avp.Online, s.onlineIfRated == pcc.On).AVPs()
	s.inbox = slices.Insert(s.inbox, 0, &message{Source: fromSchedule, AVPs: online})
}
