package diameter

import (
	"cmp"
	"fmt"
	"strings"
)

var resultNames = map[Result]string{
	Success: "success", LimitedSuccess: "limited success", UnableToDeliver: "unable to deliver", RealmNotServed: "realm not served", TooBusy: "too busy",
	RedirectIndication: "redirect", EndUserServiceDenied: "service denied", CreditControlNotApplicable: "credit control not applicable",
	CreditLimitReached: "credit limit reached", PendingTransaction: "pending transaction", AVPUnsupported: "AVP unsupported", UnknownSession: "unknown session",
	AuthorizationRejected: "authorization rejected", InvalidAVPValue: "invalid AVP value", MissingAVP: "missing AVP", UnableToComply: "unable to comply",
	UserUnknown: "user unknown", RatingFailed: "rating failed",
}

// Name returns the result's number, and its meaning if that is known.
func (r Result) Name() string { return strings.TrimSpace(fmt.Sprint(r, " ", resultNames[r])) }

var applicationNames = map[Application]string{Base: "base", Rf: "Rf", Gy: "Gy", Rx: "Rx", Gx: "Gx", Gxx: "Gxx", S9: "S9", Relay: "relay"}

// Name returns the interface's name, or else the application's number.
func (a Application) Name() string { return cmp.Or(applicationNames[a], fmt.Sprint(a)) }
