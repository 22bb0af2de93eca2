// Package pcc is the wire form of PCC and QoS rules (TS 29.212), for gateways and the PCRF alike.
package pcc

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The limits on one session's rules.
const (
	MaxRules   = 64
	maxFilters = 64 // of one rule
	maxName    = 255
)

// Choice is a setting that a rule may leave to the session.
type Choice uint8

// The choices.
const (
	Unset Choice = iota
	Off
	On
)

// ChoiceOf converts a setting that is given.
func ChoiceOf(on bool) Choice {
	if on {
		return On
	}
	return Off
}

// ReadChoice reads an Online or Offline AVP.
func ReadChoice(avps diameter.AVPs, d *avp.Definition) Choice {
	if value, given := avps.Uint32(d); given {
		return ChoiceOf(value == 1)
	}
	return Unset
}

// Rule is a PCC rule.
type Rule struct {
	Name          string             `cbor:"1,keyasint,omitzero"`
	Base          string             `cbor:"2,keyasint,omitzero"` // the rule base that activated it
	Predefined    bool               `cbor:"3,keyasint,omitzero"`
	Local         bool               `cbor:"4,keyasint,omitzero"` // chosen by the gateway for want of a PCRF's rules
	Precedence    uint32             `cbor:"5,keyasint,omitzero"`
	Filters       []flow.Filter      `cbor:"6,keyasint,omitzero"`
	Closed        flow.Directions    `cbor:"7,keyasint,omitzero"`
	Rated         bool               `cbor:"8,keyasint,omitzero"`
	Group         mobile.RatingGroup `cbor:"9,keyasint,omitzero"`
	Service       *uint32            `cbor:"10,keyasint,omitzero"`
	PerService    bool               `cbor:"11,keyasint,omitzero"` // reported, and so charged, apart from the rest of its rating group
	Online        Choice             `cbor:"12,keyasint,omitzero"`
	Offline       Choice             `cbor:"13,keyasint,omitzero"`
	QoS           mobile.QoS         `cbor:"14,keyasint,omitzero"` // what is zero is the default bearer's
	MonitoringKey string             `cbor:"15,keyasint,omitzero"`
	Activation    mobile.Time        `cbor:"16,keyasint,omitzero"`
	Deactivation  mobile.Time        `cbor:"17,keyasint,omitzero"`
	Inactive      bool               `cbor:"18,keyasint,omitzero"` // installed, but not in force at this time
	OutOfCredit   bool               `cbor:"19,keyasint,omitzero"` // reported as out of credit
}

// Configured converts a rule of the configuration.
func Configured(c *config.Rule) Rule {
	r := Rule{
		Name: c.Name, Precedence: c.Precedence, Filters: c.Filters, Rated: true, Group: c.RatingGroup, Service: c.Service,
		PerService: c.Service != nil, Online: ChoiceOf(c.Online), Offline: ChoiceOf(c.Offline), QoS: c.QoS.Value(), MonitoringKey: c.MonitoringKey,
	}
	switch c.Gate {
	case "closed":
		r.Closed = flow.Both
	case "uplink":
		r.Closed = flow.Downlink
	case "downlink":
		r.Closed = flow.Uplink
	}
	if len(r.Filters) == 0 {
		r.Filters = everything
	}
	return r
}

var everything = []flow.Filter{{Directions: flow.Both}}

// Default is the rule for all traffic where nobody has configured one.
func Default() Rule {
	return Rule{Name: "default", Precedence: math.MaxUint32, Filters: everything, Rated: true, Group: 1, Online: On, Offline: Off}
}

// ActiveAt reports whether the rule's times put it in force: the later of those that have come decides.
func (r *Rule) ActiveAt(now mobile.Time) bool {
	began, ended := r.Activation.Due(now), r.Deactivation.Due(now)
	if began || ended {
		return began && (!ended || r.Activation > r.Deactivation)
	}
	return r.Activation == 0 || r.Deactivation != 0 && r.Deactivation < r.Activation
}

// Rules is a set of rules with distinct names.
type Rules []Rule

// NextChange returns the next of the rules' own times, or zero.
func (rules Rules) NextChange(now mobile.Time) (next mobile.Time) {
	for i := range rules {
		for _, at := range [...]mobile.Time{rules[i].Activation, rules[i].Deactivation} {
			if at > now {
				next = mobile.Earliest(next, at)
			}
		}
	}
	return next
}

// Find returns the rule of that name, or nil.
func (rules Rules) Find(name string) *Rule {
	if i := slices.IndexFunc(rules, func(r Rule) bool { return r.Name == name }); i >= 0 {
		return &rules[i]
	}
	return nil
}

// With returns a copy in which the name stands for the rule, or for none. It
// is in order of precedence, a dynamic rule before a predefined one of the same.
func (rules Rules) With(name string, rule *Rule) Rules {
	out := slices.DeleteFunc(append(make(Rules, 0, len(rules)+1), rules...), func(r Rule) bool { return r.Name == name })
	if rule == nil {
		return out
	}
	rank := func(r Rule) uint64 {
		return uint64(r.Precedence)<<4 | uint64(ChoiceOf(r.Local))<<2 | uint64(ChoiceOf(r.Predefined))
	}
	at, _ := slices.BinarySearchFunc(out, *rule, func(a, b Rule) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Name, b.Name)) })
	return slices.Insert(out, at, *rule)
}

// flowStatuses gives the directions that each Flow-Status closes.
var flowStatuses = []flow.Directions{flow.Downlink, flow.Uplink, 0, flow.Both}

// ClosedBy returns the directions that a Flow-Status closes.
func ClosedBy(status uint32) flow.Directions { return flowStatuses[min(status, 3)] }

// Amend applies a Charging-Rule-Definition: what it leaves out stays as it was.
func (r *Rule) Amend(definition diameter.AVPs) Failure {
	if group, given := definition.Uint32(avp.RatingGroup); given {
		r.Rated, r.Group = true, mobile.RatingGroup(group)
	}
	if service, given := definition.Uint32(avp.ServiceIdentifier); given {
		r.Service = &service
	}
	if level, given := definition.Uint32(avp.ReportingLevel); given {
		r.PerService = level == serviceLevel
	}
	if status, given := definition.Uint32(avp.FlowStatus); given {
		r.Closed = ClosedBy(status)
	}
	r.Precedence = definition.Uint32Or(avp.Precedence, r.Precedence)
	r.Online, r.Offline = cmp.Or(ReadChoice(definition, avp.Online), r.Online), cmp.Or(ReadChoice(definition, avp.Offline), r.Offline)
	r.MonitoringKey = cmp.Or(definition.Text(avp.MonitoringKey), r.MonitoringKey)
	filters, failure := readFilters(definition)
	if len(filters) > 0 {
		r.Filters = filters
	}
	switch {
	case failure != 0:
		return failure
	case len(r.Name) == 0 || len(r.Name) > maxName || len(r.MonitoringKey) > maxName:
		return ResourcesLimitation
	case len(r.Filters) == 0:
		return MissingFlowInformation
	case !tgpp.ReadQoS(definition.Find(avp.QoSInformation), &r.QoS):
		return UnsuccessfulQoSValidation
	case r.PerService && r.Service == nil && r.Rated:
		r.PerService = false
	}
	return 0
}

const serviceLevel = 0

func readFilters(definition diameter.AVPs) (filters []flow.Filter, failure Failure) {
	flows := slices.Collect(definition.All(avp.FlowInformation))
	for one := range definition.Each {
		if one.Key == avp.FlowDescription.Key { // as Release 7 had it
			flows = append(flows, one.Raw)
		}
	}
	if len(flows) > maxFilters {
		return nil, ResourcesLimitation
	}
	for _, information := range flows {
		filter, err := flow.Parse(information.Text(avp.FlowDescription))
		class := information.Find(avp.ToSTrafficClass)
		if len(class) == 2 && !information.Has(avp.FlowDescription) {
			filter, err = flow.Filter{Directions: flow.Downlink}, nil
		}
		direction := information.Uint32Or(avp.FlowDirection, 0)
		switch {
		case err != nil || direction > uint32(flow.Both) || class != nil && len(class) != 2:
			return nil, IncorrectFlowInformation
		case filter.Deny:
			return nil, FilterRestrictions
		case direction != 0:
			filter.Directions = flow.Directions(direction)
		case filter.Directions == flow.Downlink:
			filter.Directions = flow.Both
		}
		if class != nil {
			filter.TOS, filter.TOSMask = class[0], class[1]
		}
		filters = append(filters, filter)
	}
	return filters, 0
}

// Define appends the Charging-Rule-Definition, or the name alone of a predefined rule.
func (r *Rule) Define(b *diameter.Builder) {
	if r.Predefined {
		b.Text(avp.ChargingRuleName, r.Name)
		return
	}
	b.Group(avp.ChargingRuleDefinition, func() {
		if b.Text(avp.ChargingRuleName, r.Name); r.Service != nil {
			b.Uint32(avp.ServiceIdentifier, *r.Service)
		}
		if r.Rated {
			b.Uint32(avp.RatingGroup, uint32(r.Group))
		}
		r.appendTreatment(b)
		b.Uint32(avp.FlowStatus, uint32(slices.Index(flowStatuses, r.Closed))).Bool(avp.ReportingLevel, !r.PerService)
		if r.Online != Unset {
			b.Bool(avp.Online, r.Online == On)
		}
		if r.Offline != Unset {
			b.Bool(avp.Offline, r.Offline == On)
		}
		b.Text(avp.MonitoringKey, r.MonitoringKey)
	})
}

// appendTreatment appends what a PCC rule and a QoS rule have in common.
func (r *Rule) appendTreatment(b *diameter.Builder) {
	for _, filter := range r.Filters {
		b.Group(avp.FlowInformation, func() {
			if b.Text(avp.FlowDescription, filter.String()); filter.TOSMask != 0 {
				b.Bytes(avp.ToSTrafficClass, filter.TOS, filter.TOSMask)
			}
			b.Uint32(avp.FlowDirection, uint32(filter.Directions))
		})
	}
	tgpp.QoS(b, r.QoS, mobile.Rates{})
	b.Uint32(avp.Precedence, r.Precedence)
}

// Same reports whether two rules have one definition.
func (r *Rule) Same(other *Rule) bool {
	var ours, theirs diameter.Builder
	r.Define(&ours)
	other.Define(&theirs)
	return bytes.Equal(ours.AVPs(), theirs.AVPs())
}
