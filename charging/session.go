// Package charging accounts for a connection's traffic: online over Gy, with
// the local OCS, a roamer's home OCS or the proxy OCS, and offline in records.
//
// A Session is a state machine over plain data. After every event its owner
// calls Observe, which reads the meter and decides, and then Act, which sends
// and sets the meter's limits.
package charging

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// Env is a session's surroundings during one step.
type Env struct {
	Step       *shard.Step
	Client     *client.Client
	Config     *config.Config
	Connection *mobile.Connection
	Meter      meter.Meter
	Records    *cdr.Spool
	Counters   *Counters
	Key        uint32 // by which the owner finds the session again
}

// Session is the charging state of one connection.
type Session struct {
	Route    route      `cbor:"1,keyasint,omitzero"`
	Legs     []*leg     `cbor:"2,keyasint,omitzero"`
	Services []*service `cbor:"3,keyasint,omitzero"`
	Record   *record    `cbor:"4,keyasint,omitzero"`
	Verdict  Verdict    `cbor:"5,keyasint,omitzero"`
}

// Verdict is why the connection must end. Zero means that it may go on.
type Verdict uint8

// The verdicts.
const (
	Denied Verdict = iota + 1
	Unreachable
	Aborted
)

// Need is how one rule wants its traffic charged. Rules with equal needs share a bucket.
type Need struct {
	Group      mobile.RatingGroup
	Service    uint32
	PerService bool
	Online     bool
	Offline    bool
	Bearer     Bearer
}

// Bearer is a dedicated bearer, or zero for the default one.
type Bearer struct {
	Class      mobile.Class `cbor:"1,keyasint,omitzero"`
	EBI        mobile.EBI   `cbor:"2,keyasint,omitzero"`
	ChargingID uint32       `cbor:"3,keyasint,omitzero"`
}

// identity is what needs must have in common to share a bucket.
type identity struct {
	Key    gy.Key       `cbor:"1,keyasint,omitzero"`
	Online bool         `cbor:"2,keyasint,omitzero"`
	Leg    mobile.Class `cbor:"3,keyasint,omitzero"` // of the bearer, where each has a Gy session of its own
}

// identify returns a need's identity, and whether its traffic is counted at all.
func (s *Session) identify(need Need) (identity, bool) {
	id := identity{Key: gy.Key{Group: need.Group, Service: need.Service, PerService: need.PerService}, Online: need.Online && len(s.Route.Servers) > 0}
	if id.Online && s.Route.PerBearer {
		id.Leg = need.Bearer.Class
	}
	return id, id.Online || need.Offline || s.Route.Recorded || s.Route.Counted
}

func (s *Session) find(need Need) *service {
	id, counted := s.identify(need)
	for _, v := range s.Services {
		if counted && v.ID == id {
			return v
		}
	}
	return nil
}

// Fits reports whether there are buckets for the needs, beside those in use.
func (s *Session) Fits(needs []Need) bool {
	var added []identity
	for _, need := range needs {
		if id, counted := s.identify(need); counted && s.find(need) == nil && !slices.Contains(added, id) {
			added = append(added, id)
		}
	}
	return len(s.Services)+len(added) <= meter.Buckets
}

// Provide gives a bucket to each need that has none, and has Act ask for their credit. They must fit.
func (s *Session) Provide(env Env, needs []Need) {
	// The last rule tends to carry the most traffic, and the first bucket is the quickest.
	for _, need := range slices.Backward(needs) {
		id, counted := s.identify(need)
		if !counted {
			continue
		}
		v := s.find(need)
		if v == nil {
			v = newService(env, id, s.freeBucket())
			s.Services = append(s.Services, v)
		}
		if v.State == retired {
			v.begin(env)
		}
		if id.Online && s.leg(id.Leg) == nil {
			s.openLeg(env, id.Leg, need.Bearer)
		}
		if !v.Offline && (need.Offline || s.Route.Recorded) {
			v.sync(env)
			v.Offline, v.Recorded = true, v.Counted.Volume
		}
	}
}

func (s *Session) freeBucket() (bucket meter.Bucket) {
	for slices.ContainsFunc(s.Services, func(v *service) bool { return v.Bucket == bucket }) {
		bucket++
	}
	return bucket
}

// Withdraw settles the buckets that none of the needs has. No rule may lead to them any more.
func (s *Session) Withdraw(env Env, needs []Need) {
	for _, v := range s.Services {
		if v.State != retired && !slices.ContainsFunc(needs, func(need Need) bool { return s.find(need) == v }) {
			v.stop(env, retired, gy.FinalReport)
			s.Record.closeContainer(env, v, cdr.ServiceStop)
		}
	}
}

// Bucket returns where a need's traffic is counted, if it is.
func (s *Session) Bucket(need Need) (meter.Bucket, bool) {
	if v := s.find(need); v != nil {
		return v.Bucket, true
	}
	return 0, false
}

// Waiting reports whether a first answer is awaited, about the session or about a new bucket.
func (s *Session) Waiting() bool {
	for _, l := range s.Legs {
		if !l.Outage && !l.Exempt && (!l.Dialog.Open || slices.ContainsFunc(s.Services, func(v *service) bool { return v.on(l) && v.State == asking })) {
			return true
		}
	}
	return false
}

// Observe reads the meter and the clock, and decides what is to be reported.
func (s *Session) Observe(env Env) {
	for _, l := range s.Legs {
		if env.Client.Wake(env.Step, &l.Dialog) {
			s.fail(env, l)
		}
	}
	for _, v := range s.Services {
		v.nextReview = 0
		reading := v.sync(env)
		if l := s.leg(v.ID.Leg); v.ID.Online && l != nil && l.Outage {
			if reading.Exhausted && v.Overdraft != 0 && l.Handling != handleContinue {
				s.Verdict = Unreachable
			}
			if v.Grant.Final == nil {
				continue
			}
		}
		v.review(env, reading)
	}
}

// Act sends what is due and brings the meter's limits up to date.
func (s *Session) Act(env Env) {
	for _, l := range s.Legs {
		s.request(env, l)
	}
	s.Services = slices.DeleteFunc(s.Services, func(v *service) bool { return v.State == retired && v.Due == 0 && !v.Asked })
	s.Legs = slices.DeleteFunc(s.Legs, func(l *leg) bool { return s.closeIfUnused(env, l) })
	s.keepRecord(env)
	s.Program(env)
}

// Program is the part of Act that sends nothing.
func (s *Session) Program(env Env) {
	s.programPools(env)
	for _, v := range s.Services {
		if !v.programmed {
			v.program(env, nil)
		}
	}
}

// Changed is told, after Observe and before Act, how the connection has changed.
func (s *Session) Changed(env Env, changes mobile.Changes) {
	for _, v := range s.Services {
		if fired := v.Triggers.FiredBy(changes); len(fired) > 0 && v.State == granted {
			v.Fired, v.Due = v.Fired.With(fired), gy.RatingCondition
		}
	}
	s.Record.changed(env, s.Services, changes)
}

// NextWake says when Observe is next due if nothing else happens, or zero.
func (s *Session) NextWake() mobile.Time {
	next := s.Record.nextWake()
	for _, l := range s.Legs {
		next = mobile.Earliest(next, l.Dialog.NextWake(), l.ResumeAt)
	}
	for _, v := range s.Services {
		next = mobile.Earliest(next, v.nextReview, v.TariffChange)

	}
	return next
}

// Snapshot returns what Observe has seen of the meter.
func (s *Session) Snapshot() (seen meter.Snapshot) {
	for _, v := range s.Services {
		seen.Total, seen.Buckets, seen.Ticking = seen.Total+v.Counted.Volume.Total(), seen.Buckets|1<<v.Bucket, seen.Ticking || v.timed()
		if v.State != blocked {
			seen.Fed |= 1 << v.Bucket
		}
	}
	return seen
}

// IsIdle reports whether no request is out. The session may then be replaced by its stored form, and Roused.
func (s *Session) IsIdle() bool {
	return !slices.ContainsFunc(s.Legs, func(l *leg) bool { return l.Dialog.Pending != nil })
}

// Loaded tells a session that has just been decoded that the meter has its limits already.
func (s *Session) Loaded() {
	for _, v := range s.Services {
		v.programmed = true
	}
}

// Checkpoint reads the meter and decides nothing.
func (s *Session) Checkpoint(env Env) {
	for _, v := range s.Services {
		v.sync(env)
	}
}

// Checkpoints yields each bucket's counters as they were stored, for a meter
// that has lost them. The time for which the meter was gone is not charged.
func (s *Session) Checkpoints(preset func(meter.Bucket, mobile.Volume, time.Duration)) {
	for _, v := range s.Services {
		if preset(v.Bucket, v.Counted.Volume, v.Busy); v.timed() {
			v.Synced = 0
		}
	}
}

// Close stops the meter and hands over the final reports.
func (s *Session) Close(env Env, cause diameter.TerminationCause) {
	for _, v := range s.Services {
		if v.State != retired {
			v.stop(env, retired, gy.FinalReport)
		}
	}
	for _, l := range s.Legs {
		s.closeLeg(env, l, cause)
	}
	s.Record.release(env, s.Services, cause)
	*s = Session{}
}
