package proxy

// What the home OCS sends: its answers, and its own requests.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// failureTerminate is the Credit-Control-Failure-Handling that allows no retry (RFC 8506, 8.14).
const failureTerminate = 0

// takeHomeAnswer takes a Credit-Control-Answer on a second leg. A nil answer means that the link has failed.
func (tx transaction) takeHomeAnswer(second *secondLeg, request, answer diameter.Message) {
	answered, result := tx.Client.Answered(tx.Step, &second.Session, request, answer)
	if answered == nil {
		return
	}

	inRequest := slices.DeleteFunc(slices.Clone(second.Quotas), func(q *quota) bool { return !q.InRequest })
	keys := make([]gy.Key, len(inRequest))
	for i, q := range inRequest {
		q.InRequest = false
		keys[i] = q.Key
	}
	if answer.AVPs().Has(avp.CreditControlFailureHandling) {
		handling := answer.AVPs().Uint32Or(avp.CreditControlFailureHandling, failureTerminate)
		second.FailureHandling = new(diameter.Builder).Uint32(avp.CreditControlFailureHandling, handling).AVPs()
		second.Session.FailoverOnTimeout = handling != failureTerminate
	}

	if result.IsSuccess() {
		firstLegs := tx.Record.firstLegsOf(second)
		for i, grant := range gy.ReadGrants(answer.AVPs(), keys) {
			inRequest[i].applyGrant(tx.Step.Now, grant, sharesOf(firstLegs, keys[i]))
		}
		return
	}

	gy.RecoverUsage(tx.Step, tx.Client, second.Session, answered, result)
	sessionLost := result == diameter.UnknownSession && answered.Type != diameter.Initial
	if !sessionLost {
		second.Refusal = result
		return
	}

	// What home had granted is lost with the session.
	tx.Client.Renew(tx.Step, &second.Session)
	for _, q := range second.Quotas {
		q.Granted = false
		q.ReportDue = gy.QuotaExhausted
	}
}

// takeHomeRequest takes a Re-Auth-Request or an Abort-Session-Request, passes it on to the first legs that it
// concerns, and returns the result for its answer.
func (tx transaction) takeHomeRequest(request diameter.Request) diameter.Result {
	second := tx.Record.secondLegByID(request.SessionID())
	if second == nil {
		return diameter.UnknownSession
	}
	if result := tx.Client.Authorize(&second.Session, request); !result.IsSuccess() {
		return result
	}

	if request.Header().Command == diameter.AbortSession {
		second.Refusal = diameter.EndUserServiceDenied
		return diameter.Success
	}

	result := diameter.Success
	firstLegs := tx.Record.firstLegsOf(second)
	for _, q := range second.Quotas {
		if q.Key.NamedBy(request.AVPs()) {
			q.ReportDue = gy.ForcedReauthorisation
			q.recall(tx.Step.Now, sharesOf(firstLegs, q.Key))
			result = diameter.LimitedSuccess // a request follows (RFC 8506, 5.5)
		}
	}
	return result
}
