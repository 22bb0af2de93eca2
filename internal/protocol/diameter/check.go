package diameter

import (
	"fmt"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// MaxNesting is how deep grouped AVPs may go.
const MaxNesting = 8

// Fault is what is wrong with a request.
type Fault struct {
	Result Result
	AVP    avp.Key // zero if no single AVP is to blame
	Reason string
}

func (f *Fault) Error() string { return fmt.Sprintf("%s (result %d)", f.Reason, f.Result) }

// AVPs returns the body of the answer that reports the fault.
func (f *Fault) AVPs() AVPs {
	b := new(Builder)
	b.Result(f.Result)
	b.Text(avp.ErrorMessage, f.Reason)
	if f.AVP == 0 {
		return b.AVPs()
	}

	// The original may be malformed, so an example of the least size, filled with zeros, stands for it (RFC 6733, 7.5).
	example := avp.Lookup(f.AVP)
	if example == nil {
		example = &avp.Definition{Key: f.AVP, Mandatory: true}
	}
	zeros := make(AVPs, max(0, example.Shape))
	b.Group(avp.FailedAVP, func() {
		b.Group(example, func() { b.Raw(zeros) })
	})
	return b.AVPs()
}

// Check finds the first fault in a request: a bad length, too deep a nesting, or an unknown AVP with the M bit.
// The last is looked for at the top level only, because the 3GPP's groups gain members with every release.
func (a AVPs) Check() *Fault { return a.check(0, true) }

// check is Check at some depth. Of an answer it checks only the structure.
func (a AVPs) check(depth int, isRequest bool) *Fault {
	for len(a) > 0 {
		one, ok := a.First()
		if !ok {
			return &Fault{Result: InvalidAVPLength, AVP: one.Key, Reason: "an AVP's length does not fit"}
		}

		definition := avp.Lookup(one.Key)
		switch {
		case definition == nil:
			isMandatory := a[avpFlagsOffset]&mandatoryBit != 0
			if isMandatory && isRequest && depth == 0 {
				return &Fault{Result: AVPUnsupported, AVP: one.Key, Reason: "an unknown AVP is marked mandatory"}
			}
		case definition == avp.FailedAVP:
			// It holds malformed AVPs by design.
		case definition.Shape == avp.Grouped:
			if depth == MaxNesting {
				return &Fault{Result: InvalidAVPValue, AVP: one.Key, Reason: "AVPs are nested too deep"}
			}
			if fault := one.Data.check(depth+1, isRequest); fault != nil {
				return fault
			}
		case isRequest && definition.Shape != avp.Variable:
			if len(one.Data) != int(definition.Shape) {
				return &Fault{Result: InvalidAVPLength, AVP: one.Key, Reason: definition.Name + " has the wrong length"}
			}
		}
		a = a[len(one.Raw):]
	}
	return nil
}

// Require returns a fault for the first of the AVPs that is missing.
func (a AVPs) Require(required ...*avp.Definition) *Fault {
	for _, definition := range required {
		if !a.Has(definition) {
			return &Fault{Result: MissingAVP, AVP: definition.Key, Reason: definition.Name + " is missing"}
		}
	}
	return nil
}
