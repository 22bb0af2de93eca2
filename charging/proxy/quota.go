package proxy

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// recallTime is how long recalled first legs have to report.
const recallTime = time.Second

// quota is what home has granted for one key.
//
// As in the gateway, amounts are cumulative: home's grant covers all that is used after the report that asked for it.
// So the first legs may use Base plus Grant in all, of which they have reported Taken.
type quota struct {
	Key       gy.Key      `cbor:"1,keyasint,omitzero"`
	Grant     gy.Grant    `cbor:"2,keyasint,omitzero"` // home's last answer, which may be a refusal
	Granted   bool        `cbor:"3,keyasint,omitzero"` // Grant has units, and has not been reported on
	ExpiresAt mobile.Time `cbor:"4,keyasint,omitzero"` // the end of home's Validity-Time, or zero

	Base    amounts       `cbor:"5,keyasint,omitzero"` // the usage that had gone home when home was last asked
	Taken   amounts       `cbor:"6,keyasint,omitzero"` // all the usage that first legs have reported
	Unsent  gy.SplitUsage `cbor:"7,keyasint,omitzero"` // the part of it that has not gone home
	HasTime bool          `cbor:"8,keyasint,omitzero"` // a first leg has reported a CC-Time

	ReportDue     gy.Reason   `cbor:"9,keyasint,omitzero"`  // why home is to be told at once, if it is
	FiredTriggers gy.Triggers `cbor:"10,keyasint,omitzero"` // since the last report
	ReleaseReason gy.Reason   `cbor:"11,keyasint,omitzero"` // why the last slice was given back
	InRequest     bool        `cbor:"12,keyasint,omitzero"` // it is in the pending request
	WantsUnits    bool        `cbor:"13,keyasint,omitzero"` // which asks for more

	// What has been tried for the first legs that are waiting now.
	HomeAnswered bool        `cbor:"14,keyasint,omitzero"`
	Recalled     bool        `cbor:"15,keyasint,omitzero"` // the other first legs' slices
	RecallEndsAt mobile.Time `cbor:"16,keyasint,omitzero"`

	FinalUnitsOut bool `cbor:"17,keyasint,omitzero"` // the last of a final grant has been handed out
}

// ensureQuota returns the quota with a key, which is added if need be.
func (l *secondLeg) ensureQuota(key gy.Key) *quota {
	for _, q := range l.Quotas {
		if q.Key == key {
			return q
		}
	}
	q := &quota{Key: key}
	l.Quotas = append(l.Quotas, q)
	return q
}

// limitedDimensions yields the dimensions in which home has granted a finite amount.
func (q *quota) limitedDimensions(yield func(dimension int) bool) {
	for d, granted := range amountsGranted(&q.Grant) {
		if granted == 0 || granted >= unlimited {
			continue
		}
		if !yield(d) {
			return
		}
	}
}

// spare is what is neither used nor in a slice. It is negative if home has granted less than was out.
func (q *quota) spare(all legShares) amounts {
	allowed := q.Base.plus(amountsGranted(&q.Grant))
	return allowed.less(q.Taken).less(all.outstanding())
}

// hasReport reports whether home is owed a Used-Service-Unit.
func (q *quota) hasReport() bool { return q.Granted || !q.Unsent.IsEmpty() }

// takeUsage adds the usage in a first leg's report.
func (q *quota) takeUsage(report gy.Report) {
	for part, usage := range report.Used {
		q.Unsent[part] = q.Unsent[part].Plus(usage)
	}
	q.Taken = q.Taken.plus(amountsOf(report.Used.Sum()))
	q.HasTime = q.HasTime || report.HasTime
}

// noteInitialRequest notes that the quota is in a CCR-Initial. Unsent usage stays, and counts against the grant.
func (q *quota) noteInitialRequest() {
	q.Base = q.Taken.less(amountsOf(q.Unsent.Sum()))
	q.ReportDue = gy.NoReason
	q.InRequest = true
	q.WantsUnits = true
}

// noteReport notes that all the usage has gone home, which ends the grant.
func (q *quota) noteReport(wantsUnits bool) {
	q.Base = q.Taken
	q.Unsent = gy.SplitUsage{}
	q.Granted = false
	q.ReportDue = gy.NoReason
	q.FiredTriggers = nil
	q.InRequest = true
	q.WantsUnits = wantsUnits
}

// applyGrant takes home's answer, and recalls the slices that it makes untrue.
func (q *quota) applyGrant(now mobile.Time, grant gy.Grant, all legShares) {
	q.ExpiresAt = 0
	if grant.Validity != 0 {
		q.ExpiresAt = now.Add(grant.Validity)
	}
	if !q.WantsUnits {
		return
	}

	old := q.Grant
	if !grant.SetsTriggers {
		grant.Triggers = old.Triggers
		grant.SetsTriggers = old.SetsTriggers
	}
	q.Grant = grant
	q.Granted = grant.Result.IsSuccess() && !grant.IsEmpty()
	q.HomeAnswered = true
	q.FinalUnitsOut = false

	termsChanged := q.termsChanged(&old, all)
	for _, s := range all {
		if s.holdsSlice() && (termsChanged || q.expiresBefore(s.share)) {
			s.Stale = true
			s.leg.recall(s.share)
		}
	}
}

// termsChanged reports whether slices that were cut from an old grant are wrong under the present one.
func (q *quota) termsChanged(old *gy.Grant, all legShares) bool {
	newTariffChange := q.Grant.TariffChange != 0 && q.Grant.TariffChange != old.TariffChange
	if !q.Granted || newTariffChange || !slices.Equal(old.Triggers, q.Grant.Triggers) {
		return true
	}

	spare, oldAmounts := q.spare(all), amountsGranted(old)
	for d := range q.limitedDimensions {
		if spare[d] < 0 || oldAmounts[d] == unlimited {
			return true
		}
	}
	return false
}

// expiresBefore reports whether a slice would outlive home's grant, by more than the rounding of its Validity-Time.
func (q *quota) expiresBefore(s *share) bool {
	if q.ExpiresAt == 0 {
		return false
	}
	return s.ExpiresAt == 0 || s.ExpiresAt > q.ExpiresAt.Add(time.Second)
}

// recall asks first legs to report, unless they just have, and makes the division wait for them.
func (q *quota) recall(now mobile.Time, shares legShares) {
	for _, s := range shares {
		if !s.Waiting {
			s.leg.recall(s.share)
			q.RecallEndsAt = now.Add(recallTime)
		}
	}
}
