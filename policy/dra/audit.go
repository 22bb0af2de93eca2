package dra

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// audit asks the client of each session that has been quiet whether it still has
// it, and drops a session about which nothing has been heard for its lifetime.
func (a *Agent) audit(v server.Transaction[subscriber]) (next mobile.Time, keep bool) {
	now := v.Step.Now
	v.Record.Sessions = slices.DeleteFunc(v.Record.Sessions, func(s *session) bool {
		expires := s.Heard.Add(a.config().Lifetime)
		if expires.Due(now) {
			a.audited.Add(1)
			return true
		}
		if s.nextAudit = max(s.nextAudit, s.Heard.Add(a.config().Audit)); s.nextAudit.Due(now) {
			s.nextAudit = now.Add(a.config().Audit)
			sender := server.Sender{Network: a.network, Role: Role, Application: s.Application}
			sender.Send(v.Step, &server.Session{ID: s.ID, Client: s.client(), Peer: s.Peer}, &server.Push{Command: diameter.ReAuth})
		}
		next = mobile.Earliest(next, s.nextAudit, expires)
		return false
	})
	return next, len(v.Record.Sessions) > 0
}

// Answered takes the answer to an audit. Any answer of the client's but "unknown session" shows that it has the session.
func (a *Agent) Answered(request, answer diameter.Message) {
	if answer == nil || answer.Result().IsProtocolError() {
		return
	}
	id, alive := request.SessionID(), answer.Result() != diameter.UnknownSession
	note := func() {
		if key, found := a.Find(string(id)); found {
			a.change(key, func(v server.Transaction[subscriber]) {
				if s := v.Record.session(id); s != nil && alive {
					s.Heard = v.Step.Now
				} else if s != nil {
					v.Record.remove(id)
					a.audited.Add(1)
				}
			})
		}
	}
	if a.shared == nil {
		note()
	} else {
		a.shared.queue(id, note) // without room, the next audit asks again
	}
}
