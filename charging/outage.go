package charging

import (
	"log/slog"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// allowance is what each bucket of a leg may pass while its OCS is away.
func (l *leg) allowance(env Env) mobile.Octets {
	settings := &env.Config.Gateway.Charging
	if l.Handling == handleContinue {
		return max(settings.Allowance, settings.ContinueLimit)
	}
	return settings.Allowance
}

// fail applies the failure handling: the session ends, unless it has an allowance.
func (s *Session) fail(env Env, l *leg) {
	if l.Outage = l.allowance(env) > 0; !l.Outage {
		s.Verdict = Unreachable
	}
}

// overdraw extends a bucket's limit by the allowance. What the OCS has refused, or called final, stays so.
func (s *Session) overdraw(env Env, l *leg, v *service) {
	if v.State != asking && v.State != dormant && (v.State != granted || v.Grant.Final != nil) {
		return
	}
	from := v.Counted.Total()
	if v.State == granted && v.Grant.Multiplier == 0 && v.Grant.Volume.Total < mobile.Unlimited {
		from = max(from, v.Base.Total()+v.Grant.Volume.Total)
	}
	v.Overdraft, v.programmed = from+l.allowance(env), false
}

// refused handles an answer that is an error, not a decision about the subscriber.
func (s *Session) refused(env Env, l *leg, asked []*service, request *client.Request, result diameter.Result) {
	gy.Rescue(env.Step, env.Client, l.Dialog, request, result)
	if !l.Dialog.Open {
		env.Client.Renew(env.Step, &l.Dialog)
	}
	for _, v := range asked {
		if v.State == granted {
			v.Due = gy.Exhausted
		}
	}
	l.ResumeAt = env.Step.Now.Add(refusalPause)
	s.fail(env, l)
}

// LogUndelivered logs a request whose usage a server refused, and returns its octets.
func LogUndelivered(log *slog.Logger, id diameter.SessionID, body diameter.AVPs, result diameter.Result) mobile.Octets {
	return gy.LogUndelivered(log, id, body, result)
}
