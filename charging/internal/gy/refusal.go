package gy

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// IsDenial reports whether a result is a decision about the subscriber, which ends the session whatever the failure
// handling.
func IsDenial(result diameter.Result) bool {
	switch result {
	case diameter.EndUserServiceDenied, diameter.CreditLimitReached, diameter.AuthorizationRejected,
		diameter.UserUnknown, diameter.RatingFailed:
		return true
	default:
		return false
	}
}

// RecoverUsage reports the usage in a request again, in a session of its own, if the server had lost the session and
// certainly has not counted it. The client has settled any other request.
func RecoverUsage(
	step *shard.Step,
	c *client.Client,
	session client.Session,
	request *client.Request,
	result diameter.Result,
) {
	certainlyUncounted := result == diameter.UnknownSession && !request.InDoubt()
	if !request.Billable || !certainlyUncounted {
		return
	}

	reports := slices.DeleteFunc(ReadReports(request.Body), func(r Report) bool { return !r.HasUsage })
	for i := range reports {
		reports[i].WantsUnits = false
		reports[i].Reason = Final
		reports[i].Triggers = nil
	}
	b := new(diameter.Builder)
	b.Raw(request.Body.Without(avp.MSCC))
	b.Uint32(avp.TerminationCause, uint32(diameter.BadAnswer))

	// The server does not hold the session, so closing it opens a new one for the reports.
	c.Close(step, session, NewRequest(diameter.Termination, b, reports))
}
