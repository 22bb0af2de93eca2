package pgw

import (
	"cmp"
	"fmt"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/arena"
)

// quiet reports whether the session has nothing under way, and so nothing that its record does not hold.
func (t turn) quiet() bool {
	return t.Phase == active && t.Call == nil && t.Binding == nil && t.doom == nil && t.changes == 0 && t.kernel.Enforces(t.rules) &&
		(t.Departure == nil || t.Departure.Sequence == 0 && !t.Departure.User.Address.IsValid()) && t.Policy.IsIdle() && t.Charging.IsIdle()
}

func (s *session) snapshot() meter.Snapshot { return s.Policy.Snapshot(s.Charging.Snapshot()) }

// moved reports whether the kernel has counted anything that the session has not seen.
func (s *session) moved() bool { return s.Phase == active && s.kernel.MovedSince(s.snapshot()) }

// rest ends a turn. The session falls asleep, unless it is busy or will be due before the sweep comes round.
func (t turn) rest() {
	t.Quiet = t.quiet()
	record := shard.Encode(t.step, t.session)
	if t.Save(t.step, t.m.storeKey(t.Key), record); t.opened && t.Quiet && !t.due.Due(t.m.horizon(t.step)) && t.fallAsleep(record, afterTurn) {
		return
	}
	// Never now: a timer that a turn has left due would otherwise keep its shard awake.
	t.m.timers.Set(t.session, max(t.step.Now+1, mobile.Earliest(t.due, t.step.Now.Add(t.m.sweepPeriod()))))
}

// fallAsleep reports whether it could. The turn must not be used afterwards.
func (t turn) fallAsleep(record []byte, from origin) bool {
	if len(record) > arena.Largest {
		return false
	}
	m, e := t.m, t.m.roster.entry(t.Key)
	e.record, e.due, e.path = m.roster.shelf.Put(record), t.due, pathMark(t.Control.Address, t.PathEpoch)
	e.counted, e.bearers, e.origin = t.snapshot(), uint8(len(t.Bearers)), from
	delete(m.roster.awake, t.Key)
	m.timers.Set(t.session, 0)
	m.sweep.next = cmp.Or(m.sweep.next, t.step.Now+1)
	return true
}

// peek returns a copy of a sleeping session's stored part.
func (m *machine) peek(step *shard.Step, e *entry) *session {
	s := new(session)
	if err := store.Decode(m.roster.shelf.Get(e.record), step.StringTable(), s); err != nil {
		panic(fmt.Sprintf("pgw: a session cannot be read as it was written: %v", err))
	}
	return s
}

// rouse wakes a session. If it gets no turn, its timer puts it back to sleep.
func (m *machine) rouse(step *shard.Step, e *entry) *session {
	s := m.peek(step, e)
	if e.origin != amended {
		s.Loaded(m.roster.shelf.Get(e.record))
	}
	m.roster.shelf.Remove(e.record)
	e.record, m.roster.awake[s.Key] = arena.Place{}, s
	s.kernel, _ = m.plane.Session(s.Slot)
	s.rules, s.path, s.due = s.kernel.Rules(), m.paths.state(s.Control.Address), e.due
	s.slotLease, s.prefixLease = m.leasesOf(s)
	s.tally = m.tallyOf(s.Connection.Home)
	if s.opened = e.origin == afterTurn; s.opened {
		s.Charging.Loaded()
		s.Policy.Loaded()
	} else {
		turn{m, s, step}.describeToKernel()
	}
	m.timers.Set(s, step.Now+1)
	return s
}

// sweep goes round a shard's sleeping sessions, and wakes those that have had traffic or will soon be due.
// It is their checkpoint, and catches whatever wake-up from the kernel was lost.
type sweep struct {
	next    mobile.Time // zero while none sleeps
	began   mobile.Time
	cursor  int
	hurried int // how many more entries are to be looked at without a pause
}

// A sweep looks at this many entries at a time, and wakes at most that many.
const sweepBatch, sweepRouses = 256, 64

func (m *machine) sweepPeriod() time.Duration { return m.Config().SweepPeriod() }

// horizon is when the sweep will certainly have come round again.
func (m *machine) horizon(step *shard.Step) mobile.Time {
	return step.Now.Add(m.sweepPeriod() + time.Second)
}

// hurry has the sweep go round once, as fast as it can.
func (m *machine) hurry(step *shard.Step) {
	m.sweep.hurried, m.sweep.next = len(m.roster.entries), step.Now
}

func (m *machine) sweepOn(step *shard.Step) {
	w, entries, horizon := &m.sweep, m.roster.entries, m.horizon(step)
	if w.cursor == 0 {
		w.began = step.Now
	}
	for end, roused := min(w.cursor+sweepBatch, len(entries)), 0; w.cursor < end && roused < sweepRouses; w.cursor++ {
		w.hurried = max(0, w.hurried-1)
		if e := &entries[w.cursor]; e.asleep() && (e.due.Due(horizon) || m.movedInSleep(e)) {
			roused++
			turn{m, m.rouse(step, e), step}.advance()
		}
	}
	w.next = max(step.Now+1, w.began.Add(m.sweepPeriod()/time.Duration(max(1, len(entries)))*time.Duration(w.cursor)))
	if w.cursor == len(entries) {
		w.cursor = 0
	}
	if len(m.roster.awake) == len(m.roster.byKey) {
		*w = sweep{}
	} else if w.hurried > 0 {
		w.next = step.Now + 1
	}
}

func (m *machine) movedInSleep(e *entry) bool {
	kernel, _ := m.plane.Session(e.slot)
	return kernel.MovedSince(e.counted)
}

// checkpoint stores the counters as they are, and decides nothing.
func (g *core) checkpoint() {
	for index := range shard.Index(shard.Count) {
		for cursor, more := 0, true; more; cursor += sweepBatch {
			g.machines.Do(index, func(m *machine, step *shard.Step) {
				entries := m.roster.entries[cursor:]
				for i := range min(len(entries), sweepBatch) {
					if e := &entries[i]; e.asleep() && m.movedInSleep(e) || !e.asleep() && e.key != 0 && m.roster.awake[e.key].moved() {
						turn{m, m.session(step, e.key), step}.checkpoint()
					}
				}
				more = len(entries) > sweepBatch
			})
		}
	}
}

func (t turn) checkpoint() {
	t.Charging.Checkpoint(t.chargingEnv())
	t.countAccount()
	t.Save(t.step, t.m.storeKey(t.Key), shard.Encode(t.step, t.session))
}

// reviewAll wakes the sessions that have to end: all in a drain, else those whose S-GW is lost.
func (g *core) reviewAll() {
	g.machines.Each(func(m *machine, step *shard.Step) {
		draining, marks := g.draining.Load(), g.paths.marks()
		for _, s := range m.roster.awake {
			if s.Phase != releasing && (draining || s.pathLost()) {
				s.due = step.Now
				m.timers.Set(s, step.Now)
			}
		}
		for i := range m.roster.entries {
			if e := &m.roster.entries[i]; e.asleep() && (draining || !marks[e.path]) {
				e.due = step.Now
				m.hurry(step)
			}
		}
	})
}
