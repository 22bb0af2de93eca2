package proxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// amounts is a quantity in each dimension that a grant can limit.
type amounts [4]int64

const (
	total = iota
	uplink
	downlink
	seconds

	unlimited = int64(mobile.Unlimited)
)

// amountsOf converts usage. Octets without a direction count against both.
func amountsOf(u gy.Usage) amounts {
	return amounts{int64(u.Total()), int64(u.Volume.Up + u.Undirected), int64(u.Volume.Down + u.Undirected), int64(u.Time / time.Second)}
}

func amountsGranted(g *gy.Grant) amounts {
	return amounts{int64(g.Volume.Total), int64(g.Volume.Up), int64(g.Volume.Down), cmp.Or(int64(g.Time/time.Second), unlimited)}
}

func (a amounts) plus(b amounts) amounts {
	for d := range a {
		a[d] = min(a[d]+b[d], 2*unlimited)
	}
	return a
}

func (a amounts) less(b amounts) amounts {
	for d := range a {
		a[d] -= b[d]
	}
	return a
}

func (a amounts) positive() amounts {
	for d := range a {
		a[d] = max(a[d], 0)
	}
	return a
}

// holder is a leg and its hold on one quota.
type holder struct {
	leg *leg
	*hold
}

type holders []holder

func holdersOf(legs []*leg, key gy.Key) (all holders) {
	for _, l := range legs {
		if held := l.hold(key); held != nil {
			all = append(all, holder{l, held})
		}
	}
	return all
}

func (all holders) where(wanted func(*hold) bool) holders {
	return slices.DeleteFunc(slices.Clone(all), func(h holder) bool { return !wanted(h.hold) })
}

func isWaiting(h *hold) bool { return h.Waiting }
func hasSlice(h *hold) bool  { return !h.Waiting && h.Out != amounts{} }

func (all holders) wantQuota() bool { return len(all.where(isWaiting))+len(all.where(hasSlice)) > 0 }

func (all holders) out() (sum amounts) {
	for _, h := range all {
		sum = sum.plus(h.Out)
	}
	return sum
}

// requested adds up what the waiting legs ask for, and what the others still
// hold, which the answer has to cover too. It is zero if no leg names an amount.
func (all holders) requested(slice mobile.Octets) (sum mobile.Octets) {
	if len(all.where(func(h *hold) bool { return h.Waiting && h.Requested != 0 })) == 0 {
		return 0
	}
	for _, h := range all.where(isWaiting) {
		sum += cmp.Or(h.Requested, slice)
	}
	return min(sum+mobile.Octets(all.where(hasSlice).out()[total]), mobile.Unlimited)
}
