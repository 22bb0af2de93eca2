package pcc

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// SessionQoS is the QoS of an IP-CAN session as a whole.
type SessionQoS struct {
	AMBR  mobile.Rates `cbor:"1,keyasint,omitzero"`
	Class mobile.Class `cbor:"2,keyasint,omitzero"` // of the default bearer
}

// DefaultBearerClass is the QCI and ARP of a default bearer that comes with no subscribed QoS.
var DefaultBearerClass = mobile.Class{QCI: 9, Priority: 15, Preemptable: true}

// Policy is the rules and the QoS of an IP-CAN session.
type Policy struct {
	Rules Rules      `cbor:"1,keyasint,omitzero"`
	QoS   SessionQoS `cbor:"2,keyasint,omitzero"`
}

// Provision is the difference between two policies. Removals apply before installations (TS 29.212, 4.5.2), so
// a name may be in both.
type Provision struct {
	Remove  []string    `cbor:"1,keyasint,omitzero"`
	Install Rules       `cbor:"2,keyasint,omitzero"`
	QoS     *SessionQoS `cbor:"3,keyasint,omitzero"` // nil if it does not change
}

// ProvisionFor returns what turns this policy into the wanted one.
func (p Policy) ProvisionFor(wanted Policy) Provision {
	var provision Provision
	for i := range p.Rules {
		old := &p.Rules[i]
		next := wanted.Rules.Find(old.Name)
		stays := next != nil && (old.SameDefinition(next) || old.amendableTo(next))
		if !stays {
			provision.Remove = append(provision.Remove, old.Name)
		}
	}

	for _, rule := range wanted.Rules {
		old := p.Rules.Find(rule.Name)
		if old == nil || !old.SameDefinition(&rule) {
			provision.Install = append(provision.Install, rule)
		}
	}

	if wanted.QoS != p.QoS {
		provision.QoS = &wanted.QoS
	}
	return provision
}

// amendableTo reports whether sending the next definition makes it the rule. What a definition leaves out
// would stay, so a rule that loses a setting has to be removed first.
func (r *Rule) amendableTo(next *Rule) bool {
	if r.Predefined || next.Predefined || len(r.Filters) == 0 {
		return false
	}

	var b diameter.Builder
	next.appendDefinition(&b)
	amended := *r
	failure := amended.Amend(b.AVPs().Find(avp.ChargingRuleDefinition))
	return failure == 0 && amended.SameDefinition(next)
}

// With returns the policy after a provision.
func (p Policy) With(provision Provision) Policy {
	for _, name := range provision.Remove {
		p.Rules = p.Rules.With(name, nil)
	}
	for i := range provision.Install {
		rule := &provision.Install[i]
		p.Rules = p.Rules.With(rule.Name, rule)
	}
	if provision.QoS != nil {
		p.QoS = *provision.QoS
	}
	return p
}

// Empty reports whether the provision changes nothing.
func (p Provision) Empty() bool {
	return len(p.Remove) == 0 && len(p.Install) == 0 && p.QoS == nil
}

// Append writes the provision for Gx. With confirm, the PCEF is asked to report success too.
func (p Provision) Append(b *diameter.Builder, confirm bool) {
	p.appendSessionQoS(b)
	p.appendRemovals(b, avp.ChargingRuleRemove, avp.ChargingRuleName)
	if len(p.Install) == 0 {
		return
	}

	b.Group(avp.ChargingRuleInstall, func() {
		for i := range p.Install {
			p.Install[i].appendDefinition(b)
		}
		if confirm {
			const enableNotification = 0
			b.Uint32(avp.ResourceAllocationNotification, enableNotification)
		}
	})
}

// AppendQoS writes the provision for Gxx.
func (p Provision) AppendQoS(b *diameter.Builder) {
	p.appendSessionQoS(b)
	p.appendRemovals(b, avp.QoSRuleRemove, avp.QoSRuleName)
	if len(p.Install) == 0 {
		return
	}

	b.Group(avp.QoSRuleInstall, func() {
		for i := range p.Install {
			p.Install[i].appendQoSDefinition(b)
		}
	})
}

func (p Provision) appendSessionQoS(b *diameter.Builder) {
	if p.QoS != nil {
		tgpp.SessionQoS(b, p.QoS.AMBR, p.QoS.Class)
	}
}

func (p Provision) appendRemovals(b *diameter.Builder, group, member *avp.Definition) {
	if len(p.Remove) == 0 {
		return
	}

	b.Group(group, func() {
		for _, name := range p.Remove {
			b.Text(member, name)
		}
	})
}
