package ebpf

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

// The slow path's twin of debit.h and police.h. It shares their counters, so it keeps to their protocol.

const burst = uint64(100 * time.Millisecond)

func (s Session) police(f *xdp.XFilter, direction int, size, now uint64) bool {
	aggregate, cost := &s.raw.PaidUntil[direction], atomic.LoadUint32(&s.raw.Cost[direction])
	if f.Policers[1] != none {
		aggregate, cost = &s.more.Policers[f.Policers[1]][direction], f.Costs[1][direction]
	}
	hasRoom := func(paidUntil *uint64, cost uint32) bool {
		return cost == 0 || atomic.LoadUint64(paidUntil) <= now+burst
	}
	occupy := func(paidUntil *uint64, cost uint32) {
		if before := atomic.LoadUint64(paidUntil); before < now {
			atomic.CompareAndSwapUint64(paidUntil, before, now)
		}
		atomic.AddUint64(paidUntil, uint64(cost)*size>>xdp.XLayoutCOST_BITS)
	}
	if !hasRoom(aggregate, cost) {
		return false
	}
	if ruleCost := f.Costs[0][direction]; ruleCost != 0 {
		rule := &s.more.Policers[f.Policers[0]][direction]
		if !hasRoom(rule, ruleCost) {
			return false
		}
		occupy(rule, ruleCost)
	}
	occupy(aggregate, cost)
	return true
}

// wake tells the owner once for each serial. If the queue is full, the next packet tries again.
func (s Session) wake(signalled *uint32, serial uint32) {
	if before := atomic.LoadUint32(signalled); before != serial && atomic.CompareAndSwapUint32(signalled, before, serial) {
		select {
		case s.plane.slow.wakeups <- s.Owner():
		default:
			if !s.plane.inMemory {
				atomic.StoreUint32(signalled, before)
			}
		}
	}
}

// addWithin adds to a counter unless that would pass a limit.
func addWithin(counter *uint64, amount uint64, limit *uint64) bool {
	for {
		if before := atomic.LoadUint64(counter); before+amount > atomic.LoadUint64(limit) {
			return false
		} else if atomic.CompareAndSwapUint64(counter, before, before+amount) {
			return true
		}
	}
}

func (s Session) debit(index meter.Bucket, direction int, size, now uint64) bool {
	b := s.bucket(index)
	serial, thisTick := atomic.LoadUint32(&b.Serial), uint32(now>>xdp.XLayoutTICK_BITS)|1
	switch {
	case !addWithin(&b.Reserved, size, &b.Limit):
		s.wake(&b.Starved, serial)
		return false
	case xdp.XMode(atomic.LoadUint32(&b.Mode))&xdp.XModeHAS_TERMS == 0:
		atomic.StoreUint64(&b.Activity, atomic.LoadUint64(&b.Activity)&^math.MaxUint32|uint64(thisTick))
		atomic.AddUint64(&b.Octets[direction], size)
	case !s.countOnTerms(index, direction, size, now, thisTick):
		atomic.AddUint64(&b.Reserved, -size)
		s.wake(&b.Starved, serial)
		return false
	case atomic.LoadUint64(&b.Octets[direction]) >= atomic.LoadUint64(&s.more.Terms[index].WarnAt[direction]):
		s.wake(&b.Warned, serial)
	}
	if uint64(loadVolume(&b.Octets).Total()) >= atomic.LoadUint64(&b.WarnAt) {
		s.wake(&b.Warned, serial)
	}
	return true
}

func (s Session) countOnTerms(index meter.Bucket, direction int, size, now uint64, thisTick uint32) bool {
	b, t := s.bucket(index), &s.more.Terms[index]
	activity, price := atomic.LoadUint64(&b.Activity), size*uint64(atomic.LoadUint32(&t.Weight))
	busy := uint32(activity >> 32)
	if gap := int32(thisTick - uint32(activity)); uint32(activity) != 0 && gap > 0 {
		busy += min(uint32(gap), atomic.LoadUint32(&t.IdleGap))
	}
	pool := &xdp.XCreditPool{Limit: math.MaxUint64}
	if number := atomic.LoadUint32(&t.Pool); number != 0 {
		pool = &s.more.Pools[number-1]
	}
	if now >= atomic.LoadUint64(&t.Deadline) || busy >= atomic.LoadUint32(&t.BusyLimit) || !addWithin(&pool.Reserved, price, &pool.Limit) {
		return false
	}
	if !addWithin(&b.Octets[direction], size, &t.Limit[direction]) {
		atomic.AddUint64(&pool.Reserved, -price)
		return false
	}
	atomic.StoreUint64(&b.Activity, uint64(busy)<<32|uint64(thisTick))
	return true
}

func (s Session) countMonitored(set uint8, direction int, size uint64) {
	for ; set != 0; set &= set - 1 {
		m := &s.more.Monitors[bits.TrailingZeros8(set)]
		serial := atomic.LoadUint32(&m.Serial)
		if atomic.AddUint64(&m.Octets[direction], size) >= atomic.LoadUint64(&m.WarnAt[direction]) || uint64(loadVolume(&m.Octets).Total()) >= atomic.LoadUint64(&m.WarnAtTotal) {
			s.wake(&m.Warned, serial)
		}
	}
}
