package charging

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// handling is a Credit-Control-Failure-Handling.
type handling uint32

const (
	handleTerminate handling = 0
	handleContinue  handling = 1
	handleRetry     handling = 2
)

// refusalPause is how long a session that goes on after an error waits before it asks again.
const refusalPause = 5 * time.Second

// leg is one Gy session.
type leg struct {
	Dialog   client.Session `cbor:"1,keyasint,omitzero"`
	Bearer   Bearer         `cbor:"2,keyasint,omitzero"` // zero, unless each bearer has a leg
	Handling handling       `cbor:"3,keyasint,omitzero"`
	Outage   bool           `cbor:"4,keyasint,omitzero"` // the OCS has failed, and service goes on
	Exempt   bool           `cbor:"5,keyasint,omitzero"` // the OCS does not want credit control
	ResumeAt mobile.Time    `cbor:"6,keyasint,omitzero"`
}

func (s *Session) leg(class mobile.Class) *leg {
	for _, l := range s.Legs {
		if l.Bearer.Class == class {
			return l
		}
	}
	return nil
}

func (s *Session) openLeg(env Env, class mobile.Class, bearer Bearer) {
	settings := &env.Config.Gateway.Charging
	l := &leg{Dialog: env.Client.New(env.Step, diameter.Gy, s.Route.Servers, env.Key)}
	if class != (mobile.Class{}) {
		l.Bearer = bearer
	}
	l.Dialog.Failover = settings.Failover
	l.setHandling(handling(slices.Index([]string{"terminate", "continue", "retry_and_terminate"}, settings.FailureHandling)))
	s.Legs = append(s.Legs, l)
}

func (l *leg) setHandling(h handling) {
	if h <= handleRetry {
		l.Handling, l.Dialog.Persistent = h, h != handleTerminate
	}
}

// request sends the leg's next request, if it has anything to say and may say it.
func (s *Session) request(env Env, l *leg) {
	if l.ResumeAt.Due(env.Step.Now) {
		l.ResumeAt = 0
	}
	for _, v := range s.Services {
		switch {
		case !v.on(l):
		case l.Exempt && v.State == retired:
			v.Due = 0
		case l.Exempt && v.State != free:
			v.exempt()
		case l.Outage && v.Overdraft == 0:
			s.overdraw(env, l, v)
		}
	}
	if l.Dialog.Pending != nil || l.ResumeAt != 0 || l.Exempt {
		return
	}
	s.reportPoolsTogether()
	var reports []gy.Report
	request := client.Request{Type: diameter.Update}
	for _, v := range s.Services {
		switch {
		case !v.on(l):
		case !l.Dialog.Open && (v.State == asking || v.State == granted): // a first request carries no usage
			v.Asked, v.Wanted = true, true
			reports = append(reports, gy.Report{Key: v.ID.Key, Asks: true, Requested: env.Config.Gateway.Charging.Requested})
		case l.Dialog.Open && (v.State == asking || v.Due != 0):
			// The proxy recalls a slice to give part of it to another, so none of it may be spent meanwhile.
			if len(s.Route.Home) > 0 && v.State == granted && v.Due == gy.Forced {
				v.stop(env, asking, gy.Forced)
			}
			reports = append(reports, v.report(env))
		}
	}
	if !l.Dialog.Open {
		request.Type = diameter.Initial
	} else if len(reports) == 0 {
		return
	}
	env.Client.Send(env.Step, &l.Dialog, gy.WithReports(request, s.describe(env, l.Bearer), reports))
}

// Answered takes what came back on a Gy session, and reports whether the session is one of ours.
func (s *Session) Answered(env Env, id diameter.SessionID, request, answer diameter.Message) bool {
	l := s.legNamed(id)
	if l == nil {
		return false
	}
	settled, result := env.Client.Answered(env.Step, &l.Dialog, request, answer)
	if settled == nil {
		return true
	}
	l.setHandling(handling(answer.AVPs().Uint32Or(avp.CreditControlFailureHandling, uint32(l.Handling))))
	var asked []*service
	for _, v := range s.Services {
		if v.on(l) && v.Asked {
			v.Asked, asked = false, append(asked, v)
		}
	}
	switch {
	case result.IsSuccess():
		s.grant(env, l, asked, answer.AVPs())
	case result == diameter.CreditControlNotApplicable:
		l.Exempt, l.Outage, l.Dialog.Open = true, false, false
	case gy.IsDenial(result):
		s.Verdict = Denied
	default:
		s.refused(env, l, asked, settled, result)
	}
	return true
}

func (s *Session) grant(env Env, l *leg, asked []*service, answer diameter.AVPs) {
	keys := make([]gy.Key, len(asked))
	for i, v := range asked {
		keys[i] = v.ID.Key
	}
	for i, grant := range gy.Grants(answer, keys) {
		switch v := asked[i]; {
		case v.Wanted && v.State != retired && v.State != dormant:
			v.accept(env, grant)
		case v.State == blocked: // the answer to a final report can say when to ask again
			v.Grant.Validity, v.GrantedAt = cmp.Or(grant.Validity, v.Grant.Validity), env.Step.Now
		}
	}
	if !l.Outage {
		return
	}
	l.Outage = false
	for _, v := range s.Services {
		if !v.on(l) {
			continue
		}
		v.sync(env)
		if v.Overdraft, v.programmed = 0, false; v.State != free && v.Counted.Volume != v.Reported.Volume {
			v.Due = cmp.Or(v.Due, gy.Exhausted)
			if v.State == dormant {
				v.State = asking
			}
		}
	}
}

func (s *Session) legNamed(id diameter.SessionID) *leg {
	for _, l := range s.Legs {
		if l.Dialog.ID == id {
			return l
		}
	}
	return nil
}

// Serve answers a Re-Auth-Request or an Abort-Session-Request.
func (s *Session) Serve(env Env, request diameter.Request) diameter.Result {
	l := s.legNamed(request.SessionID())
	if l == nil {
		return diameter.UnknownSession
	}
	if result := env.Client.Authorize(&l.Dialog, request); !result.IsSuccess() {
		return result
	}
	if request.Header().Command == diameter.AbortSession {
		if !env.Connection.Emergency {
			s.Verdict = Aborted
		}
		return diameter.Success
	}
	result := diameter.Success
	pool, namesPool := request.AVPs().Uint32(avp.PoolIdentifier)
	for _, v := range s.Services {
		if v.on(l) && (v.State == granted || v.State == blocked || v.Asked && v.State == asking) && v.ID.Key.NamedBy(request.AVPs()) &&
			(!namesPool || v.Grant.Multiplier != 0 && v.Grant.Pool == pool) {
			v.Due, result = gy.Forced, diameter.LimitedSuccess // "a request follows" (RFC 8506, 5.5)
		}
	}
	return result
}

// closeIfUnused ends the leg of a bearer that no rule is on any more.
func (s *Session) closeIfUnused(env Env, l *leg) bool {
	if l.Bearer == (Bearer{}) || slices.ContainsFunc(s.Services, func(v *service) bool { return v.on(l) }) {
		return false
	}
	s.closeLeg(env, l, diameter.Logout)
	return true
}

func (s *Session) closeLeg(env Env, l *leg, cause diameter.TerminationCause) {
	if l.Exempt {
		return
	}
	var reports []gy.Report
	for _, v := range s.Services {
		if v.on(l) && v.Due != 0 {
			v.Due = gy.FinalReport
			reports = append(reports, v.report(env))
		}
	}
	env.Client.Close(env.Step, l.Dialog, gy.WithReports(client.Request{}, s.describe(env, l.Bearer).Uint32(avp.TerminationCause, uint32(cause)), reports))
}
