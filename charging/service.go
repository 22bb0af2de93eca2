package charging

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// state is where a bucket stands with the OCS.
type state uint8

const (
	free    state = iota // counted, but not under credit control
	dormant              // holds no quota, and asks when a packet comes
	asking               // holds no quota, and has asked
	granted
	blocked
	retired // no rule leads here; kept until its last report is answered
)

// service is one bucket and its credit. All amounts are cumulative.
type service struct {
	ID           identity      `cbor:"1,keyasint,omitzero"`
	Bucket       meter.Bucket  `cbor:"2,keyasint,omitzero"`
	State        state         `cbor:"3,keyasint,omitzero"`
	Counted      gy.Usage      `cbor:"4,keyasint,omitzero"` // at Synced
	Synced       mobile.Time   `cbor:"5,keyasint,omitzero"` // zero after the meter has been lost
	Busy         time.Duration `cbor:"6,keyasint,omitzero"` // the meter's busy clock at Synced
	Reported     gy.Usage      `cbor:"7,keyasint,omitzero"`
	Base         gy.Usage      `cbor:"8,keyasint,omitzero"` // what had been reported when the grant came
	Grant        gy.Grant      `cbor:"9,keyasint,omitzero"`
	GrantedAt    mobile.Time   `cbor:"10,keyasint,omitzero"`
	Warned       bool          `cbor:"11,keyasint,omitzero"` // the threshold does not apply to this grant
	Owes         bool          `cbor:"12,keyasint,omitzero"` // it has held quota since its last final report
	Due          gy.Reason     `cbor:"13,keyasint,omitzero"`
	Asked        bool          `cbor:"14,keyasint,omitzero"` // it is in the pending request
	Triggers     gy.Triggers   `cbor:"15,keyasint,omitzero"`
	Fired        gy.Triggers   `cbor:"16,keyasint,omitzero"`
	TariffChange mobile.Time   `cbor:"17,keyasint,omitzero"`
	Tariff       *tariffSplit  `cbor:"18,keyasint,omitzero"`
	Overdraft    mobile.Octets `cbor:"19,keyasint,omitzero"` // the total that it may reach while the OCS is away
	Offline      bool          `cbor:"20,keyasint,omitzero"`
	Recorded     mobile.Volume `cbor:"21,keyasint,omitzero"`
	Wanted       bool          `cbor:"22,keyasint,omitzero"` // the pending request asks for quota
	Waived       bool          `cbor:"23,keyasint,omitzero"` // the OCS has declined to charge for it

	RecordAt    mobile.Octets `cbor:"24,keyasint,omitzero"` // the total at which the record wants another look
	PoolWarning mobile.Octets `cbor:"25,keyasint,omitzero"`

	programmed bool
	nextReview mobile.Time
}

// tariffSplit holds the counters on either side of a change of tariff. They
// differ only if the process was not running at that time.
type tariffSplit struct {
	Before gy.Usage `cbor:"1,keyasint,omitzero"`
	After  gy.Usage `cbor:"2,keyasint,omitzero"`
}

// tariffSlack is how late a reading can be and still count as taken at the change of tariff.
const tariffSlack = 500 * time.Millisecond

func newService(env Env, id identity, bucket meter.Bucket) *service {
	// A bucket that is used again goes on from where its counters stand.
	start := gy.Usage{Volume: env.Meter.Read(bucket).Volume}
	return &service{ID: id, Bucket: bucket, State: retired, Counted: start, Reported: start}
}

func (v *service) begin(env Env) {
	v.Grant, v.Waived, v.programmed = gy.Grant{}, false, false
	if v.Due != 0 { // wanted again before its final report left
		v.Due = gy.Exhausted
	}
	switch {
	case !v.ID.Online:
		v.State = free
	case env.Config.Gateway.Charging.FirstUse:
		v.State = dormant
	default:
		v.State = asking
	}
}

func (v *service) on(l *leg) bool { return v.ID.Online && v.ID.Leg == l.Bearer.Class }

func (v *service) timed() bool { return v.State == granted && v.Grant.Time != 0 }

func (v *service) timeLeft() time.Duration { return v.Base.Time + v.Grant.Time - v.Counted.Time }

// sync brings Counted up to now.
func (v *service) sync(env Env) meter.Reading {
	reading, now, before := env.Meter.Read(v.Bucket), env.Step.Now, v.Counted
	if v.timed() {
		elapsed := now.Sub(cmp.Or(v.Synced, now))
		if v.Grant.Consumption != 0 {
			elapsed = reading.Busy - v.Busy
		}
		if v.Overdraft == 0 {
			elapsed = min(elapsed, v.timeLeft())
		}
		v.Counted.Time += max(0, elapsed)
		v.Synced, v.Busy = now, reading.Busy
	}
	env.Counters.add(reading.Volume.Less(v.Counted.Volume))
	v.Counted.Volume = reading.Volume
	if v.TariffChange.Due(now) {
		if now.Sub(v.TariffChange) <= tariffSlack {
			before = v.Counted
		}
		v.Tariff, v.TariffChange = &tariffSplit{before, v.Counted}, 0
	}
	return reading
}

// stop gives up the quota, exactly: no packet is counted after it.
func (v *service) stop(env Env, next state, reason gy.Reason) {
	serial := nextSerial(v.sync(env)) // while the busy clock still has its gap
	// Packets are held or restricted from the first one that is refused.
	env.Meter.Set(v.Bucket, meter.Limits{Serial: serial, Refusal: refusal(next, v.Grant.Final)})
	env.Meter.Seal(v.Bucket)
	v.sync(env)
	if v.State == free {
		v.Reported = v.Counted // nobody wants to hear of it
	}
	if v.Due = 0; v.Owes || v.Counted.Volume != v.Reported.Volume {
		v.Due = reason
	}
	v.State, v.Overdraft, v.Fired, v.programmed = next, 0, nil, false
}

func nextSerial(reading meter.Reading) uint32 { return max(reading.Serial+1, 1) }

func refusal(s state, final *gy.Final) meter.Refusal {
	switch {
	case s == dormant || s == asking:
		return meter.Hold
	case s == blocked && final != nil && final.Action() != gy.Terminate:
		return meter.Restrict
	}
	return meter.Drop
}

// accept takes the OCS's answer about this bucket.
func (v *service) accept(env Env, grant gy.Grant) {
	oldLimit, hadQuota := v.Grant.Volume.After(v.Base.Volume), v.State == granted
	v.sync(env)
	if grant.SetsTriggers {
		v.Triggers = grant.Triggers
	}
	grant.Triggers, grant.SetsTriggers = nil, false
	switch {
	case grant.Result == diameter.CreditControlNotApplicable:
		v.exempt()
	case !grant.Result.IsSuccess() || grant.Final != nil && grant.Empty():
		v.Grant.Final, v.Owes = grant.Final, false
		retry := v.Due == gy.Forced // the OCS has spoken again since it was asked
		if v.stop(env, blocked, gy.FinalReport); retry {
			v.Due = gy.Forced
		}
	default:
		// An OCS that only gives back what was left has no more: another early report would gain nothing.
		v.Warned = hadQuota && grant.Time == 0 && grant.Volume.After(v.Reported.Volume) == oldLimit
		v.State, v.Owes, v.Base = granted, true, v.Reported
		if grant.TariffChange > env.Step.Now {
			v.TariffChange = grant.TariffChange
		} else {
			v.TariffChange = 0
		}
	}
	v.Grant, v.GrantedAt, v.Synced, v.Overdraft, v.programmed = grant, env.Step.Now, env.Step.Now, 0, false
}

func (v *service) exempt() {
	v.State, v.Waived, v.Due, v.Owes, v.Overdraft, v.programmed = free, true, 0, false, 0, false
	v.Grant = gy.Grant{}
}

// report takes the usage that has not been reported.
func (v *service) report(env Env) gy.Report {
	r := gy.Report{Key: v.ID.Key, Reason: v.Due, Triggers: v.Fired, Timed: v.Grant.Time != 0}
	r.Asks = v.State == asking || v.State == granted || v.State == blocked && v.Due != gy.FinalReport
	r.Reports = v.Owes || v.Counted.Volume != v.Reported.Volume
	if r.Asks {
		r.Requested = env.Config.Gateway.Charging.Requested
	} else if part := v.Counted.Time % time.Second; part != 0 {
		v.Counted.Time += time.Second - part // a last second that was begun counts
	}
	take := func(part int, upTo gy.Usage) {
		upTo.Time = upTo.Time.Truncate(time.Second)
		r.Used[part] = upTo.Less(v.Reported)
		v.Reported = v.Reported.Plus(r.Used[part])
	}
	if v.Tariff == nil {
		take(gy.Unsplit, v.Counted)
	} else {
		take(gy.Before, v.Tariff.Before)
		take(gy.Indeterminate, v.Tariff.After)
		take(gy.After, v.Counted)
	}
	v.Due, v.Fired, v.Tariff, v.Owes, v.Asked = 0, nil, nil, v.Owes && r.Asks, true
	v.Wanted = r.Asks
	return r
}
