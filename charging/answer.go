package charging

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Answered takes what came back on a Gy session, and reports whether that session is one of this connection's.
// A nil answer means that the link has failed.
func (s *Session) Answered(env Env, id diameter.SessionID, request, answer diameter.Message) bool {
	g := s.gySessionByID(id)
	if g == nil {
		return false
	}
	answered, result := env.Client.Answered(env.Step, &g.Session, request, answer)
	if answered == nil {
		return true
	}

	if handling, given := answer.AVPs().Uint32(avp.CreditControlFailureHandling); given {
		g.setFailureHandling(failureHandling(handling))
	}
	var inRequest []*bucket
	for _, b := range s.buckets {
		if g.charges(b) && b.InRequest {
			b.InRequest = false
			inRequest = append(inRequest, b)
		}
	}

	switch {
	case result.IsSuccess():
		applyGrants(env, inRequest, answer.AVPs())
		if g.Outage {
			s.endOutage(env, g)
		}
	case result == diameter.CreditControlNotApplicable:
		g.Exempt = true
		g.Outage = false
		g.Session.Open = false
	case gy.IsDenial(result):
		s.ReleaseCause = Denied
	default:
		gy.RecoverUsage(env.Step, env.Client, g.Session, answered, result)
		s.handleError(env, g, inRequest)
	}
	return true
}

// applyGrants gives each bucket that was in a request its MSCC of the answer.
func applyGrants(env Env, buckets []*bucket, answer diameter.AVPs) {
	keys := make([]gy.Key, len(buckets))
	for i, b := range buckets {
		keys[i] = b.ID.Key
	}

	for i, grant := range gy.ReadGrants(answer, keys) {
		b := buckets[i]
		switch {
		case b.WantsUnits && b.State != stateRetired && b.State != stateDormant:
			b.applyGrant(env, grant)
		case b.State == stateBlocked: // the answer to a final report can say when to ask again
			b.Grant.Validity = cmp.Or(grant.Validity, b.Grant.Validity)
			b.GrantedAt = env.Step.Now
		}
	}
}

// applyGrant takes the OCS's answer to a request for quota.
func (b *bucket) applyGrant(env Env, grant gy.Grant) {
	b.sync(env)

	// Triggers outlive the grant that armed them.
	if grant.SetsTriggers {
		b.Triggers = grant.Triggers
	}
	grant.Triggers = nil
	grant.SetsTriggers = false

	finalWithoutUnits := grant.Final != nil && grant.IsEmpty()
	switch {
	case grant.Result == diameter.CreditControlNotApplicable:
		b.exempt()
	case !grant.Result.IsSuccess() || finalWithoutUnits:
		b.block(env, grant.Final)
	default:
		b.startGrant(env.Step.Now, &grant)
	}

	b.Grant = grant
	b.GrantedAt = env.Step.Now
	b.SyncedAt = env.Step.Now
	b.OutageLimit = 0
	b.programmed = false
}

// block stops a bucket that the OCS has no credit for.
func (b *bucket) block(env Env, final *gy.FinalUnitIndication) {
	// A RAR that came while the request was out is newer than this answer, so the bucket asks again.
	reauthorised := b.ReportDue == gy.ForcedReauthorisation

	b.Grant.Final = final
	b.HeldQuota = false
	b.stop(env, stateBlocked, gy.Final)
	if reauthorised {
		b.ReportDue = gy.ForcedReauthorisation
	}
}

// startGrant makes a new grant count from the last report. The bucket still has its old grant.
func (b *bucket) startGrant(now mobile.Time, grant *gy.Grant) {
	// An OCS that only gives back what was left has no more: another early report would gain nothing.
	sameLimit := grant.Volume.After(b.Reported.Volume) == b.volumeLimit()
	b.NoThreshold = b.State == stateGranted && grant.Time == 0 && sameLimit

	b.State = stateGranted
	b.HeldQuota = true
	b.Base = b.Reported
	b.TariffChange = 0
	if grant.TariffChange > now {
		b.TariffChange = grant.TariffChange
	}
}
