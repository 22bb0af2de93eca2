package slowpath

import (
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/table"
)

// This file shares its policers with c/police.h, so it keeps to the same protocol.

const burst = uint64(100 * time.Millisecond)

// policer is one direction of a bit rate.
type policer struct {
	paidUntil *uint64 // the time until which its past packets would occupy a line of that rate
	cost      uint32  // the time that an octet takes; zero for no limit
}

func (p policer) conforms(now uint64) bool {
	return p.cost == 0 || atomic.LoadUint64(p.paidUntil) <= now+burst
}

func (p policer) consume(size, now uint64) {
	if before := atomic.LoadUint64(p.paidUntil); before < now {
		atomic.CompareAndSwapUint64(p.paidUntil, before, now)
	}
	atomic.AddUint64(p.paidUntil, uint64(p.cost)*size>>bindings.CostBits)
}

// aggregatePolicer returns the APN-AMBR's policer, or a GBR bearer's own (TS 23.401, 4.7.3).
func aggregatePolicer(session table.Entry, filter *bindings.Filter, direction bindings.Direction) policer {
	index := filter.Policers[bindings.OfBearer]
	if index == bindings.None {
		return policer{
			paidUntil: &session.Session.PaidUntil[direction],
			cost:      atomic.LoadUint32(&session.Session.Cost[direction]),
		}
	}
	return policer{
		paidUntil: &session.Details.Policers[index][direction],
		cost:      filter.Costs[bindings.OfBearer][direction],
	}
}

// police reports whether a packet is within its rates, and if so counts it against them.
func police(session table.Entry, filter *bindings.Filter, direction bindings.Direction, size, now uint64) bool {
	aggregate := aggregatePolicer(session, filter, direction)
	if !aggregate.conforms(now) {
		return false
	}

	if cost := filter.Costs[bindings.OfRule][direction]; cost != 0 {
		index := filter.Policers[bindings.OfRule]
		rule := policer{paidUntil: &session.Details.Policers[index][direction], cost: cost}
		if !rule.conforms(now) {
			return false
		}
		rule.consume(size, now)
	}
	aggregate.consume(size, now)
	return true
}
