package diameter

import (
	"strconv"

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

var resultNames = map[Result]string{
	Success:                    "success",
	LimitedSuccess:             "limited success",
	UnableToDeliver:            "unable to deliver",
	RealmNotServed:             "realm not served",
	TooBusy:                    "too busy",
	RedirectIndication:         "redirect",
	EndUserServiceDenied:       "service denied",
	CreditControlNotApplicable: "credit control not applicable",
	CreditLimitReached:         "credit limit reached",
	PendingTransaction:         "pending transaction",
	AVPUnsupported:             "AVP unsupported",
	UnknownSession:             "unknown session",
	AuthorizationRejected:      "authorization rejected",
	InvalidAVPValue:            "invalid AVP value",
	MissingAVP:                 "missing AVP",
	UnableToComply:             "unable to comply",
	UserUnknown:                "user unknown",
	RatingFailed:               "rating failed",
}

// Name returns the result's number, and its meaning if that is known.
func (r Result) Name() string {
	number := strconv.FormatUint(uint64(r), 10)
	if meaning, known := resultNames[r]; known {
		return number + " " + meaning
	}
	return number
}

// A result's class is its thousands digit (RFC 6733, 7.1).
const (
	classSize = 1000

	successClass          = 2
	protocolErrorClass    = 3
	transientFailureClass = 4
)

// IsSuccess reports whether the result is of the success class.
func (r Result) IsSuccess() bool { return r/classSize == successClass }

// IsProtocolError reports whether the request stopped short of its application.
func (r Result) IsProtocolError() bool { return r/classSize == protocolErrorClass }

// IsTransientFailure reports whether the same request may succeed later.
func (r Result) IsTransientFailure() bool { return r/classSize == transientFailureClass }

// Result reads the Result-Code at this level, or else the Experimental-Result-Code, or else returns absent.
func (a AVPs) Result(absent Result) Result {
	if code, ok := a.Uint32(avp.ResultCode); ok {
		return Result(code)
	}
	return Result(a.Find(avp.ExperimentalResult).Uint32Or(avp.ExperimentalResultCode, uint32(absent)))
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

// Body returns an answer's body that holds only a result.
func (r Result) Body() AVPs { return NewBuilder(avpHeaderSize + 4).Result(r).AVPs() }
