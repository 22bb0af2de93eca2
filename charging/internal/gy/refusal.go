package gy

import (
	"log/slog"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// IsDenial reports whether a result is a decision about the subscriber, which ends the session whatever the failure
// handling. The usage in the request is debited all the same.
func IsDenial(result diameter.Result) bool {
	switch result {
	case diameter.EndUserServiceDenied, diameter.CreditLimitReached, diameter.AuthorizationRejected,
		diameter.UserUnknown, diameter.RatingFailed:
		return true
	default:
		return false
	}
}

// RecoverUsage handles the usage in a request that was answered with an error. If the server certainly did not count
// it, it is reported in a session of its own. If the server may have, it is only logged: nothing is billed twice.
func RecoverUsage(
	step *shard.Step,
	c *client.Client,
	session client.Session,
	request *client.Request,
	result diameter.Result,
) {
	if !request.Billable || IsDenial(result) || result == diameter.CreditControlNotApplicable {
		return
	}
	certainlyUncounted := result == diameter.UnknownSession && !request.InDoubt()
	if !certainlyUncounted {
		c.Undelivered(session.ID, request.Body, result)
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

// LogUndelivered logs a Gy or Rf request whose usage a server refused, and returns its octets.
func LogUndelivered(log *slog.Logger, id diameter.SessionID, body diameter.AVPs, result diameter.Result) mobile.Octets {
	var octets mobile.Octets
	for _, report := range ReadReports(body) {
		octets += report.Used.Sum().Total()
	}
	for container := range PSInformation(body).All(avp.ServiceDataContainer) {
		up, _ := container.Octets(avp.AccountingInputOctets)
		down, _ := container.Octets(avp.AccountingOutputOctets)
		octets += up + down
	}

	// Gy has the Subscription-Id at the top, and Rf inside Service-Information.
	imsi, _ := tgpp.ReadSubscriber(slices.Concat(body, body.Find(avp.ServiceInformation)))
	log.Error("a server refused a usage report, which may not have been billed",
		"session", id, "imsi", imsi, "octets", octets, "result", result)
	return octets
}
