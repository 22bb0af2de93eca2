package charging

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	// uselessGrantPause keeps a grant that is empty, or too small for any packet, from becoming a storm of requests.
	uselessGrantPause = time.Second
	// A pause that grows has doubled at most maxDoublings times, and ends at maxPause.
	maxDoublings = 6
	maxPause     = time.Minute

	// clockTolerance is how far the meter's clocks can be from the session's.
	clockTolerance = 5 * time.Millisecond
)

// growingPause returns the pause that follows some others in a row.
func growingPause(first time.Duration, earlier uint8) time.Duration {
	return min(first<<min(earlier, maxDoublings), maxPause)
}

// review decides whether the bucket has anything to report, and when the clock may change that.
func (b *bucket) review(env Env, reading meter.Reading) {
	if !b.programmed && b.GrantedAt == env.Step.Now {
		reading.Exhausted = false // that was under the grant before this one
	}
	if b.grantEndsAt().Due(env.Step.Now) {
		b.switchQuota(env)
		reading.Exhausted = false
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
		b.reviewBlocked(env.Step.Now, reading)
	case stateGranted:
		b.reviewGranted(env, reading)
	}
}

// reviewBlocked asks again when the Validity-Time is over, or a tariff with credit begins. After the time that the
// OCS's profile gives, it also asks once a packet has been refused.
func (b *bucket) reviewBlocked(now mobile.Time, reading meter.Reading) {
	if b.asksAgain() {
		return
	}

	askAt := mobile.Earliest(b.expiresAt(), b.creditReturnsAt())
	if askAt.Due(now) {
		b.ReportDue = gy.ValidityTime
		return
	}
	b.reviewAt(askAt)

	if b.Grant.RetryAfter == 0 {
		return
	}
	retryAt := b.GrantedAt.Add(b.Grant.RetryAfter)
	switch {
	case !retryAt.Due(now):
		b.reviewAt(retryAt)
	case reading.Exhausted:
		b.ReportDue = gy.QuotaExhausted
	}
}

// endFinalUnits blocks a bucket whose last grant is spent.
func (b *bucket) endFinalUnits(env Env) {
	b.Grant.Validity = 0 // the answer to the final report says when to ask again
	b.GrantedAt = env.Step.Now
	b.stop(env, stateBlocked, gy.Final)
}

// reviewGranted looks at the amounts, then at the Validity-Time, then at the Quota-Holding-Time.
// A report that is due already keeps its reason.
func (b *bucket) reviewGranted(env Env, reading meter.Reading) {
	now := env.Step.Now

	reason, recheckAt := b.checkAmounts(env, reading)
	b.reviewAt(recheckAt)
	spent := reason == gy.QuotaExhausted || reason == gy.PoolExhausted
	if spent && b.Grant.Final != nil {
		b.endFinalUnits(env)
		return
	}
	if reason != gy.NoReason {
		wasUseless := reading.Exhausted && !b.hasUsefulGrant()
		if spent && wasUseless && b.ReportDue == gy.NoReason {
			b.UselessGrants = min(b.UselessGrants+1, maxDoublings)
		}
		b.completeSecond(env)
		b.ReportDue = cmp.Or(b.ReportDue, reason)
		return
	}

	if b.expiresAt().Due(now) {
		b.ReportDue = cmp.Or(b.ReportDue, gy.ValidityTime)
		return
	}
	b.reviewAt(b.expiresAt())

	if b.ReportDue != gy.NoReason || b.Grant.HoldingTime == 0 || reading.Exhausted {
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
		pauseEndsAt := b.GrantedAt.Add(b.pauseWhenExhausted())
		if pauseEndsAt <= now {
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

// pauseWhenExhausted returns how long after the grant a refused packet may cause a request.
func (b *bucket) pauseWhenExhausted() time.Duration {
	firstToFallShort := b.hasUsedVolume() && b.UselessGrants == 0
	if b.Grant.Final != nil || b.hasUsefulGrant() || firstToFallShort {
		return 0
	}
	return growingPause(uselessGrantPause, b.UselessGrants)
}

// hasUsefulGrant reports whether traffic has passed on the grant, and is not being refused for its direction alone.
func (b *bucket) hasUsefulGrant() bool {
	bothDirections := b.Grant.Volume.Up != 0 && b.Grant.Volume.Down != 0
	drawsOnOthers := b.Grant.InPool() && b.Grant.IsEmpty()
	servesBoth := bothDirections || drawsOnOthers
	return b.hasUsedVolume() && (servesBoth || b.hasReached(b.volumeLimit()))
}

// completeSecond counts the instant that may be missing from the time at which a report is due. Without it the report
// would lack its last second, and the next grant would be used up as soon as it came.
func (b *bucket) completeSecond(env Env) {
	if !b.hasTimeQuota() {
		return
	}
	_, atThreshold := b.thresholds(env)
	for _, remaining := range [...]time.Duration{atThreshold, 0} {
		if missing := b.timeLeft() - remaining; missing > 0 && missing <= clockTolerance {
			b.Counted.Time += missing
		}
	}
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

// thresholds returns the counters at which a report is due, and the time quota that then remains. That is in whole
// seconds, as CC-Time is, so that each report which time makes due has at least one.
func (b *bucket) thresholds(env Env) (volume meter.Bounds, timeLeft time.Duration) {
	grant := &b.Grant
	if grant.Final != nil {
		return b.volumeLimit(), 0
	}

	percent := int64(env.Config.Gateway.Charging.Threshold)
	volume = grant.Volume
	for _, amount := range [...]*mobile.Octets{&volume.Total, &volume.Up, &volume.Down} {
		if *amount < mobile.Unlimited && !b.NoThreshold {
			*amount -= mobile.Octets(threshold(int64(*amount), int64(grant.VolumeThreshold), percent))
		}
	}
	if !b.NoTimeThreshold {
		timeLeft = time.Duration(threshold(int64(grant.Time), int64(grant.TimeThreshold), percent))
	}
	return volume.After(b.Base.Volume), timeLeft.Truncate(time.Second)
}

// threshold returns how much of a grant remains when a report is due: what the OCS says, or else a percentage.
// One from the OCS that is not below the grant would be reached at once, again and again, so it is not used.
func threshold(granted, fromOCS, percent int64) int64 {
	if fromOCS == 0 || fromOCS >= granted {
		return granted / 100 * percent
	}
	return fromOCS
}
