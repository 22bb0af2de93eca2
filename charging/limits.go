package charging

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// deadlinePassed is a meter.Limits.TimeLeft that lets nothing through. Zero would mean no deadline.
const deadlinePassed time.Duration = -1

// nextSerial returns the serial for new limits, which is never zero.
func nextSerial(reading meter.Reading) uint32 { return max(reading.Serial+1, 1) }

// refusalIn says what becomes of a packet that a bucket in some state has no credit for.
func refusalIn(state bucketState, final *gy.FinalUnitIndication) meter.Refusal {
	switch {
	case state == stateDormant || state == stateAsking:
		return meter.Hold
	case state == stateBlocked && final.AllowsSomeTraffic():
		return meter.Restrict
	default:
		return meter.Drop
	}
}

// program sets the bucket's limits in the meter. Share is its place in a credit pool, or nil.
func (b *bucket) program(env Env, share *poolShare) {
	limits := meter.Limits{
		Serial:  nextSerial(env.Meter.Read(b.Index)),
		Warn:    meter.Unbounded,
		Refusal: refusalIn(b.State, b.Grant.Final),
	}
	b.PoolThreshold = 0

	// In any other case Stop stays zero, which passes nothing.
	switch {
	case b.State == stateFree:
		limits.Stop = meter.Unbounded
	case b.OutageLimit != 0:
		limits.Stop = meter.Unbounded
		limits.Stop.Total = b.OutageLimit
		limits.Refusal = meter.Drop
	case share != nil:
		limits.Stop = meter.Unbounded
		if !b.Grant.IsEmpty() { // the pool replaces the member's total, not its bounds for each direction
			limits.Stop = b.volumeLimit()
			limits.Stop.Total = mobile.Unlimited
		}
		limits.Pool = share.pool
		limits.Weight = share.weight
		limits.Warn.Total = share.threshold
		b.PoolThreshold = share.threshold
	case b.State == stateGranted:
		limits.Stop = b.volumeLimit()
		limits.Warn, _ = b.thresholds(env)
	}

	if b.RecordCheckAt != 0 {
		// A threshold that has been reached must not use up the one wake-up that these limits have.
		if limits.Warn.ReachedBy(b.Counted.Volume) {
			limits.Warn = meter.Unbounded
		}
		limits.Warn.Total = min(limits.Warn.Total, b.RecordCheckAt)
	}
	if b.stopsAtTariffChange() {
		limits.TimeLeft = cmp.Or(b.grantEndsAt().Sub(env.Step.Now), deadlinePassed)
	}
	if b.hasTimeQuota() {
		b.limitTime(env, &limits)
	}

	env.Meter.Set(b.Index, limits)
	b.programmed = true
	if limits.IdleGap != 0 {
		b.Busy = env.Meter.Read(b.Index).Busy
	}
}

// limitTime adds the time quota to limits. An outage's allowance is one of octets alone.
func (b *bucket) limitTime(env Env, limits *meter.Limits) {
	limits.IdleGap = b.Grant.ConsumptionTime
	if b.OutageLimit != 0 {
		return
	}

	left := b.timeLeft()
	switch {
	case left <= 0:
		limits.TimeLeft = deadlinePassed
	case b.Grant.ConsumptionTime == 0:
		limits.TimeLeft = min(left, cmp.Or(limits.TimeLeft, left))
	default:
		// The busy clock's reading depends on the gap, so that is set first.
		env.Meter.Set(b.Index, *limits)
		limits.BusyLimit = env.Meter.Read(b.Index).Busy + left
	}
}
