package charging

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// futilePause keeps a grant that is too small for any packet from becoming a storm of requests.
const futilePause = time.Second

// warnings returns the counters at which a report is due, and the time that is then left.
func (v *service) warnings(env Env) (volume meter.Bounds, timeLeft time.Duration) {
	g, percent := &v.Grant, int64(env.Config.Gateway.Charging.Threshold)
	if g.Final != nil || v.Warned {
		return g.Volume.After(v.Base.Volume), 0
	}
	// A threshold that is not below the grant would be reached at once, again and again.
	early := func(amount, threshold int64) int64 {
		if threshold == 0 || threshold >= amount {
			return amount / 100 * percent
		}
		return threshold
	}
	volume = g.Volume
	for _, amount := range [...]*mobile.Octets{&volume.Total, &volume.Up, &volume.Down} {
		if *amount < mobile.Unlimited {
			*amount -= mobile.Octets(early(int64(*amount), int64(g.VolumeThreshold)))
		}
	}
	return volume.After(v.Base.Volume), time.Duration(early(int64(g.Time), int64(g.TimeThreshold)))
}

// by reports whether an instant has come, and otherwise asks for another review then.
func (v *service) by(env Env, at mobile.Time) bool {
	if at > env.Step.Now {
		v.nextReview = mobile.Earliest(v.nextReview, at)
	}
	return at <= env.Step.Now
}

// review decides whether the bucket has anything to report.
func (v *service) review(env Env, reading meter.Reading) {
	expired := func() bool { return v.Grant.Validity != 0 && v.by(env, v.GrantedAt.Add(v.Grant.Validity)) }
	if !v.programmed && v.GrantedAt == env.Step.Now {
		reading.Exhausted = false // that was under the grant before this one
	}
	switch {
	case v.State == dormant && reading.Exhausted:
		v.State = asking
	case v.Asked:
	case v.State == blocked && v.Due == 0 && expired():
		v.Due = gy.ValidityTime
	case v.State == granted:
		if reason := v.spent(env, reading); reason != 0 && reason != gy.Threshold && v.Grant.Final != nil {
			v.Grant.Validity = 0
			v.stop(env, blocked, gy.FinalReport)
		} else if reason != 0 || expired() {
			v.Due = cmp.Or(v.Due, reason, gy.ValidityTime)
		} else if v.Due == 0 && v.idle(env, reading) {
			v.stop(env, dormant, gy.HoldingTime)
		}
	}
}

// spent says whether the grant is used up, or nearly.
func (v *service) spent(env Env, reading meter.Reading) gy.Reason {
	g := &v.Grant
	elapsed := func(left time.Duration) bool {
		if left >= time.Millisecond && g.Consumption != 0 && reading.Idle >= g.Consumption {
			left = max(left, time.Second) // the clock stands still, and the kernel enforces the limit
		}
		return v.timed() && v.by(env, env.Step.Now.Add(left))
	}
	warnAt, warnLeft := v.warnings(env)
	used := v.Counted.Volume != v.Base.Volume
	// A direction that was granted nothing is not exhausted by traffic the other way.
	reached := func(b meter.Bounds) bool {
		return g.Multiplier == 0 && used && meter.Bounds{Total: b.Total, Up: max(b.Up, v.Base.Volume.Up+1), Down: max(b.Down, v.Base.Volume.Down+1)}.ReachedBy(v.Counted.Volume)
	}
	switch {
	case reading.Exhausted && (used || g.Final != nil || v.by(env, v.GrantedAt.Add(futilePause))):
		if g.Multiplier != 0 {
			return gy.PoolExhausted
		}
		return gy.Exhausted
	case reached(g.Volume.After(v.Base.Volume)), elapsed(v.timeLeft()):
		return gy.Exhausted
	case reached(warnAt), v.PoolWarning != 0 && v.Counted.Total() >= v.PoolWarning, elapsed(v.timeLeft() - warnLeft):
		return gy.Threshold
	}
	return 0
}

func (v *service) idle(env Env, reading meter.Reading) bool {
	quiet := min(reading.Idle, env.Step.Now.Sub(v.GrantedAt))
	return v.Grant.Holding != 0 && v.by(env, env.Step.Now.Add(v.Grant.Holding-quiet))
}

// program sets the bucket's limits. Share is its place in a credit pool, if it has one.
func (v *service) program(env Env, share *poolShare) {
	limits := meter.Limits{Serial: nextSerial(env.Meter.Read(v.Bucket)), Warn: meter.Unbounded, Refusal: refusal(v.State, v.Grant.Final)}
	v.PoolWarning = 0
	switch {
	case v.State == free:
		limits.Stop = meter.Unbounded
	case v.Overdraft != 0:
		limits.Stop, limits.Refusal = meter.Unbounded, meter.Drop
		limits.Stop.Total = v.Overdraft
	case share != nil:
		limits.Stop, limits.Pool, limits.Weight = meter.Unbounded, share.pool, share.weight
		limits.Warn.Total, v.PoolWarning = share.warnAt, share.warnAt
	case v.State == granted:
		limits.Stop = v.Grant.Volume.After(v.Base.Volume)
		limits.Warn, _ = v.warnings(env)
	}
	if v.RecordAt != 0 {
		// A warning that has been given must not use up the one wake-up that these limits have.
		if limits.Warn.ReachedBy(v.Counted.Volume) {
			limits.Warn = meter.Unbounded
		}
		limits.Warn.Total = min(limits.Warn.Total, v.RecordAt)
	}
	if v.timed() {
		v.limitTime(env, &limits)
	}
	env.Meter.Set(v.Bucket, limits)
	if v.programmed = true; limits.IdleGap != 0 {
		v.Busy = env.Meter.Read(v.Bucket).Busy
	}
}

func (v *service) limitTime(env Env, limits *meter.Limits) {
	limits.IdleGap = v.Grant.Consumption
	switch left := v.timeLeft(); {
	case v.Overdraft != 0:
	case left <= 0:
		limits.TimeLeft = -1
	case v.Grant.Consumption == 0:
		limits.TimeLeft = left
	default:
		// The busy clock's reading depends on the gap, so that is set first.
		env.Meter.Set(v.Bucket, *limits)
		limits.BusyLimit = env.Meter.Read(v.Bucket).Busy + left
	}
}
