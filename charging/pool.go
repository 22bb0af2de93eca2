package charging

import (
	"cmp"
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// A pool is counted in whole units. The cheapest member's octet weighs
// lightestWeight of them, a number that most ratios of prices divide exactly.
const (
	lightestWeight = 720720
	maxPooledGrant = 1 << 36 // keeps weighted sums within 64 bits
	maxPoolCredit  = 1 << 60
)

type poolShare struct {
	pool   uint8
	weight uint32
	warnAt mobile.Octets
}

func (v *service) pooled() bool {
	return v.State == granted && v.Grant.Multiplier != 0 && v.Overdraft == 0
}

func (v *service) pooledWith(other *service) bool {
	return v.Grant.Multiplier != 0 && other.Grant.Multiplier != 0 && v.Grant.Pool == other.Grant.Pool && v.ID.Leg == other.ID.Leg
}

// reportPoolsTogether makes a report on one member of a pool a report on all.
// Otherwise what one has spent of the others' share would be granted again.
func (s *Session) reportPoolsTogether() {
	for _, v := range s.Services {
		for _, other := range s.Services {
			if v.Due != 0 && other.Due == 0 && other.pooled() && v.pooledWith(other) {
				other.Due = gy.OtherQuotaType
				if v.Due == gy.PoolExhausted || v.Due == gy.Threshold {
					other.Due = v.Due
				}
			}
		}
	}
}

// programPools sets the limits of every pool (RFC 8506, 5.1.2) if one of any has changed.
// A member that the meter has no pool for, or cannot weigh, keeps to its own grant.
func (s *Session) programPools(env Env) {
	if !slices.ContainsFunc(s.Services, func(v *service) bool { return v.pooled() && !v.programmed }) {
		return
	}
	waiting := slices.DeleteFunc(slices.Clone(s.Services), func(v *service) bool { return !v.pooled() })
	for _, v := range waiting {
		env.Meter.Seal(v.Bucket) // so that the pool's counter and its members' agree
		v.sync(env)
	}
	for pool := uint8(1); len(waiting) > 0; pool++ {
		first := waiting[0]
		members := slices.DeleteFunc(slices.Clone(waiting), func(v *service) bool { return !v.pooledWith(first) })
		waiting = slices.DeleteFunc(waiting, first.pooledWith)
		if pool > meter.Pools || !programPool(env, pool, members) {
			for _, v := range members {
				v.Grant.Multiplier, v.programmed = 0, false
			}
		}
	}
}

func programPool(env Env, pool uint8, members []*service) bool {
	cheapest := slices.MinFunc(members, func(a, b *service) int { return cmp.Compare(a.Grant.Multiplier, b.Grant.Multiplier) }).Grant.Multiplier
	weights := make([]uint64, len(members))
	var credit, spent uint64
	for i, v := range members {
		weight := math.Round(v.Grant.Multiplier / cheapest * lightestWeight)
		if weight > math.MaxUint32 || v.Grant.Volume.Total > maxPooledGrant || weight*float64(v.Grant.Volume.Total) > maxPoolCredit {
			return false
		}
		weights[i] = uint64(weight)
		credit += weights[i] * uint64(v.Grant.Volume.Total)
		spent += weights[i] * uint64(v.Counted.Less(v.Base).Total())
	}
	left := credit - min(credit, spent)
	env.Meter.SetPool(pool, env.Meter.PoolSpent(pool)+left)
	for i, v := range members {
		share := poolShare{pool, uint32(weights[i]), mobile.Unlimited}
		if percent := uint64(env.Config.Gateway.Charging.Threshold); percent != 0 && v.Grant.Final == nil && !v.Warned {
			share.warnAt = v.Counted.Total() + 1 + mobile.Octets(left/100*(100-percent)/weights[i])
		}
		v.program(env, &share)
	}
	return true
}
