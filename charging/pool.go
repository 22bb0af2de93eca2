package charging

// Credit pools (RFC 8506, 5.1.2). The grants of a pool's members add up to one amount of credit, on which each member
// draws at the price of its multiplier.

import (
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	// cheapestWeight is what an octet of the cheapest member costs. A pool is counted in whole units, and most ratios
	// of prices divide this number exactly.
	cheapestWeight = 720720

	// These keep the weighted sums within 64 bits.
	maxPooledGrant   = 1 << 36
	maxWeightedGrant = 1 << 60
)

// poolShare is a bucket's place in one of the meter's pools.
type poolShare struct {
	pool      uint8
	weight    uint32
	threshold mobile.Octets // the bucket's total at which a report is due
}

func (b *bucket) drawsOnPool() bool {
	return b.State == stateGranted && b.Grant.InPool() && b.OutageLimit == 0
}

// sharesPoolWith reports whether two grants name the same pool. A pool's identifier holds within one Gy session.
func (b *bucket) sharesPoolWith(other *bucket) bool {
	if !b.Grant.InPool() || !other.Grant.InPool() {
		return false
	}
	return b.Grant.Pool == other.Grant.Pool && b.ID.BearerClass == other.ID.BearerClass
}

// reportCommandGrantTogether makes a request for quota a report on every share of a grant at the command level.
// The OCS knows of only one such grant, which its answer replaces.
func (s *Session) reportCommandGrantTogether(g *gySession) {
	for _, b := range s.buckets {
		holdsShare := g.charges(b) && b.State == stateGranted && b.Grant.CommandLevel
		if holdsShare && b.ReportDue == gy.NoReason && s.wantsQuota(g) {
			b.ReportDue = gy.OtherQuotaType
		}
	}
}

// reportPoolsTogether makes a report on one member of a pool a report on all.
// Otherwise what one has spent of the others' share would be granted again.
func (s *Session) reportPoolsTogether(env Env) {
	for _, b := range s.buckets {
		if b.ReportDue == gy.NoReason {
			continue
		}
		spentFinalOctets := b.State == stateBlocked && b.ReportDue == gy.Final && b.Grant.Time == 0
		reason := gy.OtherQuotaType
		if b.ReportDue == gy.PoolExhausted || b.ReportDue == gy.Threshold {
			reason = b.ReportDue
		}
		for _, other := range s.buckets {
			switch {
			case !other.drawsOnPool() || !b.sharesPoolWith(other):
			case spentFinalOctets && other.Grant.Final != nil:
				other.endFinalUnits(env)
			case other.ReportDue == gy.NoReason:
				other.ReportDue = reason
			}
		}
	}
}

// programPools sets the limits of every pool, if a member of any has changed.
func (s *Session) programPools(env Env) {
	if !slices.ContainsFunc(s.buckets, func(b *bucket) bool { return b.drawsOnPool() && !b.programmed }) {
		return
	}

	remaining := slices.DeleteFunc(slices.Clone(s.buckets), func(b *bucket) bool { return !b.drawsOnPool() })
	for _, b := range remaining {
		env.Meter.Seal(b.Index) // so that the pool's counter and its members' agree
		b.sync(env)
	}

	for pool := uint8(1); len(remaining) > 0; pool++ {
		first := remaining[0]
		members := slices.DeleteFunc(slices.Clone(remaining), func(b *bucket) bool { return !b.sharesPoolWith(first) })
		remaining = slices.DeleteFunc(remaining, first.sharesPoolWith)

		weights, ok := weigh(members)
		if ok && pool <= meter.Pools {
			programPool(env, pool, members, weights)
			continue
		}
		// Members that the meter cannot weigh, or has no pool for, keep to their own grants.
		for _, b := range members {
			b.Grant.Multiplier = 0
			b.programmed = false
		}
	}
}

// weigh returns what an octet of each member costs the pool, unless the numbers would overflow.
func weigh(members []*bucket) (weights [meter.Buckets]uint64, ok bool) {
	cheapest := members[0].Grant.Multiplier
	for _, b := range members {
		cheapest = min(cheapest, b.Grant.Multiplier)
	}

	for i, b := range members {
		weight := math.Round(b.Grant.Multiplier / cheapest * cheapestWeight)
		granted := b.Grant.Volume.Total
		if weight > math.MaxUint32 || granted > maxPooledGrant || weight*float64(granted) > maxWeightedGrant {
			return weights, false
		}
		weights[i] = uint64(weight)
	}
	return weights, true
}

func programPool(env Env, pool uint8, members []*bucket, weights [meter.Buckets]uint64) {
	var credit, spent uint64
	for i, b := range members {
		credit += weights[i] * uint64(b.Grant.Volume.Total)
		spent += weights[i] * uint64(b.Counted.Less(b.Base).Total())
	}
	left := credit - min(credit, spent)
	env.Meter.SetPool(pool, env.Meter.PoolSpent(pool)+left)

	percent := uint64(env.Config.Gateway.Charging.Threshold)
	for i, b := range members {
		share := poolShare{pool: pool, weight: uint32(weights[i]), threshold: mobile.Unlimited}
		if percent != 0 && b.Grant.Final == nil && !b.NoThreshold {
			// The meter warns of buckets, not of pools: this is where the member alone would reach the threshold.
			untilThreshold := left / 100 * (100 - percent) / weights[i]
			share.threshold = b.Counted.Total() + 1 + mobile.Octets(untilThreshold)
		}
		b.program(env, &share)
	}
}
