package dra

// The audit finds the sessions whose termination never came:
//
//	DRA -> client  RAR with nothing in it, when a session has been idle for dra.audit
//	DRA <- client  RAA: DIAMETER_UNKNOWN_SESSION_ID drops the session, and any other result keeps it
//
// A session that has not been seen for dra.lifetime is dropped without an answer.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// audit checks one record. It returns when to be called again, and whether any session is left.
func (a *Agent) audit(tx transaction) (next mobile.Time, keep bool) {
	now := tx.Step.Now
	settings := a.config()
	record := tx.Record

	before := len(record.Sessions)
	record.Sessions = slices.DeleteFunc(record.Sessions, func(s *session) bool {
		return s.LastSeen.Add(settings.Lifetime).Due(now)
	})
	if expired := before - len(record.Sessions); expired > 0 {
		a.audited.Add(uint64(expired))
	}

	for _, s := range record.Sessions {
		s.nextAudit = max(s.nextAudit, s.LastSeen.Add(settings.Audit))
		if s.nextAudit.Due(now) {
			s.nextAudit = now.Add(settings.Audit)
			a.sendAudit(tx.Step, s)
		}
		next = mobile.Earliest(next, s.nextAudit, s.LastSeen.Add(settings.Lifetime))
	}
	return next, len(record.Sessions) > 0
}

func (a *Agent) sendAudit(step *shard.Step, s *session) {
	sender := server.Sender{Network: a.network, Role: Role, Application: s.Application}
	to := server.Session{ID: s.ID, Client: s.client(), Peer: s.Peer}
	sender.Send(step, &to, &server.Push{Command: diameter.ReAuth})
}

// Answered implements diameter.Client. It takes the answer to an audit.
func (a *Agent) Answered(request, answer diameter.Message) {
	if answer == nil || answer.Result().IsProtocolError() { // it did not come from the client
		return
	}

	id := request.SessionID()
	alive := answer.Result() != diameter.UnknownSession
	if a.shared == nil {
		a.recordAudit(id, alive)
		return
	}
	a.shared.enqueue(id, func() { a.recordAudit(id, alive) }) // without room, the next audit asks again
}

func (a *Agent) recordAudit(id diameter.SessionID, alive bool) {
	key, found := a.table.Find(string(id))
	if !found {
		return
	}

	a.table.update(key, func(tx transaction) {
		s := tx.Record.find(id)
		if s == nil {
			return
		}
		if alive {
			s.LastSeen = tx.Step.Now
			return
		}
		tx.Record.remove(id)
		a.audited.Add(1)
	})
}
