package diameter

import (
	"cmp"
	"fmt"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Result is a Result-Code or a 3GPP Experimental-Result-Code.
type Result uint32

// The results in use.
const (
	Success                    Result = 2001
	LimitedSuccess             Result = 2002
	CommandUnsupported         Result = 3001
	UnableToDeliver            Result = 3002
	RealmNotServed             Result = 3003
	TooBusy                    Result = 3004
	LoopDetected               Result = 3005
	RedirectIndication         Result = 3006
	ApplicationUnsupported     Result = 3007
	InvalidHeaderBits          Result = 3008
	UnknownPeer                Result = 3010
	ElectionLost               Result = 4003
	EndUserServiceDenied       Result = 4010
	CreditControlNotApplicable Result = 4011
	CreditLimitReached         Result = 4012
	PendingTransaction         Result = 4144 // experimental
	AVPUnsupported             Result = 5001
	UnknownSession             Result = 5002
	AuthorizationRejected      Result = 5003
	InvalidAVPValue            Result = 5004
	MissingAVP                 Result = 5005
	NoCommonApplication        Result = 5010
	UnsupportedVersion         Result = 5011
	UnableToComply             Result = 5012
	InvalidAVPLength           Result = 5014
	InvalidMessageLength       Result = 5015
	UserUnknown                Result = 5030
	RatingFailed               Result = 5031
)

// IsSuccess reports whether the result is of the success class.
func (r Result) IsSuccess() bool { return r/1000 == 2 }

// IsProtocolError reports whether the request stopped short of its application.
func (r Result) IsProtocolError() bool { return r/1000 == 3 }

// Result reads the result at this level, or returns absent.
func (a AVPs) Result(absent Result) Result {
	return Result(a.Uint32Or(avp.ResultCode, a.Find(avp.ExperimentalResult).Uint32Or(avp.ExperimentalResultCode, uint32(absent))))
}

// Result reads an answer's result. One that has none, or is malformed, is a failure.
func (m Message) Result() Result {
	if m.AVPs().check(0, false) != nil {
		return UnableToComply
	}
	return m.AVPs().Result(UnableToComply)
}

// Result appends a Result-Code.
func (b *Builder) Result(result Result) *Builder { return b.Uint32(avp.ResultCode, uint32(result)) }

// Fault is what is wrong with a request.
type Fault struct {
	Result Result
	AVP    avp.Key // zero if no single AVP is to blame
	Reason string
}

func (f *Fault) Error() string { return fmt.Sprintf("%s (result %d)", f.Reason, f.Result) }

// AVPs returns the body of the answer that reports the fault.
func (f *Fault) AVPs() AVPs {
	b := new(Builder).Result(f.Result).Text(avp.ErrorMessage, f.Reason)
	if f.AVP == 0 {
		return b.AVPs()
	}
	// An example of the least size stands for the AVP (RFC 6733, 7.5): the original may be malformed.
	example := cmp.Or(avp.Lookup(f.AVP), &avp.Definition{Key: f.AVP, Mandatory: true})
	return b.Group(avp.FailedAVP, func() {
		b.Group(example, func() { b.Raw(make(AVPs, max(0, example.Shape))) })
	}).AVPs()
}

// MaxNesting is how deep grouped AVPs may go.
const MaxNesting = 8

// Check finds the first fault in a request: a bad length, too deep a nesting,
// or an unknown AVP with the M bit. The last is looked for at the top level
// only, because the 3GPP's groups gain members with every release.
func (a AVPs) Check() *Fault { return a.check(0, true) }

func (a AVPs) check(depth int, isRequest bool) *Fault {
	for len(a) > 0 {
		one, ok := a.First()
		if !ok {
			return &Fault{InvalidAVPLength, one.Key, "an AVP's length does not fit"}
		}
		switch d := avp.Lookup(one.Key); {
		case d == nil:
			if isRequest && depth == 0 && a[4]&isMandatory != 0 {
				return &Fault{AVPUnsupported, one.Key, "an unknown AVP is marked mandatory"}
			}
		case d == avp.FailedAVP: // holds malformed AVPs by design
		case d.Shape == avp.Grouped && depth == MaxNesting:
			return &Fault{InvalidAVPValue, one.Key, "AVPs are nested too deep"}
		case d.Shape == avp.Grouped:
			if fault := one.Data.check(depth+1, isRequest); fault != nil {
				return fault
			}
		case isRequest && d.Shape != avp.Variable && len(one.Data) != int(d.Shape):
			return &Fault{InvalidAVPLength, one.Key, d.Name + " has the wrong length"}
		}
		a = a[len(one.Raw):]
	}
	return nil
}

// Require returns a fault for the first of the AVPs that is missing.
func (a AVPs) Require(required ...*avp.Definition) *Fault {
	for _, d := range required {
		if !a.Has(d) {
			return &Fault{MissingAVP, d.Key, d.Name + " is missing"}
		}
	}
	return nil
}
