package gy

import (
	"cmp"
	"math"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Reason is a Reporting-Reason plus one, so that zero is none.
type Reason uint8

// The reasons.
const (
	Threshold Reason = iota + 1
	HoldingTime
	FinalReport
	Exhausted
	ValidityTime
	OtherQuotaType
	RatingCondition
	Forced
	PoolExhausted
)

// ofUnits reports whether the reason goes in the used units, not in the MSCC (TS 32.299, 7.2.175).
func (r Reason) ofUnits() bool {
	return r == Threshold || r == Exhausted || r == OtherQuotaType || r == PoolExhausted
}

func (r Reason) append(b *diameter.Builder, inUnits bool) {
	if r != 0 && r.ofUnits() == inUnits {
		b.Uint32(avp.ReportingReason, uint32(r-1))
	}
}

func readReason(avps diameter.AVPs) Reason {
	if value, given := avps.Uint32(avp.ReportingReason); given && value < uint32(PoolExhausted) {
		return Reason(value + 1)
	}
	return 0
}

// Usage is an amount of service.
type Usage struct {
	Volume     mobile.Volume `cbor:"1,keyasint,omitzero"`
	Time       time.Duration `cbor:"2,keyasint,omitzero"`
	Undirected mobile.Octets `cbor:"3,keyasint,omitzero"` // reported by a client that gives no directions
}

// Total is all the octets.
func (u Usage) Total() mobile.Octets { return u.Volume.Total() + u.Undirected }

// Plus adds.
func (u Usage) Plus(other Usage) Usage {
	return Usage{u.Volume.Plus(other.Volume), u.Time + other.Time, u.Undirected + other.Undirected}
}

// Less subtracts, stopping at zero.
func (u Usage) Less(other Usage) Usage {
	return Usage{u.Volume.Less(other.Volume), max(0, u.Time-other.Time), u.Undirected.Less(other.Undirected)}
}

// Split is usage by tariff: with no change of tariff, before one, after it, and on an unknown side of it.
type Split [4]Usage

// The parts of a Split. The last three are their Tariff-Change-Usage plus one.
const (
	Unsplit = iota
	Before
	After
	Indeterminate
)

// Sum adds the parts.
func (s Split) Sum() Usage { return s[Unsplit].Plus(s[Before]).Plus(s[After]).Plus(s[Indeterminate]) }

// Report is what a client says and asks about one quota.
type Report struct {
	Key       Key
	Asks      bool
	Requested mobile.Octets // zero leaves the amount to the server
	Reports   bool          // whether it has used units, if only zeros
	Timed     bool
	Used      Split
	Reason    Reason
	Triggers  Triggers
}

// Append writes the MSCC of a request.
func (r *Report) Append(b *diameter.Builder) {
	b.Group(avp.MSCC, func() {
		if r.Asks {
			b.Group(avp.RequestedServiceUnit, func() {
				if r.Requested != 0 {
					b.Octets(avp.CCTotalOctets, r.Requested)
				}
			})
		}
		for part, usage := range r.Used {
			if usage != (Usage{}) || part == Unsplit && r.Reports && r.Used == (Split{}) {
				b.Group(avp.UsedServiceUnit, func() { r.appendUsed(b, part, usage) })
			}
		}
		r.Key.Append(b)
		if r.Reason.append(b, false); len(r.Triggers) > 0 {
			r.Triggers.append(b)
		}
	})
}

func (r *Report) appendUsed(b *diameter.Builder, part int, usage Usage) {
	if r.Reason.append(b, true); part != Unsplit {
		b.Uint32(avp.TariffChangeUsage, uint32(part-1))
	}
	if r.Timed || usage.Time != 0 {
		b.Uint32(avp.CCTime, uint32(usage.Time/time.Second))
	}
	if usage.Undirected != 0 {
		b.Octets(avp.CCTotalOctets, usage.Total())
	} else {
		tgpp.Used(b, usage.Volume)
	}
}

// MaxReports is how many MSCCs our servers take in one request.
const MaxReports = 64

// Reports reads the MSCCs of a request.
func Reports(request diameter.AVPs) (reports []Report) {
	for credit := range request.All(avp.MSCC) {
		r := Report{Asks: credit.Has(avp.RequestedServiceUnit), Reason: readReason(credit), Triggers: readTriggers(credit.Find(avp.Trigger))}
		r.Key, _ = ReadKey(credit)
		r.Requested, _ = credit.Find(avp.RequestedServiceUnit).Octets(avp.CCTotalOctets)
		for unit := range credit.All(avp.UsedServiceUnit) {
			volume, total := tgpp.ReadUsed(unit)
			part := min(unit.Uint32Or(avp.TariffChangeUsage, math.MaxUint32)+1, Indeterminate)
			r.Used[part] = r.Used[part].Plus(Usage{volume, unit.Seconds(avp.CCTime), total - volume.Total()})
			r.Reports, r.Timed, r.Reason = true, r.Timed || unit.Has(avp.CCTime), cmp.Or(r.Reason, readReason(unit))
		}
		reports = append(reports, r)
	}
	return reports
}

// TooManyReports is the fault of a request with more.
var TooManyReports = &diameter.Fault{Result: diameter.UnableToComply, AVP: avp.MSCC.Key, Reason: "more than 64 MSCCs"}

// WithReports finishes a request's body.
func WithReports(request client.Request, b *diameter.Builder, reports []Report) client.Request {
	for i := range reports {
		reports[i].Append(b)
		request.Billable = request.Billable || reports[i].Used != (Split{})
	}
	request.Body = b.AVPs()
	return request
}
