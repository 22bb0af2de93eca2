package pgw

// The restart of a PCRF (RFC 6733, 8.16). Some servers raise their Origin-State-Id and keep their sessions, so each
// session asks before it gives up its Gx session:
//
//	PGW                                      PCRF
//	 |<- a higher Origin-State-Id ------------|
//	 |-- CCR-U ------------------------------>|  for one session after another
//	 |<- CCA-U: DIAMETER_UNKNOWN_SESSION_ID --|
//	 |-- CCR-I ------------------------------>|  the old rules stay until it is answered

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/table"
)

const (
	// auditsPerSecond bounds the sessions that ask a restarted PCRF.
	auditsPerSecond = 1000
	auditInterval   = shard.Count * time.Second / auditsPerSecond // in one shard
)

// ServerRestarted is told that a server's Origin-State-Id has risen. The sessions of a PCRF ask whether it still has
// them. Those of an OCS find out with their next reports.
func (g *Gateway) ServerRestarted(server diameter.Host) {
	if !g.active.Load() {
		return
	}
	digest := table.DigestOf(string(server))
	isConfigured := slices.Contains(g.settings().PCRF, server)

	g.machines.Each(func(m *machine, step *shard.Step) {
		for _, s := range m.table.ScheduleAudit(step.Now, digest, isConfigured, auditInterval) {
			s.due = step.Now
			m.timers.Set(s, step.Now)
		}
	})
}

// auditGxSession keeps the table told of the session's PCRF, and has the session ask it when its time has come.
func (s sessionStep) auditGxSession() {
	s.m.table.SetPCRF(s.Key, table.DigestOf(string(s.Policy.PCRF())))

	at := s.m.table.AuditTime(s.Key)
	if !at.Due(s.step.Now) {
		s.wakeBy(at)
		return
	}
	s.m.table.EndAudit(s.Key)
	s.Policy.Audit()
}
