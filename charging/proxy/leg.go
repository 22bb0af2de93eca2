package proxy

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// graceAfterRefusal is how long a client that has been refused or aborted has to send its final report.
const graceAfterRefusal = 10 * time.Minute

// leg is a first leg.
type leg struct {
	Served   server.Session `cbor:"1,keyasint,omitzero"`
	Home     uint32         `cbor:"2,keyasint,omitzero"` // the serial of its second leg
	Opened   bool           `cbor:"3,keyasint,omitzero"`
	Holds    []*hold        `cbor:"4,keyasint,omitzero"`
	Push     *server.Push   `cbor:"5,keyasint,omitzero"`
	Deadline mobile.Time    `cbor:"6,keyasint,omitzero"` // when silence ends it
	Aborted  bool           `cbor:"7,keyasint,omitzero"` // it has been told that home has ended the session
}

// hold is one leg's part in one quota.
type hold struct {
	Key       gy.Key        `cbor:"1,keyasint,omitzero"`
	Out       amounts       `cbor:"2,keyasint,omitzero"` // what the client may still spend
	Waiting   bool          `cbor:"3,keyasint,omitzero"`
	Requested mobile.Octets `cbor:"4,keyasint,omitzero"`
	Answer    *gy.Grant     `cbor:"5,keyasint,omitzero"` // for the request that the leg has yet to answer
	Recalled  bool          `cbor:"6,keyasint,omitzero"` // it has been asked to report
	Stale     bool          `cbor:"7,keyasint,omitzero"` // home has said something that it has not heard
	Expires   mobile.Time   `cbor:"8,keyasint,omitzero"` // of its slice
}

func (r *subscriber) legNamed(id diameter.SessionID) *leg {
	if i := slices.IndexFunc(r.Legs, func(l *leg) bool { return l.Served.ID == id }); i >= 0 {
		return r.Legs[i]
	}
	return nil
}

func (l *leg) hold(key gy.Key) *hold {
	if i := slices.IndexFunc(l.Holds, func(h *hold) bool { return h.Key == key }); i >= 0 {
		return l.Holds[i]
	}
	return nil
}

func (l *leg) end(now mobile.Time) {
	l.Served.Ended, l.Served.LastRequestAt, l.Holds, l.Push = true, now, nil, nil
}

func (v visit) takeRequest(request diameter.Request) {
	network, reports := v.sender.Network, gy.Reports(request.AVPs())
	l := v.Record.legNamed(request.SessionID())
	var fault *diameter.Fault
	switch {
	case len(reports) > gy.MaxReports:
		fault = gy.TooManyReports
	case l == nil:
		l, fault = v.openLeg(request)
	case !l.Served.Admit(v.Step, network, request):
		return
	default:
		if l.Served.Answer == nil { // the client has not waited
			v.answer(l, v.Record.home(l.Home))
		}
		l.Served.Take(v.Step, request)
	}
	if fault != nil {
		client.Reply(v.Step, network, request.Caller(), fault.AVPs())
		return
	}
	v.firstLegRequests.Add(1)
	h := v.Record.home(l.Home)
	v.describe(h, request.AVPs())
	for _, report := range reports {
		v.takeReport(h, l, report)
	}
	if l.Deadline = v.Step.Now.Add(v.Config().ProxyOCS.IdleTimeout); l.Served.Ended {
		h.Cause = diameter.TerminationCause(request.AVPs().Uint32Or(avp.TerminationCause, uint32(diameter.Logout)))
		l.end(v.Step.Now)
		l.Served.Reply(v.Step, network, diameter.Success.Body())
	}
}

func (v visit) openLeg(request diameter.Request) (*leg, *diameter.Fault) {
	if server.TypeOf(request) != diameter.Initial {
		return nil, &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	}
	if !server.MakeRoom(&v.Record.Legs, func(l *leg) *server.Session { return &l.Served }) {
		return nil, &diameter.Fault{Result: diameter.UnableToComply, Reason: "the subscriber has too many sessions"}
	}
	h := v.homeFor(request.AVPs())
	if h == nil {
		return nil, &diameter.Fault{Result: diameter.UserUnknown, Reason: "no home OCS is configured for the subscriber"}
	}
	l := &leg{Served: server.Open(v.Step, request), Home: h.Serial}
	v.Record.Legs = append(v.Record.Legs, l)
	return l, nil
}

func (v visit) takeReport(h *home, l *leg, report gy.Report) {
	q, held, used := h.quota(report.Key), l.hold(report.Key), report.Used.Sum()
	if held == nil {
		held = &hold{Key: report.Key}
		l.Holds = append(l.Holds, held)
	}
	for part, usage := range report.Used {
		q.Unsent[part] = q.Unsent[part].Plus(usage)
	}
	q.Taken, q.Timed = q.Taken.plus(amountsOf(used)), q.Timed || report.Timed
	v.takenIn.Add(uint64(used.Total()))
	// A client goes on spending its old slice until it has the answer, unless it was told to give the slice back.
	if held.Out = held.Out.less(amountsOf(used)).positive(); !report.Asks || report.Reason == gy.Forced {
		held.Out = amounts{}
	}
	held.Waiting, held.Requested, held.Recalled = report.Asks, report.Requested, false
	switch {
	case !report.Asks:
		held.Answer = &gy.Grant{Result: diameter.Success}
		q.Released = report.Reason
	case len(h.Quotas) > gy.MaxReports && !q.Held:
		held.Waiting, held.Answer = false, &gy.Grant{Result: diameter.RatingFailed}
	case report.Reason == gy.RatingCondition:
		q.Due, q.Fired = gy.RatingCondition, q.Fired.With(report.Triggers)
	}
}

// answer answers a leg's request with the slices that it has been given.
func (v visit) answer(l *leg, h *home) {
	b := diameter.NewBuilder(192).Result(diameter.Success).Raw(h.Handling)
	for _, held := range l.Holds {
		if held.Answer != nil {
			held.Answer.Append(b, held.Key)
		}
		held.Answer, held.Waiting = nil, false
	}
	l.Opened = true
	l.Served.Reply(v.Step, v.sender.Network, b.AVPs())
}

// refuse passes home's refusal of the whole session on to a leg.
func (v visit) refuse(l *leg, result diameter.Result) {
	exempt := result == diameter.CreditControlNotApplicable
	switch {
	case l.Served.Answer == nil:
		l.Served.Reply(v.Step, v.sender.Network, result.Body())
		if l.Holds, l.Push = nil, nil; !l.Opened || exempt {
			l.end(v.Step.Now)
		}
	case l.Served.Answer.Result(0) == result || l.Aborted:
	case exempt: // it learns that when it asks
		l.Aborted, l.Push = true, &server.Push{Command: diameter.ReAuth}
	default:
		l.Aborted, l.Push = true, &server.Push{Command: diameter.AbortSession}
	}
	l.Deadline = min(l.Deadline, v.Step.Now.Add(graceAfterRefusal))
}

// recall asks a leg to report on a quota.
func (l *leg) recall(held *hold) {
	held.Recalled = true
	if l.Push != nil && l.Push.Command == diameter.AbortSession {
		return
	}
	b := new(diameter.Builder)
	if !slices.ContainsFunc(l.Holds, func(other *hold) bool { return other != held && other.Recalled }) {
		held.Key.Append(b) // a request names one quota, or all
	}
	l.Push = &server.Push{Command: diameter.ReAuth, Body: b.AVPs()}
}

func (l *leg) pushAnswered(step *shard.Step, request, answer diameter.Message) {
	result, settled := l.Push.Settles(step, request, answer)
	if !settled {
		return
	}
	// The client may only be finishing, with its final report still to come.
	if l.Push = nil; result == diameter.UnknownSession {
		l.Deadline = min(l.Deadline, step.Now.Add(graceAfterRefusal))
	}
}
