package charging

import (
	"net/url"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

// CreditState is what the OCS currently says about one need.
type CreditState struct {
	Blocked bool
	// Result is the refusal, or a success if the final units were spent.
	Result diameter.Result
	// Final is the content of the Final-Unit-Indication, if there was one.
	Final diameter.AVPs
	// Terminated means that the final units were spent, and nothing is to follow.
	Terminated bool
}

// CreditState returns a need's standing.
func (s *Session) CreditState(need Need) CreditState {
	v := s.find(need)
	if v == nil || v.State != blocked {
		return CreditState{}
	}
	standing := CreditState{Blocked: true, Result: v.Grant.Result}
	if final := v.Grant.Final; final != nil {
		standing.Final, standing.Terminated = final.Indication, final.Action() == gy.Terminate && v.Grant.Validity == 0 && v.Due != gy.Forced
	}
	return standing
}

// Restriction is what a bucket still passes, free of charge, once its final units are spent.
type Restriction struct {
	Bucket  meter.Bucket
	Filters []flow.Filter
	Names   []string // of filters that the gateway has
	Page    *url.URL // where plain HTTP is sent, if anywhere
}

// Restrictions returns those that are in force, or will be when a final grant is spent.
func (s *Session) Restrictions() (restrictions []Restriction) {
	for _, v := range s.Services {
		if final := v.Grant.Final; final != nil && final.Action() != gy.Terminate && (v.State == granted || v.State == blocked) {
			r := Restriction{Bucket: v.Bucket, Page: final.Page()}
			r.Filters, r.Names = final.Allowed()
			restrictions = append(restrictions, r)
		}
	}
	return restrictions
}
