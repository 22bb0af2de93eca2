package pgw

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// maxPaths is how many S-GWs the gateway serves at once.
const maxPaths = 4096

// pathState is what sessions see of the path to an S-GW. Its epoch changes when
// the S-GW restarts or falls silent, and a session of an earlier epoch is lost.
type pathState struct {
	epoch    atomic.Int64
	sessions atomic.Int64
}

func (p *pathState) current() mobile.Time { return mobile.Time(p.epoch.Load()) }
func (p *pathState) leave()               { p.sessions.Add(-1) }
func (s *session) pathLost() bool         { return s.PathEpoch != s.path.current() }

type pathTable struct {
	states sync.Map // netip.Addr → *pathState
	count  atomic.Int64
}

func (t *pathTable) state(address netip.Addr) *pathState {
	state, known := t.states.Load(address)
	if !known {
		if state, known = t.states.LoadOrStore(address, new(pathState)); !known {
			t.count.Add(1)
		}
	}
	return state.(*pathState)
}

// pathMark stands for one epoch of the path to one S-GW.
func pathMark(address netip.Addr, epoch mobile.Time) uint64 {
	octets := address.As16()
	return maphash.Bytes(digestSeed, octets[:]) + uint64(epoch)
}

// marks returns the marks of the present epochs.
func (t *pathTable) marks() map[uint64]bool {
	marks := map[uint64]bool{}
	for address, state := range t.states.Range {
		marks[pathMark(address.(netip.Addr), state.(*pathState).current())] = true
	}
	return marks
}

func (t *pathTable) has(address netip.Addr) bool {
	_, known := t.states.Load(address)
	return known
}

func (t *pathTable) join(address netip.Addr) *pathState {
	if !address.IsValid() { // there is no S-GW, and so no path to lose
		return new(pathState)
	}
	state := t.state(address)
	state.sessions.Add(1)
	return state
}

// path watches one S-GW (TS 23.007, 18 and 20).
type path struct {
	shard.Timer `cbor:"-"`
	shard.Saved `cbor:"-"`
	Address     netip.Addr  `cbor:"1,keyasint,omitzero"`
	Epoch       mobile.Time `cbor:"2,keyasint,omitzero"`
	Restarts    *uint8      `cbor:"3,keyasint,omitzero"`

	Legacy bool `cbor:"4,keyasint,omitzero"` // it last opened a session in GTP version 1

	previous    uint8 // the counter before the last restart
	heard       mobile.Time
	silentSince mobile.Time
}

// pathMachine is the paths of one shard of S-GW addresses.
type pathMachine struct {
	*core
	index  shard.Index
	known  map[netip.Addr]*path
	timers shard.Timers[*path]
}

func newPathMachine(g *core, index shard.Index) *pathMachine {
	return &pathMachine{core: g, index: index, known: map[netip.Addr]*path{}}
}

// heard notes a sign of life, and the restart counter if the message has one. It reports whether the path is watched.
func (g *core) heard(address netip.Addr, r request, watch bool) (watched bool) {
	g.pathMachines.Do(shard.Of(string(address.AsSlice())), func(m *pathMachine, step *shard.Step) {
		p := m.known[address]
		if p == nil && watch && g.paths.count.Load() < maxPaths {
			p = &path{Address: address, Epoch: step.Now}
			m.watch(step, p)
			m.save(step, p)
		}
		if watched = p != nil; watched {
			p.heard, p.silentSince = step.Now, 0
			if watch && p.Legacy != r.node.legacy {
				p.Legacy = r.node.legacy
				m.save(step, p)
			}
			if restarts, given := r.IEs.Octet(gtp.Recovery); given {
				m.compare(step, p, restarts)
			}
		}
	})
	return watched
}

func (m *pathMachine) compare(step *shard.Step, p *path, restarts uint8) {
	switch {
	case p.Restarts == nil:
		p.previous, p.Restarts = restarts, &restarts
		m.save(step, p)
	case restarts == *p.Restarts:
	case restarts == p.previous && step.Now.Sub(p.Epoch) < replyLife: // a straggler from before the restart
	default:
		p.previous, p.Restarts = *p.Restarts, &restarts
		m.lose(step, p, "S-GW has restarted; ending its sessions")
	}
}

func (m *pathMachine) lose(step *shard.Step, p *path, why string) {
	m.log.Warn(why, "sgw", p.Address, "sessions", m.paths.state(p.Address).sessions.Load())
	p.Epoch, p.silentSince = max(step.Now, p.Epoch+1), 0
	m.save(step, p)
	step.Then(func() {
		select {
		case m.pathsChanged <- struct{}{}:
		default:
		}
	})
}

func (m *pathMachine) key(p *path) []byte {
	return store.GatewayPaths.Key(m.index, string(p.Address.AsSlice()))
}

func (m *pathMachine) save(step *shard.Step, p *path) {
	m.paths.state(p.Address).epoch.Store(int64(p.Epoch))
	p.Save(step, m.key(p), shard.Encode(step, p))
}

func (m *pathMachine) watch(step *shard.Step, p *path) {
	m.known[p.Address] = p
	m.timers.Set(p, step.Now.Add(m.Config().Gateway.GTP.Echo))
}

// Restore implements shard.Machine.
func (m *pathMachine) Restore(step *shard.Step, s store.Store) error {
	return store.Load(s, store.GatewayPaths, m.index, func(_ string, p *path) {
		if p.Restarts != nil {
			p.previous = *p.Restarts
		}
		m.watch(step, p)
		m.save(step, p)
		m.timers.Set(p, step.Now+1) // it may have restarted while we were away
	})
}

// NextWake implements shard.Machine.
func (m *pathMachine) NextWake() mobile.Time { return m.timers.Next() }

// Wake implements shard.Machine.
func (m *pathMachine) Wake(step *shard.Step) {
	settings := &m.Config().Gateway.GTP
	for p := range m.timers.Due(step.Now) {
		switch quiet := step.Now.Sub(p.heard) >= settings.Echo; {
		case !quiet:
			m.timers.Set(p, p.heard.Add(settings.Echo))
		case m.paths.state(p.Address).sessions.Load() == 0:
			delete(m.known, p.Address)
			m.paths.states.Delete(p.Address)
			m.paths.count.Add(-1)
			step.Delete(m.key(p))
		case p.silentSince != 0 && step.Now.Sub(p.silentSince) >= settings.PathTimeout:
			m.lose(step, p, "S-GW does not answer; ending its sessions")
			m.watch(step, p)
		default:
			p.silentSince = cmp.Or(p.silentSince, step.Now)
			echo := gtp.Echo(gtp.EchoRequest, gtp.Sequence(p.silentSince%commandBit), m.identity.Restarts)
			to := node{netip.AddrPortFrom(p.Address, gtp.ControlPort), p.Legacy}
			step.Then(func() { m.transmit(to, echo) })
			m.timers.Set(p, step.Now.Add(settings.Timeout))
		}
	}
}
