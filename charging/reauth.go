package charging

import (
	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Serve takes a Re-Auth-Request or an Abort-Session-Request from the OCS, and returns the result for its answer.
func (s *Session) Serve(env Env, request diameter.Request) diameter.Result {
	g := s.gySessionByID(request.SessionID())
	if g == nil {
		return diameter.UnknownSession
	}
	if result := env.Client.Authorize(&g.Session, request); !result.IsSuccess() {
		return result
	}

	if request.Header().Command == diameter.AbortSession {
		if !env.Connection.Emergency {
			s.ReleaseCause = Aborted
		}
		return diameter.Success
	}

	result := diameter.Success
	for _, b := range s.buckets {
		if g.charges(b) && b.isKnownToOCS() && b.isNamedBy(request.AVPs()) {
			b.ReportDue = gy.ForcedReauthorisation
			result = diameter.LimitedSuccess // a request follows (RFC 8506, 5.5)
		}
	}

	// An OCS that has refused the first request holds the session after all.
	if g.Refused && g.Session.Pending == nil && g.Session.Next != 0 {
		g.Session.Open = true
	}
	return result
}

// isKnownToOCS reports whether the OCS has made a decision about the bucket that it could revise, or is making one.
func (b *bucket) isKnownToOCS() bool {
	awaitsAnswer := b.State == stateAsking && b.InRequest
	return b.State == stateGranted || b.State == stateBlocked || awaitsAnswer
}

// isNamedBy reports whether a Re-Auth-Request is about the bucket. One that names nothing is about all.
func (b *bucket) isNamedBy(request diameter.AVPs) bool {
	if !b.ID.Key.NamedBy(request) {
		return false
	}
	pool, namesPool := request.Uint32(avp.PoolIdentifier)
	return !namesPool || (b.Grant.InPool() && b.Grant.Pool == pool)
}
