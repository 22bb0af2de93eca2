package charging

// What the owner needs to know of buckets that are out of credit (RFC 8506, 5.6).

import (
	"net/url"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

// CreditState is what the OCS currently says about one rule. The zero value means that nothing blocks it.
type CreditState struct {
	Blocked bool
	// Result is the refusal, or a success if the final units were spent.
	Result diameter.Result
	// Final is the content of the Final-Unit-Indication, if there was one.
	Final diameter.AVPs
	// Terminated means that the final units were spent, and nothing is to follow.
	Terminated bool
}

// CreditState returns the credit state of a rule.
func (s *Session) CreditState(rule RuleCharging) CreditState {
	b := s.bucketFor(rule)
	if b == nil || b.State != stateBlocked {
		return CreditState{}
	}

	state := CreditState{Blocked: true, Result: b.Grant.Result}
	if final := b.Grant.Final; final != nil {
		asksLater := b.Grant.Validity != 0 || b.Grant.RetryAfter != 0 || b.creditReturnsAt() != 0
		willAskAgain := b.asksAgain() || asksLater
		state.Final = final.AVPs
		state.Terminated = final.Action() == gy.Terminate && !willAskAgain
	}
	return state
}

// Restriction is what a bucket still passes, free of charge, once its final units are spent.
type Restriction struct {
	Bucket      meter.Bucket
	Filters     []flow.Filter
	FilterIDs   []string // the Filter-Ids, which name predefined rules
	RedirectURL *url.URL // where plain HTTP is redirected, if anywhere
}

// Restrictions returns those that are in force, or will be when a final grant is spent.
func (s *Session) Restrictions() []Restriction {
	var restrictions []Restriction
	for _, b := range s.buckets {
		grantApplies := b.State == stateGranted || b.State == stateBlocked
		if !grantApplies || !b.Grant.Final.AllowsSomeTraffic() {
			continue
		}
		restriction := Restriction{Bucket: b.Index, RedirectURL: b.Grant.Final.RedirectURL()}
		restriction.Filters, restriction.FilterIDs = b.Grant.Final.Filters()
		restrictions = append(restrictions, restriction)
	}
	return restrictions
}
