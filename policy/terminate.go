package policy

// IP-CAN session termination (TS 29.212, 4.5.7):
//
//	PCEF -> BBERF  RAR: Session-Release-Cause, if it has a gateway control session with us
//	PCEF -> PCRF   RAA: DIAMETER_UNKNOWN_SESSION_ID, to each RAR that is still unanswered
//	PCEF -> PCRF   CCR-T: the cause, the last usage

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
)

// Close ends the Gx session, with the usage that the monitors have not reported. The client's outbox delivers
// the CCR-T, so the session is empty afterwards and need not be kept.
func (s *Session) Close(env Env, cause diameter.TerminationCause) {
	s.releaseControls(env)

	for _, m := range s.inbox {
		m.reply(env, diameter.UnknownSession.Body())
	}
	if s.Update != nil {
		s.Update.message.reply(env, diameter.UnknownSession.Body())
	}

	b := s.newRequestBody(env)
	b.Uint32(avp.TerminationCause, uint32(cause))
	for _, m := range s.monitors {
		m.observe(env)
		if m.HasThreshold || m.ReportDue {
			m.report(b)
		}
	}
	env.Client.Close(env.Step, s.Gx, client.Request{Body: b.AVPs()})
	*s = Session{}
}
