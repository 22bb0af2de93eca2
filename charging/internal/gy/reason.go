package gy

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Reason is a Reporting-Reason (TS 32.299, 7.2.175) plus one, so that zero is none. The numbers are stored.
type Reason uint8

// The Reporting-Reasons, in the specification's order.
const (
	NoReason Reason = iota
	Threshold
	QuotaHoldingTime
	Final
	QuotaExhausted
	ValidityTime
	OtherQuotaType
	RatingConditionChange
	ForcedReauthorisation
	PoolExhausted
)

// goesInUsedUnits reports whether the reason belongs in the Used-Service-Unit, rather than in the MSCC itself.
func (r Reason) goesInUsedUnits() bool {
	switch r {
	case Threshold, QuotaExhausted, OtherQuotaType, PoolExhausted:
		return true
	default:
		return false
	}
}

func (r Reason) append(b *diameter.Builder) {
	if r != NoReason {
		b.Uint32(avp.ReportingReason, uint32(r-1))
	}
}

// readReason takes an unknown Reporting-Reason as none.
func readReason(avps diameter.AVPs) Reason {
	value, given := avps.Uint32(avp.ReportingReason)
	if !given || value >= uint32(PoolExhausted) {
		return NoReason
	}
	return Reason(value + 1)
}
