package pcc

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// SessionQoS is what a connection gets as a whole.
type SessionQoS struct {
	AMBR  mobile.Rates `cbor:"1,keyasint,omitzero"`
	Class mobile.Class `cbor:"2,keyasint,omitzero"` // of the default bearer
}

// Policy is all that a PCRF decides about a connection.
type Policy struct {
	Rules Rules      `cbor:"1,keyasint,omitzero"`
	Grade SessionQoS `cbor:"2,keyasint,omitzero"`
}

// Provision is the difference between two policies.
type Provision struct {
	Remove  []string    `cbor:"1,keyasint,omitzero"`
	Install Rules       `cbor:"2,keyasint,omitzero"`
	Grade   *SessionQoS `cbor:"3,keyasint,omitzero"`
}

// ProvisionFor returns what turns this policy into the wanted one.
func (p Policy) ProvisionFor(wanted Policy) (o Provision) {
	for i := range p.Rules {
		old := &p.Rules[i]
		if next := wanted.Rules.Find(old.Name); next == nil || !old.Same(next) && !old.amendableTo(next) {
			o.Remove = append(o.Remove, old.Name)
		}
	}
	for _, rule := range wanted.Rules {
		if old := p.Rules.Find(rule.Name); old == nil || !old.Same(&rule) {
			o.Install = append(o.Install, rule)
		}
	}
	if wanted.Grade != p.Grade {
		o.Grade = &wanted.Grade
	}
	return o
}

// amendableTo reports whether sending the next definition makes it the rule. What a definition leaves out
// would stay, so a rule that loses a setting has to be removed first.
func (r *Rule) amendableTo(next *Rule) bool {
	var b diameter.Builder
	next.Define(&b)
	amended := *r
	return !r.Predefined && !next.Predefined && len(r.Filters) > 0 && amended.Amend(b.AVPs().Find(avp.ChargingRuleDefinition)) == 0 && amended.Same(next)
}

// Empty reports whether the offer changes nothing.
func (o Provision) Empty() bool { return len(o.Remove)+len(o.Install) == 0 && o.Grade == nil }

// With returns the policy after an offer.
func (p Policy) With(o Provision) Policy {
	for _, name := range o.Remove {
		p.Rules = p.Rules.With(name, nil)
	}
	for i := range o.Install {
		p.Rules = p.Rules.With(o.Install[i].Name, &o.Install[i])
	}
	if o.Grade != nil {
		p.Grade = *o.Grade
	}
	return p
}

// Append writes the offer for Gx. With confirm, the gateway is asked to report success too.
func (o Provision) Append(b *diameter.Builder, confirm bool) {
	o.appendCommon(b, avp.ChargingRuleRemove, avp.ChargingRuleName)
	if len(o.Install) == 0 {
		return
	}
	b.Group(avp.ChargingRuleInstall, func() {
		for i := range o.Install {
			o.Install[i].Define(b)
		}
		if confirm {
			b.Uint32(avp.ResourceAllocationNotification, 0)
		}
	})
}

// AppendQoS writes the offer for Gxx.
func (o Provision) AppendQoS(b *diameter.Builder) {
	o.appendCommon(b, avp.QoSRuleRemove, avp.QoSRuleName)
	if len(o.Install) == 0 {
		return
	}
	b.Group(avp.QoSRuleInstall, func() {
		for _, rule := range o.Install {
			if len(rule.Filters) == 0 { // predefined, and known to the PCRF by name alone
				b.Text(avp.QoSRuleName, rule.Name)
			} else {
				b.Group(avp.QoSRuleDefinition, func() { rule.appendTreatment(b.Text(avp.QoSRuleName, rule.Name)) })
			}
		}
	})
}

func (o Provision) appendCommon(b *diameter.Builder, removal, name *avp.Definition) {
	if o.Grade != nil {
		tgpp.SessionQoS(b, o.Grade.AMBR, o.Grade.Class)
	}
	if len(o.Remove) > 0 {
		b.Group(removal, func() {
			for _, removed := range o.Remove {
				b.Text(name, removed)
			}
		})
	}
}
