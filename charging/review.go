package charging

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// tinyGrantPause keeps a grant that is too small for any packet from becoming a storm of requests.
const tinyGrantPause = time.Second

// review decides whether the bucket has anything to report, and when the clock may change that.
func (b *bucket) review(env Env, reading meter.Reading) {
	if !b.programmed && b.GrantedAt == env.Step.Now {
		reading.Exhausted = false // that was under the grant before this one
	}
	if b.State == stateDormant && reading.Exhausted {
		b.State = stateAsking
		return
	}
	if b.InRequest {
		return
	}

	switch b.State {
	case stateBlocked:
		b.reviewBlocked(env.Step.Now)
	case stateGranted:
		b.reviewGranted(env, reading)
	}
}

// reviewBlocked asks again when the Validity-Time is over.
func (b *bucket) reviewBlocked(now mobile.Time) {
	if b.ReportDue != gy.NoReason {
		return
	}
	if b.expiresAt().Due(now) {
		b.ReportDue = gy.ValidityTime
		return
	}
	b.reviewAt(b.expiresAt())
}

// reviewGranted looks at the amounts, then at the Validity-Time, then at the Quota-Holding-Time.
// A report that is due already keeps its reason.
func (b *bucket) reviewGranted(env Env, reading meter.Reading) {
	now := env.Step.Now

	reason, recheckAt := b.checkAmounts(env, reading)
	b.reviewAt(recheckAt)
	spent := reason == gy.QuotaExhausted || reason == gy.PoolExhausted
	if spent && b.Grant.Final != nil {
		b.Grant.Validity = 0 // the answer to the final report says when to ask again
		b.stop(env, stateBlocked, gy.Final)
		return
	}
	if reason != gy.NoReason {
		b.ReportDue = cmp.Or(b.ReportDue, reason)
		return
	}

	if b.expiresAt().Due(now) {
		b.ReportDue = cmp.Or(b.ReportDue, gy.ValidityTime)
		return
	}
	b.reviewAt(b.expiresAt())

	if b.ReportDue != gy.NoReason || b.Grant.HoldingTime == 0 {
		return
	}
	idleFor := min(reading.Idle, now.Sub(b.GrantedAt))
	releaseAt := now.Add(b.Grant.HoldingTime - idleFor)
	if releaseAt <= now {
		b.stop(env, stateDormant, gy.QuotaHoldingTime)
		return
	}
	b.reviewAt(releaseAt)
}

// reviewAt asks for another review no later than an instant. Zero asks for nothing.
func (b *bucket) reviewAt(at mobile.Time) { b.nextReview = mobile.Earliest(b.nextReview, at) }

// checkAmounts says whether the grant is spent or at its threshold, and when the clock may change the answer.
func (b *bucket) checkAmounts(env Env, reading meter.Reading) (reason gy.Reason, recheckAt mobile.Time) {
	now := env.Step.Now

	if reading.Exhausted {
		pauseEndsAt := b.GrantedAt.Add(tinyGrantPause)
		if b.hasUsedVolume() || b.Grant.Final != nil || pauseEndsAt <= now {
			if b.Grant.InPool() {
				return gy.PoolExhausted, 0
			}
			return gy.QuotaExhausted, 0
		}
		recheckAt = pauseEndsAt
	}

	timeSpentAt := b.timeReachedAt(now, reading, 0)
	if b.hasReached(b.volumeLimit()) || timeSpentAt.Due(now) {
		return gy.QuotaExhausted, recheckAt
	}
	recheckAt = mobile.Earliest(recheckAt, timeSpentAt)

	volumeThreshold, timeThreshold := b.thresholds(env)
	timeThresholdAt := b.timeReachedAt(now, reading, timeThreshold)
	atPoolThreshold := b.PoolThreshold != 0 && b.Counted.Total() >= b.PoolThreshold
	if b.hasReached(volumeThreshold) || atPoolThreshold || timeThresholdAt.Due(now) {
		return gy.Threshold, recheckAt
	}
	return gy.NoReason, mobile.Earliest(recheckAt, timeThresholdAt)
}

// hasUsedVolume reports whether any traffic has counted against the grant.
func (b *bucket) hasUsedVolume() bool { return b.Counted.Volume != b.Base.Volume }

// hasReached reports whether traffic under the grant has reached a bound. A pool's member has no bounds of its own.
func (b *bucket) hasReached(bounds meter.Bounds) bool {
	if b.Grant.InPool() || !b.hasUsedVolume() {
		return false
	}
	// A direction that was granted nothing is not exhausted by traffic the other way.
	bounds.Up = max(bounds.Up, b.Base.Volume.Up+1)
	bounds.Down = max(bounds.Down, b.Base.Volume.Down+1)
	return bounds.ReachedBy(b.Counted.Volume)
}

// timeReachedAt returns the soonest that only so much of the time quota remains, or zero if there is no time quota.
func (b *bucket) timeReachedAt(now mobile.Time, reading meter.Reading, remaining time.Duration) mobile.Time {
	if !b.hasTimeQuota() {
		return 0
	}
	wait := b.timeLeft() - remaining
	clockStopped := b.Grant.ConsumptionTime != 0 && reading.Idle >= b.Grant.ConsumptionTime
	if clockStopped && wait >= time.Millisecond {
		wait = max(wait, time.Second) // no need to look often: the kernel enforces the limit
	}
	return now.Add(wait)
}

// thresholds returns the counters at which a report is due, and the time quota that then remains.
func (b *bucket) thresholds(env Env) (volume meter.Bounds, timeLeft time.Duration) {
	grant := &b.Grant
	if grant.Final != nil || b.NoThreshold {
		return b.volumeLimit(), 0
	}

	percent := int64(env.Config.Gateway.Charging.Threshold)
	volume = grant.Volume
	for _, amount := range [...]*mobile.Octets{&volume.Total, &volume.Up, &volume.Down} {
		if *amount < mobile.Unlimited {
			*amount -= mobile.Octets(threshold(int64(*amount), int64(grant.VolumeThreshold), percent))
		}
	}
	timeLeft = time.Duration(threshold(int64(grant.Time), int64(grant.TimeThreshold), percent))
	return volume.After(b.Base.Volume), timeLeft
}

// threshold returns how much of a grant remains when a report is due: what the OCS says, or else a percentage.
// One from the OCS that is not below the grant would be reached at once, again and again, so it is not used.
func threshold(granted, fromOCS, percent int64) int64 {
	if fromOCS == 0 || fromOCS >= granted {
		return granted / 100 * percent
	}
	return fromOCS
}
