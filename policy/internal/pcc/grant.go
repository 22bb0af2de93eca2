package pcc

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

// Decision is all that a PCRF in another network has decided about a connection.
type Decision struct {
	Policy  Policy          `cbor:"1,keyasint,omitzero"`
	Awaited []string        `cbor:"2,keyasint,omitzero"` // the rules whose success it wants to hear of
	Armed   Events          `cbor:"3,keyasint,omitzero"`
	Orders  diameter.AVPs   `cbor:"4,keyasint,omitzero"` // for the gateway, which has not had them yet
	OCS     []diameter.Host `cbor:"5,keyasint,omitzero"`
	Address netip.Addr      `cbor:"6,keyasint,omitzero"`
	Prefix  netip.Prefix    `cbor:"7,keyasint,omitzero"`
}

const maxOrders = 4096

// Take applies a decision, as a gateway would, and returns the reports of the rules that fail.
func (g *Decision) Take(decision diameter.AVPs, allowed func(mobile.QoS) bool) (failures []Report) {
	grade := g.Policy.Grade
	if tgpp.ReadSessionQoS(decision, &grade.AMBR, &grade.Class); !allowed(mobile.QoS{Class: grade.Class}) {
		grade.Class = g.Policy.Grade.Class
	}
	g.Policy.Grade, g.Armed, g.Address = grade, cmp.Or(ReadEvents(decision), g.Armed), cmp.Or(decision.Address(avp.FramedIPAddress), g.Address)
	g.Prefix = cmp.Or(ipcan.Read(decision).Prefix, g.Prefix)
	if named := tgpp.ReadChargingFunctions(decision); named != nil {
		g.OCS = named
	}
	if orders := slices.Concat(g.Orders, decision.Only(avp.UsageMonitoringInformation, avp.RevalidationTime, avp.Online, avp.Offline)); len(orders) <= maxOrders {
		g.Orders = orders
	}
	for group := range decision.Each {
		for one := range group.Data.Each {
			if (group.Key == avp.ChargingRuleRemove.Key || group.Key == avp.QoSRuleRemove.Key) && one.Key != avp.ChargingRuleBaseName.Key {
				g.Set(string(one.Data), nil)
			}
		}
	}
	for group := range decision.Each {
		for one := range group.Data.Each {
			if group.Key != avp.ChargingRuleInstall.Key && group.Key != avp.QoSRuleInstall.Key {
				break
			}
			if report := g.install(one, group.Data, allowed); report.Failure != 0 && len(failures) < MaxRules {
				failures = append(failures, report)
			}
		}
	}
	return failures
}

func (g *Decision) install(one diameter.AVP, installation diameter.AVPs, allowed func(mobile.QoS) bool) Report {
	rule := Rule{Name: string(one.Data), Predefined: true}
	var failure Failure
	switch one.Key {
	case avp.ChargingRuleDefinition.Key, avp.QoSRuleDefinition.Key:
		rule = Rule{Name: cmp.Or(one.Data.Text(avp.ChargingRuleName), one.Data.Text(avp.QoSRuleName)), Precedence: math.MaxUint32}
		if old := g.Policy.Rules.Find(rule.Name); old != nil && !old.Predefined {
			rule = *old
		}
		failure = rule.Amend(one.Data)
	case avp.ChargingRuleName.Key, avp.QoSRuleName.Key:
	case avp.ChargingRuleBaseName.Key: // the two networks have no such names in common
		return Report{Name: rule.Name[:min(len(rule.Name), maxName)], IsBase: true, Status: Inactive, Failure: UnknownRuleName}
	default:
		return Report{}
	}
	report, exists := Report{Name: rule.Name[:min(len(rule.Name), maxName)], Status: Inactive, Failure: failure}, g.Policy.Rules.Find(rule.Name) != nil
	switch {
	case failure != 0:
	case !allowed(rule.QoS):
		report.Failure = UnsuccessfulQoSValidation
	case !exists && len(g.Policy.Rules) == MaxRules || len(rule.Name) > maxName:
		report.Failure = ResourcesLimitation
	default:
		rule.Activation, rule.Deactivation = installation.Time(avp.RuleActivationTime), installation.Time(avp.RuleDeactivationTime)
		if g.Set(rule.Name, &rule); installation.Has(avp.ResourceAllocationNotification) {
			g.Awaited = append(g.Awaited, rule.Name)
		}
	}
	if exists {
		report.Status = Active
	}
	return report
}

// Set makes a name stand for a rule, or for none, with no confirmation owed.
func (g *Decision) Set(name string, rule *Rule) {
	g.Policy.Rules, g.Awaited = g.Policy.Rules.With(name, rule), slices.DeleteFunc(g.Awaited, func(other string) bool { return other == name })
}

// InForce returns the rules whose times put them in force.
func (g *Decision) InForce(now mobile.Time) Rules {
	return slices.DeleteFunc(slices.Clone(g.Policy.Rules), func(r Rule) bool { return !r.ActiveAt(now) })
}

// Confirm returns the awaited rules that a gateway now holds, once.
func (g *Decision) Confirm(held Rules) (names []string) {
	g.Awaited = slices.DeleteFunc(g.Awaited, func(name string) bool {
		if rule := held.Find(name); rule == nil || !rule.Same(g.Policy.Rules.Find(name)) {
			return false
		}
		names = append(names, name)
		return true
	})
	return names
}
