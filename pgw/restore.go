package pgw

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
	"github.com/tollgate-pgw/tollgate/pgw/internal/arena"
)

// restore loads what a standby has not followed, which for any other gateway is everything.
func (g *core) restore() (err error) {
	if g.accounts, err = aaa.OpenSpool(g.Config(), g.journal, g.log); err != nil {
		return err
	}
	if g.spool, err = cdr.OpenSpool(g.Config().Gateway.Records, g.journal.Store(), g.log); err != nil {
		return err
	}
	if err := cmp.Or(store.SaveMeta(g.journal.Store(), identityName, &g.identity), g.pathMachines.Restore(), g.machines.Restore(), g.restoreReplies()); err != nil {
		return err
	}
	g.log.Info("gateway state restored", "sessions", g.sessions.Load(), "undelivered", g.parcels.Load(), "kernel_slots_freed", g.freeStrays())
	return nil
}

// freeStrays frees the kernel's slots that no session holds, and counts them.
func (g *core) freeStrays() (strays int) {
	held := make([]bool, ebpf.MaxSlots)
	g.machines.Each(func(m *machine, _ *shard.Step) {
		for i := range m.roster.entries {
			if e := &m.roster.entries[i]; e.asleep() || e.key != 0 && m.roster.awake[e.key].kernel.IsAttached() {
				held[e.slot] = true
			}
		}
	})
	for slot, kernel := range g.plane.Sessions {
		if !held[slot] {
			kernel.Free()
			strays++
		}
	}
	return strays
}

// Restore implements shard.Machine.
func (m *machine) Restore(step *shard.Step, s store.Store) error {
	defer m.hurry(step) // every restored session is due
	return cmp.Or(m.client.Restore(s), s.Scan(store.GatewaySessions.Prefix(m.index), func(key, record []byte) error {
		return store.Blame(key, m.load(step, record))
	}))
}

func (m *machine) load(step *shard.Step, record []byte) error {
	if m.loadAsleep(step, record) {
		return nil
	}
	t := turn{m, new(session), step}
	if err := store.Decode(record, step.StringTable(), t.session); err != nil || len(t.Bearers) == 0 {
		return cmp.Or(err, errors.New("it has no bearer"))
	}
	m.add(t.session)
	from, kept := asStored, t.restore()
	if !kept && t.quiet() {
		// Its first turn may be seconds away, and its traffic need not wait for that.
		t.allowFree()
		t.Charging.Program(t.chargingEnv())
		t.kernel.Open()
		if now := shard.Encode(step, t.session); !bytes.Equal(now, record) {
			from, record = amended, now
		}
	}
	if !t.quiet() || !t.fallAsleep(record, from) {
		m.timers.Set(t.session, step.Now)
	}
	return nil
}

// loadAsleep is the quick way for a quiet session that the kernel is still forwarding for. It reports whether this is one.
func (m *machine) loadAsleep(step *shard.Step, record []byte) bool {
	m.head = session{}
	t := turn{m, &m.head, step}
	if store.DecodeHead(record, step.StringTable(), t.session, policyField) != nil || !t.Quiet || len(t.Bearers) == 0 || len(record) > arena.Largest {
		return false
	}
	kernel, exists := m.plane.Session(t.Slot)
	if !exists || !kernel.IsLive() || !kernel.Holds(t.Key, t.Bearers[0].TEID) {
		return false
	}
	if !t.reclaim() {
		t.slotLease.release(0)
		t.prefixLease.release(0)
		return false
	}
	m.add(t.session)
	m.paths.join(t.Control.Address)
	kernel.SetPrefix(t.Connection.Prefix) // the pools of prefixes may have changed places
	t.due = step.Now
	return t.fallAsleep(record, asStored)
}

// restore makes the kernel agree with a stored session, and reports whether the kernel had kept it.
// One that cannot go on is ended by its first turn, since nothing can be sent yet.
func (t turn) restore() (kept bool) {
	t.path, t.due = t.m.paths.join(t.Control.Address), t.step.Now
	t.listControls(t.Policy.ControlIDs())
	reclaimed := t.reclaim()
	if t.Call != nil {
		t.m.calls[t.Call.Sequence] = t.session
	}
	if t.Phase < active {
		t.m.opening++
	}
	if t.Phase == releasing {
		t.kernel = t.m.plane.Detached() // its slot is swept up with the strays
		return false
	}
	switch kept = t.recoverSlot(); {
	case t.Phase < active:
		t.doom = &interrupted
	case !reclaimed || t.Binding != nil && t.m.Config().Gateway.HomeAgent == nil:
		t.doom = &reconfigured
	case !t.enforce():
		t.doom = &noRoom
	}
	return kept
}

func (t turn) recoverSlot() (kept bool) {
	kernel, exists := t.m.plane.Session(t.Slot)
	if t.kernel, kept = kernel, exists && kernel.Holds(t.Key, t.Bearers[0].TEID); kept {
		kernel.Resume()
	} else {
		if !exists || t.slotLease.pool == nil {
			t.kernel = t.m.plane.Detached()
		}
		t.kernel.Claim(t.Key, t.Connection.Address)
		t.Charging.Checkpoints(t.kernel.Preset)
		t.Policy.Checkpoints(t.kernel.PresetMonitor)
		if a := t.Account; a != nil {
			a.Forgotten = a.Counted.Less(t.kernelVolume())
		}
	}
	t.describeToKernel()
	return kept
}
