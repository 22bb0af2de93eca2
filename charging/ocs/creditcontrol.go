package ocs

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// answerSize is the room that an answer's body starts with, in octets.
const answerSize = 128

// Serve answers a Credit-Control-Request. It implements diameter.Server.
func (s *Server) Serve(request diameter.Request) {
	reports := gy.ReadReports(request.AVPs())
	key, fault := s.checkRequest(request, reports)
	if fault != nil {
		request.Caller().Reply(s.network.Identity(), fault.AVPs())
		return
	}

	s.table.With(key, func(tx transaction) {
		sess := s.takeRequest(tx, request)
		if sess == nil {
			return
		}
		s.debit(tx, sess, reports)
		s.answer(tx, sess, reports)
	})
}

// checkRequest returns the key of the subscriber that a request is about, or why the request is refused.
func (s *Server) checkRequest(request diameter.Request, reports []gy.Report) (string, *diameter.Fault) {
	settings := s.settings.Load()
	key, fault := s.table.SubscriberKey(request, settings.MaxSessions)
	if fault != nil {
		return "", fault
	}

	// A session that is open goes on even if its account has left the configuration, so that its usage is debited.
	refused := !settings.accepts(key) && server.TypeOf(request) == diameter.Initial
	if key == "" || refused {
		return "", &diameter.Fault{Result: diameter.UserUnknown, Reason: "no account"}
	}
	if len(reports) > gy.MaxReports {
		return "", gy.TooManyReports
	}
	return key, nil
}

// takeRequest returns the session in which a request is to be acted on, and opens it if need be.
// It returns nil if it has dealt with the request: a repetition, or one that is refused.
func (s *Server) takeRequest(tx transaction, request diameter.Request) *session {
	if sess := tx.Record.session(request.SessionID()); sess != nil {
		isNew := sess.Diameter.Admit(tx.Step, s.network, request)
		if !isNew {
			return nil
		}
		sess.Diameter.AcceptRequest(tx.Step, request)
		return sess
	}

	hasRoom := server.MakeRoom(&tx.Record.Sessions, func(sess *session) *server.Session { return &sess.Diameter })
	if !hasRoom {
		client.Reply(tx.Step, s.network, request.Caller(), diameter.UnableToComply.Body())
		return nil
	}
	sess := &session{Diameter: server.Open(tx.Step, request)}
	tx.Record.Sessions = append(tx.Record.Sessions, sess)
	return sess
}

// debit charges what a request reports, and releases the reservations that it reports on.
func (s *Server) debit(tx transaction, sess *session, reports []gy.Report) {
	for _, report := range reports {
		if a := tx.Record.ensureAccount(report.Key.Group); a != nil {
			used := report.Used.Sum().Total()
			a.Used = min(a.Used+used, mobile.Unlimited)
			s.debited.Add(uint64(used))
		}
		isReported := func(held reservation) bool { return held.Key == report.Key }
		sess.Reservations = slices.DeleteFunc(sess.Reservations, isReported)
	}
	if sess.Diameter.Ended {
		sess.Reservations = nil
	}
}

// answer replies with an MSCC for each report, unless the session has ended.
func (s *Server) answer(tx transaction, sess *session, reports []gy.Report) {
	b := diameter.NewBuilder(answerSize)
	b.Result(diameter.Success)
	if sess.Diameter.Ended {
		reports = nil
	}

	for _, report := range reports {
		grant := gy.Grant{Result: diameter.Success}
		switch {
		case report.WantsUnits:
			grant = s.reserve(tx, sess, report)
		case report.Reason == gy.Final:
			grant.Validity = s.settings.Load().blockedValidity()
		}
		grant.Append(b, report.Key)
	}
	sess.Diameter.Reply(tx.Step, s.network, b.AVPs())
}

// reserve grants what it can of the balance that no other session holds.
func (s *Server) reserve(tx transaction, sess *session, report gy.Report) gy.Grant {
	a := tx.Record.ensureAccount(report.Key.Group)
	if a == nil || len(sess.Reservations) >= gy.MaxReports {
		return gy.Grant{Result: diameter.RatingFailed}
	}

	settings := s.settings.Load()
	balance := s.balance(tx, a)
	available := balance.Left.Less(balance.Reserved)
	octets := min(available, settings.Grant, cmp.Or(report.Requested, mobile.Unlimited))

	grant := gy.Grant{Result: diameter.Success, Volume: meter.Unbounded, Validity: settings.Validity}
	grant.Volume.Total = octets
	if octets == balance.Left { // not if what another session holds may yet come back
		grant.Final = gy.NewFinalUnitIndication(settings.Redirect)
	}
	if grant.IsEmpty() {
		grant.Result = diameter.CreditLimitReached
		grant.Validity = settings.blockedValidity()
		return grant
	}

	sess.Reservations = append(sess.Reservations, reservation{
		Key:       report.Key,
		Octets:    octets,
		ExpiresAt: tx.Step.Now.Add(2*settings.Validity + server.EndedRetention),
	})
	return grant
}
