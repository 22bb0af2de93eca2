// Package confirmation works out which change of a PCC rule a Charging-Rule-Report is about.
//
// A PCEF that follows TS 29.212 takes a new change while it is still working on the last, and its reports name rules,
// not versions. So a report may be about any change that the PCEF has not confirmed. A Tracker keeps those changes, so
// that a late report neither removes a rule that is in force nor revives one that is not.
package confirmation

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// maxSuperseded bounds the names that are remembered after their rules have gone.
const maxSuperseded = 2 * pcc.MaxRules

// Tracker is what one PCEF has yet to report. A nil Tracker stands for a PCEF that follows another procedure than the
// standard one: its methods change nothing.
type Tracker struct {
	// unconfirmed has the latest definition of each rule whose success has not been reported.
	unconfirmed pcc.Rules `cbor:"1,keyasint,omitzero"`
	// superseded names the rules that were removed, or removed and installed anew, oldest first.
	superseded []string `cbor:"2,keyasint,omitzero"`
	// awaited names the rules of the last provision that no report has named.
	awaited []string `cbor:"3,keyasint,omitzero"`
}

// Prepare returns a provision in which each rule whose version is in doubt is removed before it is installed. Whatever
// then fails, no earlier version is left that a report could mean.
func (t *Tracker) Prepare(provision pcc.Provision) pcc.Provision {
	if t == nil {
		return provision
	}
	for _, rule := range provision.Install {
		inDoubt := t.unconfirmed.Find(rule.Name) != nil
		if inDoubt && !slices.Contains(provision.Remove, rule.Name) {
			provision.Remove = append(provision.Remove, rule.Name)
		}
	}
	return provision
}

// Expect notes a provision that the PCEF has been given.
func (t *Tracker) Expect(provision pcc.Provision) {
	if t == nil {
		return
	}

	t.awaited = nil
	for i, rule := range provision.Install {
		t.superseded = without(t.superseded, rule.Name)
		t.unconfirmed = t.unconfirmed.With(rule.Name, &provision.Install[i])
		t.awaited = append(t.awaited, rule.Name)
	}
	for _, name := range provision.Remove {
		t.unconfirmed = t.unconfirmed.With(name, provision.Install.Find(name))
		t.superseded = append(without(t.superseded, name), name)
	}

	excess := max(0, len(t.superseded)-maxSuperseded)
	t.superseded = t.superseded[excess:]
}

// Waiting reports whether a rule of the last provision has not been reported on.
func (t *Tracker) Waiting() bool { return t != nil && len(t.awaited) > 0 }

// Take notes a report. It is given the rules that the PCEF is believed to enforce and those of the RAR that is out, if
// one is. It returns the enforced rules, with any that the report restores, and whether the report is to be ignored.
func (t *Tracker) Take(report pcc.Report, enforced, pushed pcc.Rules) (after pcc.Rules, ignore bool) {
	if t == nil || report.Status == pcc.TemporarilyInactive {
		return enforced, false
	}
	name := report.Name
	t.awaited = without(t.awaited, name)
	latest := t.unconfirmed.Find(name)

	if report.Status != pcc.Active {
		// The success that was taken for the latest change may have been an earlier one's, so it may yet come.
		t.unconfirmed = t.unconfirmed.With(name, cmp.Or(latest, enforced.Find(name)))
		return enforced, false
	}

	if report.Failure != 0 {
		outdated := slices.Contains(t.superseded, name)
		aboutPush := latest == nil && pushed.Find(name) != nil // the RAA will repeat it
		if outdated || aboutPush {
			return enforced, true
		}
	} else if latest != nil {
		enforced = enforced.With(name, latest) // the failure of an earlier change may have removed it
	}
	t.unconfirmed = t.unconfirmed.With(name, nil)
	return enforced, false
}

// DropFailed follows a RAA, and forgets the pushed rules that are not enforced after it. What a RAA fails is the latest
// version, so no late confirmation may revive it.
func (t *Tracker) DropFailed(enforced, pushed pcc.Rules) {
	if t == nil {
		return
	}
	t.unconfirmed = slices.DeleteFunc(t.unconfirmed, func(r pcc.Rule) bool {
		return pushed.Find(r.Name) != nil && enforced.Find(r.Name) == nil
	})
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}
