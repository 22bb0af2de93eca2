package pcc

import (
	"math/bits"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Failure is a Rule-Failure-Code, or zero.
type Failure uint32

// The failures in use.
const (
	UnknownRuleName           Failure = 1
	ResourcesLimitation       Failure = 5
	MaxBearersReached         Failure = 6
	MissingFlowInformation    Failure = 9
	ResourceAllocationFailure Failure = 10
	UnsuccessfulQoSValidation Failure = 11
	IncorrectFlowInformation  Failure = 12
	FilterRestrictions        Failure = 16
)

// CreditFailure returns the failure that stands for an OCS's refusal, or zero for a mere lack of credit.
func CreditFailure(result diameter.Result) Failure {
	return map[diameter.Result]Failure{
		diameter.EndUserServiceDenied: 19, diameter.AuthorizationRejected: 21, diameter.UserUnknown: 22, diameter.RatingFailed: 23,
	}[result]
}

// Status is a PCC-Rule-Status.
type Status uint32

// The statuses.
const (
	Active              Status = 0
	Inactive            Status = 1
	TemporarilyInactive Status = 2
)

// The Experimental-Result-Codes of Gx.
const (
	InitialParameters diameter.Result = 5140
	RuleEvent         diameter.Result = 5142
)

// Experimental appends an Experimental-Result.
func Experimental(b *diameter.Builder, result diameter.Result) *diameter.Builder {
	return b.Group(avp.ExperimentalResult, func() { b.Uint32(avp.VendorID, avp.TGPP).Uint32(avp.ExperimentalResultCode, uint32(result)) })
}

// Report is a Charging-Rule-Report about one rule or rule base.
type Report struct {
	Name    string        `cbor:"1,keyasint,omitzero"`
	IsBase  bool          `cbor:"2,keyasint,omitzero"`
	Status  Status        `cbor:"3,keyasint,omitzero"`
	Failure Failure       `cbor:"4,keyasint,omitzero"`
	Final   diameter.AVPs `cbor:"5,keyasint,omitzero"` // the content of a Final-Unit-Indication
	InForce *Rule         `cbor:"6,keyasint,omitzero"` // an extension: the definition that stays after a failure
}

// Append writes the report.
func (r *Report) Append(b *diameter.Builder) {
	b.Group(avp.ChargingRuleReport, func() {
		if r.IsBase {
			b.Text(avp.ChargingRuleBaseName, r.Name)
		} else {
			b.Text(avp.ChargingRuleName, r.Name)
		}
		if b.Uint32(avp.PCCRuleStatus, uint32(r.Status)); r.Failure != 0 {
			b.Uint32(avp.RuleFailureCode, uint32(r.Failure))
		}
		if r.Final != nil {
			b.Group(avp.FinalUnitIndication, func() { b.Raw(r.Final) })
		}
		if r.InForce != nil && !r.InForce.Predefined {
			r.InForce.Define(b)
		}
	})
}

// Reports reads a message's reports, one for each rule that they name.
func Reports(avps diameter.AVPs) (reports []Report) {
	for report := range avps.All(avp.ChargingRuleReport) {
		for name := range report.All(avp.ChargingRuleName) {
			r := Report{
				Name: string(name), Status: Status(report.Uint32Or(avp.PCCRuleStatus, uint32(Inactive))),
				Failure: Failure(report.Uint32Or(avp.RuleFailureCode, 0)),
			}
			if rule := (&Rule{Name: r.Name}); rule.Amend(report.Find(avp.ChargingRuleDefinition)) == 0 {
				r.InForce = rule
			}
			reports = append(reports, r)
		}
	}
	return reports
}

// Events is a set of Event-Triggers, with trigger n as 1<<n.
type Events uint64

// The events in use.
const (
	SGSNChange              Events = 1 << 0
	QoSChange               Events = 1 << 1
	RATChange               Events = 1 << 2
	PLMNChange              Events = 1 << 4
	IPCANChange             Events = 1 << 7
	RAIChange               Events = 1 << 12
	UserLocationChange      Events = 1 << 13
	NoEventTriggers         Events = 1 << 14
	OutOfCredit             Events = 1 << 15
	ReallocationOfCredit    Events = 1 << 16
	RevalidationTimeout     Events = 1 << 17
	AddressAllocated        Events = 1 << 18
	DefaultQoSChange        Events = 1 << 20
	AccessGatewayChange     Events = 1 << 21
	SuccessfulAllocation    Events = 1 << 22
	TimeZoneChange          Events = 1 << 25
	TAIChange               Events = 1 << 26
	ECGIChange              Events = 1 << 27
	AMBRFailure             Events = 1 << 29
	UsageReport             Events = 1 << 33
	DefaultQoSFailure       Events = 1 << 34
	CreditManagementFailure Events = 1 << 46
)

// ReadEvents reads a message's Event-Triggers.
func ReadEvents(avps diameter.AVPs) (events Events) {
	for trigger := range avps.All(avp.EventTrigger) {
		if n, ok := trigger.Number(); ok {
			events |= 1 << n
		}
	}
	return events
}

// AVPs returns an Event-Trigger for each event.
func (e Events) AVPs() diameter.AVPs {
	var b diameter.Builder
	e.Append(&b)
	return b.AVPs()
}

// Append writes an Event-Trigger for each event.
func (e Events) Append(b *diameter.Builder) {
	for ; e != 0; e &= e - 1 {
		b.Uint32(avp.EventTrigger, uint32(bits.TrailingZeros64(uint64(e))))
	}
}

// Features is Gx's first Feature-List.
type Features uint32

// The features that we have: the base functions of Releases 8, 9 and 10.
const (
	Release9  Features = 1 << 1
	Supported Features = 1<<0 | Release9 | 1<<3
)

// Append writes Supported-Features.
func (f Features) Append(b *diameter.Builder) {
	b.Group(avp.SupportedFeatures, func() {
		b.Uint32(avp.VendorID, avp.TGPP).Uint32(avp.FeatureListID, 1).Uint32(avp.FeatureList, uint32(f))
	})
}

// CommonFeatures returns the features that a message's sender shares with us, and whether it named any.
func CommonFeatures(avps diameter.AVPs) (Features, bool) {
	for list := range avps.All(avp.SupportedFeatures) {
		if list.Uint32Or(avp.FeatureListID, 0) == 1 {
			return Features(list.Uint32Or(avp.FeatureList, 0)) & Supported, true
		}
	}
	return Supported, false
}
