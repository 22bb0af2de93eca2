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

// IsDenial reports whether a result is a decision about the subscriber, which ends
// the session whatever the failure handling. The usage in the request is debited all the same.
func IsDenial(result diameter.Result) bool {
	return slices.Contains([]diameter.Result{
		diameter.EndUserServiceDenied, diameter.CreditLimitReached, diameter.AuthorizationRejected, diameter.UserUnknown, diameter.RatingFailed,
	}, result)
}

// Rescue sees to the usage in a request that was answered with an error. If the
// server certainly did not count it, it is reported in a session of its own.
// If it may have, it is only logged: nothing is billed twice.
func Rescue(step *shard.Step, c *client.Client, d client.Session, request *client.Request, result diameter.Result) {
	switch {
	case !request.Billable || IsDenial(result) || result == diameter.CreditControlNotApplicable:
	case result == diameter.UnknownSession && !request.InDoubt():
		reports := slices.DeleteFunc(Reports(request.Body), func(r Report) bool { return !r.Reports })
		for i := range reports {
			reports[i].Asks, reports[i].Reason, reports[i].Triggers = false, FinalReport, nil
		}
		b := new(diameter.Builder).Raw(request.Body.Without(avp.MSCC)).Uint32(avp.TerminationCause, uint32(diameter.BadAnswer))
		c.Close(step, d, WithReports(client.Request{}, b, reports))
	default:
		c.Undelivered(d.ID, request.Body, result)
	}
}

// LogUndelivered logs a request whose usage a server refused, and returns its octets.
func LogUndelivered(log *slog.Logger, id diameter.SessionID, body diameter.AVPs, result diameter.Result) (octets mobile.Octets) {
	for _, report := range Reports(body) {
		octets += report.Used.Sum().Total()
	}
	for container := range PS(body).All(avp.ServiceDataContainer) { // of an accounting request
		up, _ := container.Octets(avp.AccountingInputOctets)
		down, _ := container.Octets(avp.AccountingOutputOctets)
		octets += up + down
	}
	imsi, _ := tgpp.ReadSubscriber(slices.Concat(body, body.Find(avp.ServiceInformation)))
	log.Error("a server refused a usage report, which may not have been billed", "session", id, "imsi", imsi, "octets", octets, "result", result)
	return octets
}
