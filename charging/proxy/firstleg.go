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

const (
	// finalReportWait is how long a client that has been refused or aborted has to send its final report.
	finalReportWait = 10 * time.Minute
	// answerSize is the room that an answer's body starts with, in octets.
	answerSize = 192
)

// firstLeg is a client's Gy session with the proxy.
type firstLeg struct {
	Session   server.Session `cbor:"1,keyasint,omitzero"`
	SecondLeg uint32         `cbor:"2,keyasint,omitzero"` // its Serial
	Opened    bool           `cbor:"3,keyasint,omitzero"` // a request has been answered with success
	Shares    []*share       `cbor:"4,keyasint,omitzero"`
	Push      *server.Push   `cbor:"5,keyasint,omitzero"` // the RAR or ASR that the client has yet to answer
	Deadline  mobile.Time    `cbor:"6,keyasint,omitzero"` // when silence ends it
	Aborted   bool           `cbor:"7,keyasint,omitzero"` // it has been told that home has ended the session
}

// awaitsAnswer reports whether the client's last request has yet to be answered.
func (l *firstLeg) awaitsAnswer() bool { return l.Session.Answer == nil }

// end ends the leg. It stays in the record for a while, to answer repetitions of its last request.
func (l *firstLeg) end(now mobile.Time) {
	l.Session.Ended = true
	l.Session.LastRequestAt = now
	l.Shares = nil
	l.Push = nil
}

// canBeDropped reports whether the leg has ended, and no longer has an answer to repeat.
func (l *firstLeg) canBeDropped(now mobile.Time) bool {
	return l.Session.ExpiresAt().Due(now) || (l.Session.Ended && l.awaitsAnswer())
}

// takeCreditControl takes in a client's usage and notes what it wants. Only a termination is answered at once.
func (tx transaction) takeCreditControl(request diameter.Request) {
	reports := gy.ReadReports(request.AVPs())
	if len(reports) > gy.MaxReports {
		client.Reply(tx.Step, tx.proxy.network, request.Caller(), gy.TooManyReports.AVPs())
		return
	}
	first := tx.admit(request)
	if first == nil {
		return
	}
	tx.proxy.metrics.firstLegRequests.Add(1)

	second := tx.Record.secondLegOf(first)
	second.updateParameters(tx.config(), request.AVPs())
	for _, report := range reports {
		tx.takeReport(second, first, report)
	}
	first.Deadline = tx.Step.Now.Add(tx.config().ProxyOCS.IdleTimeout)

	if first.Session.Ended {
		second.Cause = diameter.TerminationCause(request.AVPs().Uint32Or(avp.TerminationCause, uint32(diameter.Logout)))
		first.end(tx.Step.Now)
		first.Session.Reply(tx.Step, tx.proxy.network, diameter.Success.Body())
	}
}

// admit returns the first leg on which a request is to be acted on, and opens it if need be.
// It returns nil if it has dealt with the request: a repetition, or one that is refused.
func (tx transaction) admit(request diameter.Request) *firstLeg {
	first := tx.Record.firstLegByID(request.SessionID())
	if first == nil {
		opened, fault := tx.openFirstLeg(request)
		if fault != nil {
			client.Reply(tx.Step, tx.proxy.network, request.Caller(), fault.AVPs())
		}
		return opened
	}

	isNew := first.Session.Admit(tx.Step, tx.proxy.network, request)
	if !isNew {
		return nil
	}
	if first.awaitsAnswer() { // the client has not waited
		tx.answer(first, tx.Record.secondLegOf(first))
	}
	first.Session.AcceptRequest(tx.Step, request)
	return first
}

func (tx transaction) openFirstLeg(request diameter.Request) (*firstLeg, *diameter.Fault) {
	if server.TypeOf(request) != diameter.Initial {
		return nil, noSuchSession
	}
	hasRoom := server.MakeRoom(&tx.Record.FirstLegs, func(l *firstLeg) *server.Session { return &l.Session })
	if !hasRoom {
		return nil, tooManySessions
	}
	second := tx.linkSecondLeg(request.AVPs())
	if second == nil {
		return nil, noHomeOCS
	}

	first := &firstLeg{Session: server.Open(tx.Step, request), SecondLeg: second.Serial}
	tx.Record.FirstLegs = append(tx.Record.FirstLegs, first)
	return first, nil
}

// takeReport takes one MSCC of a client's request.
func (tx transaction) takeReport(second *secondLeg, first *firstLeg, report gy.Report) {
	q := second.ensureQuota(report.Key)
	q.takeUsage(report)
	used := report.Used.Sum()
	tx.proxy.metrics.firstLegOctets.Add(uint64(used.Total()))

	// A client goes on spending its old slice until it has the answer, unless it was told to give the slice back.
	s := first.ensureShare(report.Key)
	s.Slice = s.Slice.less(amountsOf(used)).positive()
	if !report.WantsUnits || report.Reason == gy.ForcedReauthorisation {
		s.Slice = amounts{}
	}
	s.Waiting = report.WantsUnits
	s.Requested = report.Requested
	s.Recalled = false

	switch {
	case !report.WantsUnits:
		s.Answer = &gy.Grant{Result: diameter.Success}
		q.ReleaseReason = report.Reason
	case len(second.Quotas) > gy.MaxReports && !q.Granted: // more than one request to home could hold
		s.Waiting = false
		s.Answer = &gy.Grant{Result: diameter.RatingFailed}
	case report.Reason == gy.RatingConditionChange:
		q.ReportDue = gy.RatingConditionChange
		q.FiredTriggers = q.FiredTriggers.Union(report.Triggers)
	}
}

// answerIfReady answers a first leg's request once none of its shares waits, or once home is overdue.
func (tx transaction) answerIfReady(first *firstLeg, second *secondLeg) {
	if !first.awaitsAnswer() {
		return
	}

	homeHasAccepted := first.Opened || second.Session.Open
	if homeHasAccepted && !slices.ContainsFunc(first.Shares, (*share).isWaiting) {
		tx.answer(first, second)
		return
	}

	if pending := second.Session.Pending; pending != nil && pending.Overdue {
		// Its usage is kept. The client applies its own failure handling, and may repeat the request.
		first.Session.ReplyProvisionally(tx.Step, tx.proxy.network, diameter.UnableToDeliver.Body())
		if !first.Opened {
			first.end(tx.Step.Now)
		}
	}
}

// answer answers a first leg's request with the slices that it has been given.
func (tx transaction) answer(first *firstLeg, second *secondLeg) {
	b := diameter.NewBuilder(answerSize)
	b.Result(diameter.Success)
	b.Raw(second.FailureHandling)
	for _, s := range first.Shares {
		if s.Answer != nil {
			s.Answer.Append(b, s.Key)
		}
		s.Answer = nil
		s.Waiting = false
	}
	first.Opened = true
	first.Session.Reply(tx.Step, tx.proxy.network, b.AVPs())
}

// passOnRefusal tells a first leg that home has refused the whole session: in an answer if it waits for one, and
// otherwise in a request.
func (tx transaction) passOnRefusal(first *firstLeg, result diameter.Result) {
	exempt := result == diameter.CreditControlNotApplicable
	switch {
	case first.awaitsAnswer():
		first.Session.Reply(tx.Step, tx.proxy.network, result.Body())
		first.Shares = nil
		first.Push = nil
		if !first.Opened || exempt { // no termination will follow
			first.end(tx.Step.Now)
		}
	case first.Aborted || first.Session.Answer.Result(0) == result:
		// It has been told.
	case exempt: // it learns that when it asks
		first.Aborted = true
		first.Push = &server.Push{Command: diameter.ReAuth}
	default:
		first.Aborted = true
		first.Push = &server.Push{Command: diameter.AbortSession}
	}
	first.Deadline = min(first.Deadline, tx.Step.Now.Add(finalReportWait))
}

// recall sends the client a Re-Auth-Request, which makes it report on a share and give its slice back.
func (l *firstLeg) recall(s *share) {
	s.Recalled = true
	if l.Push != nil && l.Push.Command == diameter.AbortSession {
		return
	}

	b := new(diameter.Builder)
	recallsOthers := slices.ContainsFunc(l.Shares, func(other *share) bool { return other != s && other.Recalled })
	if !recallsOthers {
		s.Key.Append(b) // a request names one quota, or all
	}
	l.Push = &server.Push{Command: diameter.ReAuth, Body: b.AVPs()}
}

// takePushAnswer takes the client's answer to a RAR or an ASR.
func (l *firstLeg) takePushAnswer(step *shard.Step, request, answer diameter.Message) {
	result, settled := l.Push.HandleAnswer(step, request, answer)
	if !settled {
		return
	}
	l.Push = nil

	// The client may only be finishing, with its final report still to come.
	if result == diameter.UnknownSession {
		l.Deadline = min(l.Deadline, step.Now.Add(finalReportWait))
	}
}
