package pcrf

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// confirmations is what a gateway that follows the standard has yet to say.
// Such a gateway takes a new change while it is still working on the last, and
// its reports name rules, not versions, so a report may be about any change
// that it has not confirmed. The methods do nothing on nil, which is any other gateway.
type confirmations struct {
	Unconfirmed pcc.Rules `cbor:"1,keyasint,omitzero"` // the latest definition of each rule whose success has not been reported
	Overtaken   []string  `cbor:"2,keyasint,omitzero"` // rules that were replaced or removed in that state
	Awaited     []string  `cbor:"3,keyasint,omitzero"` // rules of the last offer that no report has named

}

// prepare has a rule whose version is in doubt removed before it is installed.
// Whatever then fails, no earlier version is left that a report could mean.
func (c *confirmations) prepare(offer pcc.Provision) pcc.Provision {
	for _, rule := range offer.Install {
		if c != nil && c.Unconfirmed.Find(rule.Name) != nil && !slices.Contains(offer.Remove, rule.Name) {
			offer.Remove = append(offer.Remove, rule.Name)
		}
	}
	return offer
}

func (c *confirmations) expect(offer pcc.Provision) {
	if c == nil {
		return
	}
	c.Awaited = nil
	for i, rule := range offer.Install {
		c.Overtaken = without(c.Overtaken, rule.Name)
		c.Unconfirmed, c.Awaited = c.Unconfirmed.With(rule.Name, &offer.Install[i]), append(c.Awaited, rule.Name)
	}
	for _, name := range offer.Remove {
		c.Unconfirmed = c.Unconfirmed.With(name, offer.Install.Find(name))
		c.Overtaken = append(without(c.Overtaken, name), name)
	}
	c.Overtaken = c.Overtaken[max(0, len(c.Overtaken)-2*pcc.MaxRules):]
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}

// take notes a report, and returns the rules as they are after it. It says whether that is all there is to the report.
func (c *confirmations) take(report pcc.Report, rules, pushing pcc.Rules) (after pcc.Rules, done bool) {
	if c == nil || report.Status == pcc.TemporarilyInactive {
		return rules, false
	}
	c.Awaited = without(c.Awaited, report.Name)
	switch latest := c.Unconfirmed.Find(report.Name); {
	case report.Status != pcc.Active: // the success that was taken for the latest change may have been an earlier one's
		c.Unconfirmed = c.Unconfirmed.With(report.Name, cmp.Or(latest, rules.Find(report.Name)))
		return rules, false
	case report.Failure != 0 && (slices.Contains(c.Overtaken, report.Name) || latest == nil && pushing.Find(report.Name) != nil):
		// It is old news, or about the push that is out, whose answer will repeat it.
		return rules, true
	case report.Failure == 0 && latest != nil: // the failure of an earlier change may have struck it off
		rules = rules.With(report.Name, latest)
	}
	c.Unconfirmed = c.Unconfirmed.With(report.Name, nil)
	return rules, false
}

// strikeOff follows the answer to a push. What that has failed is the latest version, so no late confirmation may revive it.
func (c *confirmations) strikeOff(held, pushed pcc.Rules) {
	if c != nil {
		c.Unconfirmed = slices.DeleteFunc(c.Unconfirmed, func(r pcc.Rule) bool { return pushed.Find(r.Name) != nil && held.Find(r.Name) == nil })
	}
}

func (c *confirmations) awaited() bool { return c != nil && len(c.Awaited) > 0 }
