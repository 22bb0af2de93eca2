package proxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	// collectTime is how long recalled legs have to report.
	collectTime = time.Second
	// shortRetry is when a leg is told to ask again if its siblings hold all that there is.
	shortRetry = 5 * time.Second
	// A request is served if at least this fraction of it is at hand: at once, or after a recall.
	enoughAtOnce, enoughAfterRecall = 2, 16
)

// quota is what home has granted for one key. As in the gateway, amounts are
// cumulative: home's grant covers all that is used after the report that asked for it.
type quota struct {
	Key          gy.Key      `cbor:"1,keyasint,omitzero"`
	Grant        gy.Grant    `cbor:"2,keyasint,omitzero"`
	Held         bool        `cbor:"3,keyasint,omitzero"` // home's grant stands
	Expires      mobile.Time `cbor:"4,keyasint,omitzero"`
	Sent         amounts     `cbor:"5,keyasint,omitzero"` // what had been taken in when home was last asked
	Taken        amounts     `cbor:"6,keyasint,omitzero"`
	Unsent       gy.Split    `cbor:"7,keyasint,omitzero"`
	Timed        bool        `cbor:"8,keyasint,omitzero"`
	Due          gy.Reason   `cbor:"9,keyasint,omitzero"` // why home is to be told at once
	Fired        gy.Triggers `cbor:"10,keyasint,omitzero"`
	Released     gy.Reason   `cbor:"11,keyasint,omitzero"` // why the last slice was given back
	Asked        bool        `cbor:"12,keyasint,omitzero"` // it is in the pending request
	Wanted       bool        `cbor:"13,keyasint,omitzero"` // which asks for more
	Fresh        bool        `cbor:"14,keyasint,omitzero"` // home has answered since the waiting legs began to wait
	Collected    bool        `cbor:"15,keyasint,omitzero"` // and their siblings have been recalled
	CollectUntil mobile.Time `cbor:"16,keyasint,omitzero"`
	Finished     bool        `cbor:"17,keyasint,omitzero"` // the last of a final grant has been handed out
}

func (h *home) quota(key gy.Key) *quota {
	if i := slices.IndexFunc(h.Quotas, func(q *quota) bool { return q.Key == key }); i >= 0 {
		return h.Quotas[i]
	}
	h.Quotas = append(h.Quotas, &quota{Key: key})
	return h.Quotas[len(h.Quotas)-1]
}

// limits yields the dimensions that home has limited to something.
func (q *quota) limits(yield func(dimension int) bool) {
	for d, granted := range amountsGranted(&q.Grant) {
		if granted != 0 && granted < unlimited && !yield(d) {
			return
		}
	}
}

// spare is what is neither used nor in a slice. It is negative if home has granted less than was out.
func (q *quota) spare(all holders) amounts {
	return q.Sent.plus(amountsGranted(&q.Grant)).less(q.Taken).less(all.out())
}

// accept takes home's answer, and recalls the slices that it makes untrue.
func (q *quota) accept(now mobile.Time, grant gy.Grant, all holders) {
	if q.Expires = 0; grant.Validity != 0 {
		q.Expires = now.Add(grant.Validity)
	}
	if !q.Wanted {
		return
	}
	old := q.Grant
	if !grant.SetsTriggers {
		grant.Triggers, grant.SetsTriggers = old.Triggers, old.SetsTriggers
	}
	q.Grant, q.Held, q.Fresh, q.Finished = grant, grant.Result.IsSuccess() && !grant.Empty(), true, false
	changed := !q.Held || !slices.Equal(old.Triggers, grant.Triggers) || grant.TariffChange != 0 && old.TariffChange != grant.TariffChange
	for d := range q.limits {
		changed = changed || q.spare(all)[d] < 0 || amountsGranted(&old)[d] == unlimited
	}
	for _, h := range all.where(hasSlice) {
		if changed || q.Expires != 0 && (h.Expires == 0 || h.Expires > q.Expires.Add(time.Second)) {
			h.Stale = true
			h.leg.recall(h.hold)
		}
	}
}

// collect recalls some of the slices, and has the division wait for their reports.
func (q *quota) collect(now mobile.Time, all holders, wanted func(*hold) bool) {
	for _, h := range all.where(wanted) {
		if !h.Waiting {
			h.leg.recall(h.hold)
			q.CollectUntil = now.Add(collectTime)
		}
	}
}

// divide serves the legs that wait for a quota, if it can. Otherwise it says whether home is to be asked, and why.
func (v visit) divide(q *quota, all holders) (reason gy.Reason, ask bool, wake mobile.Time) {
	now, waiting := v.Step.Now, all.where(isWaiting)
	if q.CollectUntil > now && len(all.where(func(h *hold) bool { return h.Recalled })) > 0 {
		return 0, false, q.CollectUntil
	}
	q.CollectUntil = 0
	switch stale := len(waiting.where(func(h *hold) bool { return h.Stale })) == len(waiting); {
	case q.Asked:
		return 0, false, 0
	case q.Due != 0 && (q.Held || all.wantQuota()):
		return q.Due, true, 0
	case len(waiting) == 0:
		return v.rest(q, all)
	case !q.Held && (q.Fresh || stale):
		for _, h := range waiting {
			h.Out, h.Waiting, h.Stale, h.Answer = amounts{}, false, false, new(q.Grant)
		}
		q.Fresh, q.Collected = false, false
		return v.rest(q, all)
	case !q.Held:
		return gy.Exhausted, true, 0
	case q.Expires.Due(now) && !q.Fresh:
		return gy.ValidityTime, true, 0
	case v.enough(q, all, enoughAtOnce), q.Collected && v.enough(q, all, enoughAfterRecall):
	case !q.Collected && len(all.where(hasSlice)) > 0:
		q.Collected = true
		q.collect(now, all, hasSlice)
		return 0, false, q.CollectUntil
	case !q.Fresh && q.Grant.Final == nil:
		return gy.Exhausted, true, 0
	}
	v.slice(q, all)
	return v.rest(q, all)
}

// rest decides what becomes of a quota that no leg is waiting for.
func (v visit) rest(q *quota, all holders) (reason gy.Reason, ask bool, wake mobile.Time) {
	expired := q.Expires.Due(v.Step.Now)
	q.Due, q.Fresh, q.Collected = 0, false, false
	switch {
	case all.wantQuota(): // the legs' own validity times will bring them back
		return 0, false, 0
	case q.Held && q.Grant.Holding != 0 && q.Released == gy.HoldingTime:
		return gy.HoldingTime, true, 0
	case q.Held && (expired || q.Grant.Final != nil && q.Finished), !q.Held && q.Unsent != gy.Split{}:
		return gy.FinalReport, true, 0
	case expired: // home said when to ask again
		q.Expires = 0
		for _, h := range all {
			h.leg.recall(h.hold)
		}
	}
	return 0, false, q.Expires
}

// want is the most that a leg gets at a time.
func (v visit) want(h holder) amounts {
	settings := v.Config().ProxyOCS
	octets := int64(min(settings.Slice, cmp.Or(h.Requested, mobile.Unlimited)))
	return amounts{octets, octets, octets, int64(settings.TimeSlice / time.Second)}
}

// enough reports whether what is spare covers a fraction of what the waiting legs lack.
func (v visit) enough(q *quota, all holders, fraction int64) bool {
	var lacking amounts
	for _, h := range all.where(isWaiting) {
		lacking = lacking.plus(v.want(h).less(h.Out).positive())
	}
	spare, granted := q.spare(all), amountsGranted(&q.Grant)
	for d := range q.limits {
		if spare[d]*fraction < min(lacking[d], granted[d]) {
			return false
		}
	}
	return true
}

// slice divides what is spare evenly among the waiting legs, on top of what they have left.
func (v visit) slice(q *quota, all holders) {
	waiting, spare := all.where(isWaiting), q.spare(all)
	// Those who want least go first, and leave the rest of their share to the others.
	slices.SortStableFunc(waiting, func(a, b holder) int {
		return cmp.Compare(v.want(a)[total]-a.Out[total], v.want(b)[total]-b.Out[total])
	})
	exhausted := false
	for d := range q.limits {
		if spare[d] < 0 { // what they have left is no longer there to keep
			for _, h := range waiting {
				spare[d], h.Out[d] = spare[d]+h.Out[d], 0
			}
		}
		for i, h := range waiting {
			extra := max(0, min(v.want(h)[d]-h.Out[d], spare[d]/int64(len(waiting)-i)))
			h.Out[d], spare[d] = h.Out[d]+extra, spare[d]-extra
		}
		exhausted = exhausted || spare[d] <= 0
	}
	q.Finished = q.Grant.Final != nil && exhausted && (q.Collected || len(all.where(hasSlice)) == 0)
	for _, h := range waiting {
		h.Answer, h.Waiting, h.Stale, h.Expires = q.grantFor(h.hold, v.Step.Now), false, false, q.Expires
	}
	q.Released = 0
}

// grantFor writes a leg's slice on home's terms.
func (q *quota) grantFor(h *hold, now mobile.Time) *gy.Grant {
	g, slice := q.Grant, amountsGranted(&q.Grant)
	empty := false
	for d := range q.limits {
		slice[d], empty = h.Out[d], empty || h.Out[d] == 0
	}
	// A threshold keeps its proportion to the amount.
	if g.Volume.Total < mobile.Unlimited {
		g.VolumeThreshold = mobile.Octets(float64(g.VolumeThreshold) * float64(slice[total]) / float64(g.Volume.Total))
	}
	g.Volume = meter.Bounds{Total: mobile.Octets(slice[total]), Up: mobile.Octets(slice[uplink]), Down: mobile.Octets(slice[downlink])}
	if g.Time != 0 {
		g.TimeThreshold = time.Duration(float64(g.TimeThreshold) * float64(slice[seconds]) / g.Time.Seconds()).Truncate(time.Second)
		g.Time = time.Duration(slice[seconds]) * time.Second
	}
	if g.Multiplier, g.Validity = 0, 0; q.Expires != 0 {
		g.Validity = max(time.Second, (q.Expires.Sub(now) + time.Second - 1).Truncate(time.Second))
	}
	if !q.Finished {
		g.Final = nil
	}
	switch {
	case empty && q.Finished:
		h.Out, g = amounts{}, gy.Grant{Result: diameter.CreditLimitReached, Final: g.Final}
	case empty:
		h.Out, g = amounts{}, gy.Grant{Result: diameter.CreditLimitReached, Validity: shortRetry}
	}
	return &g
}
