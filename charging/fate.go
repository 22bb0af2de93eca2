package charging

// One rule for usage. For each key of online charging:
//
//	delivered = confirmed + waiting + in doubt + refused or never offered
//
// Usage leaves a bucket only as its Reported advances: into a request, which ends in one settlement, or written off as
// never offered. Either way it gets one fate, which package cdrqueue gives to its container. Usage that is in no
// container and is not confirmed gets a CDR of its own.

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// reportAtHeld is how many held CDRs are a reason to report.
const reportAtHeld = 8

// applySettlements takes the fates that this step has brought so far.
func (s *Session) applySettlements(env Env) {
	s.trackKeys(env)
	env.Records.apply(env.Step, env.Key, s.record, env.Connection)
}

// settle gives usage to the CDRs, and returns what is in none of them and is not confirmed. The record may be nil.
func (r *openRecord) settle(usage []gy.SettledUsage) (unrecorded []gy.SettledUsage) {
	for _, u := range usage {
		if r != nil {
			u.Usage = r.Queue.Settle(u.Key, u.Usage, u.Fate)
		}
		if u.Fate != gy.Confirmed && u.Usage != (gy.Usage{}) {
			unrecorded = append(unrecorded, u)
		}
	}
	return unrecorded
}

// isExempt reports whether the OCS has declined to charge for an online bucket.
func (s *Session) isExempt(b *bucket) bool {
	g := s.gySessionOf(b)
	return g != nil && (b.Exempt || g.Exempt)
}

// recordExempt has the usage that the OCS has declined recorded, from the last report on, whatever its rule says.
// A retired bucket closes no more containers, so what it has left gets a CDR of its own.
func (s *Session) recordExempt() {
	for _, b := range s.buckets {
		if !b.Offline && b.State != stateRetired && s.isExempt(b) {
			b.Offline = true
			b.Recorded = b.Reported.Volume
		}
	}
}

// writeOffUnreportable settles the usage of the buckets that will never report it.
func (s *Session) writeOffUnreportable(env Env) {
	for _, b := range s.buckets {
		isDeclined := s.isExempt(b) && !b.InRequest
		cannotReport := isDeclined || b.isFinished()
		if !cannotReport || !b.ID.Online {
			continue
		}
		if b.hasUnreportedVolume() && b.State != stateRetired {
			s.OpenCDR(env) // the connection is in service, since it has had traffic
		}
		s.writeOff(env, b)
	}
}

// writeOff settles what an online bucket has not reported as never offered.
func (s *Session) writeOff(env Env, b *bucket) {
	usage := b.takeUsage(b.Counted)
	b.TariffSplit = nil
	if usage == (gy.Usage{}) {
		return
	}

	env.Records.count(gy.NeverOffered, usage)
	settled := []gy.SettledUsage{{Key: b.ID.Key, Usage: usage, Fate: gy.NeverOffered}}
	env.Records.queue = append(env.Records.queue, settlement{key: env.Key, usage: settled})
}

// trackKeys has the CDR follow the key of each online bucket that is recorded.
func (s *Session) trackKeys(env Env) {
	r := s.record
	if r == nil {
		return
	}

	if !r.HasQueue {
		for _, b := range s.buckets {
			if b.Offline && b.Exempt { // its closed containers are not marked, so they have their fate
				b.Reported.Volume = b.Reported.Volume.Plus(b.Recorded.Less(b.Reported.Volume))
			}
		}
	}
	for _, b := range s.buckets {
		if b.Offline && b.ID.Online && !r.Queue.Tracks(b.ID.Key) {
			s.trackKey(env, b.ID.Key)
		}
	}
	if !r.HasQueue {
		r.Queue.Adopt(r.Containers)
		r.Containers = nil
		r.HasQueue = true
	}
}

// trackKey records every online bucket with a key, since a settlement does not say which of them it is about.
func (s *Session) trackKey(env Env, key gy.Key) {
	unsettled := s.volumeInRequests(env, key)
	var open mobile.Volume
	for _, b := range s.buckets {
		if b.ID.Online && b.ID.Key == key {
			b.startRecording(env)
			unsettled = unsettled.Plus(b.Counted.Volume.Less(b.Reported.Volume))
			open = open.Plus(b.Counted.Volume.Less(b.Recorded))
		}
	}
	s.record.Queue.Track(key, unsettled, open)
}

// volumeInRequests adds up the usage of a key that has been reported, and whose fate the CDRs have yet to learn.
func (s *Session) volumeInRequests(env Env, key gy.Key) (volume mobile.Volume) {
	hasCounted := func(b *bucket) bool { return b.Counted.Volume != mobile.Volume{} }
	if !slices.ContainsFunc(s.buckets, hasCounted) { // as at set-up, which must not read the outbox
		return volume
	}

	add := func(reported gy.Key, usage gy.Usage) {
		if reported == key {
			volume = volume.Plus(usage.Volume)
		}
	}
	for _, g := range s.gySessions {
		if g.Session.Pending != nil {
			gy.VisitUsage(g.Session.Pending.Body, add)
		}
	}
	for request := range env.Client.Unsettled(diameter.Gy, env.Key) {
		gy.VisitUsage(request.Body, add)
	}
	for _, queued := range env.Records.queue {
		if queued.key != env.Key {
			continue
		}
		for _, u := range queued.usage {
			add(u.Key, u.Usage)
		}
	}
	return volume
}

// reportForHeldCDRs makes the reports due that CDRs have been held for too long. Until then they wait for a report
// that is due anyway, so that recording costs an OCS no requests.
func (s *Session) reportForHeldCDRs(env Env) {
	r := s.record
	if !r.ReportAt.Due(env.Step.Now) {
		return
	}
	r.ReportAt = env.Step.Now.Add(env.Config.Gateway.Records.TimeLimit)

	for _, b := range s.buckets {
		inClosedContainer := b.Offline && b.Recorded.Less(b.Reported.Volume) != mobile.Volume{}
		if b.ID.Online && inClosedContainer && !s.isExempt(b) {
			b.ReportDue = cmp.Or(b.ReportDue, gy.ValidityTime)
		}
	}
}

// forgetUnusedKeys keeps the CDR from tracking more keys than there are buckets and waiting containers.
func (s *Session) forgetUnusedKeys() {
	s.record.Queue.Forget(func(key gy.Key) bool {
		return slices.ContainsFunc(s.buckets, func(b *bucket) bool { return b.ID.Online && b.ID.Key == key })
	})
}
