package table

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// A server that seems to restart again and again is audited at growing intervals, since the answers to one audit may
// be what calls for the next.
const (
	minAuditPause = 2 * time.Second
	maxAuditPause = 10 * time.Minute
	// minScanPause bounds the searches of the table for one PCRF while its next audit has yet to begin.
	minScanPause = time.Second
	// maxAudited bounds the PCRFs whose last audit is remembered.
	maxAudited = 256
)

// audits is when sessions are to ask whether their PCRF still has them. It is not stored.
type audits struct {
	due  map[uint32]mobile.Time // by session key
	last map[Digest]audit       // by PCRF
}

// audit is one round of the sessions of a PCRF.
type audit struct {
	scanned mobile.Time
	begins  mobile.Time
	pause   time.Duration // from then until another may begin
}

// next returns the round for a restart that is noticed now.
func (a audit) next(now mobile.Time) audit {
	switch {
	case a.begins > now:
		return audit{scanned: now, begins: a.begins, pause: a.pause}
	case a.begins == 0 || a.begins.Add(2*maxAuditPause) <= now:
		return audit{scanned: now, begins: now, pause: minAuditPause}
	}
	return audit{scanned: now, begins: max(now, a.begins.Add(a.pause)), pause: min(2*a.pause, maxAuditPause)}
}

// SetPCRF notes which PCRF holds a session.
func (t *Table[Session]) SetPCRF(key uint32, pcrf Digest) { t.Entry(key).pcrf = pcrf }

// ScheduleAudit gives each session of a PCRF a time for its audit, one interval after another, and decodes none. With
// withUnknown it includes the sessions whose PCRF has not been noted since they were restored. It makes the idle
// sessions due by their times, and returns the loaded ones, whose timers are the caller's.
func (t *Table[Session]) ScheduleAudit(
	now mobile.Time, pcrf Digest, withUnknown bool, interval time.Duration,
) (loaded []*Session) {
	a := &t.audits
	last := a.last[pcrf]
	if last.begins > now && last.scanned.Add(minScanPause) > now {
		return nil
	}
	if a.last == nil || len(a.last) >= maxAudited {
		a.last = map[Digest]audit{}
	}
	if a.due == nil {
		a.due = map[uint32]mobile.Time{}
	}
	round := last.next(now)
	a.last[pcrf] = round

	var offset time.Duration
	for e := range t.All() {
		isUnknown := e.IsIdle() && e.Restored
		if e.pcrf != pcrf && (!withUnknown || !isUnknown) {
			continue
		}
		at := mobile.Earliest(a.due[e.Key], round.begins.Add(offset))
		a.due[e.Key] = at
		offset += interval

		if e.IsIdle() {
			e.Due = mobile.Earliest(e.Due, at)
			t.SweepNow(now)
		} else {
			loaded = append(loaded, t.loaded[e.Key])
		}
	}
	return loaded
}

// AuditTime says when a session is to be audited, or zero.
func (t *Table[Session]) AuditTime(key uint32) mobile.Time { return t.audits.due[key] }

// EndAudit forgets a session's audit time.
func (t *Table[Session]) EndAudit(key uint32) {
	delete(t.audits.due, key)
	if len(t.audits.due) == 0 {
		t.audits.due = nil // a map does not shrink
	}
}
