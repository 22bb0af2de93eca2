package path

import (
	"cmp"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// peerState is the supervision of one S-GW.
type peerState struct {
	shard.Timer `cbor:"-"`
	shard.Saved `cbor:"-"`

	Address  netip.Addr  `cbor:"1,keyasint,omitzero"`
	Epoch    mobile.Time `cbor:"2,keyasint,omitzero"`
	Restarts *uint8      `cbor:"3,keyasint,omitzero"` // its restart counter; nil until it has sent one
	V1       bool        `cbor:"4,keyasint,omitzero"` // it last set up a session in GTP version 1

	previousRestarts uint8 // the counter before its last restart
	lastHeard        mobile.Time
	echoSince        mobile.Time // when the first unanswered Echo Request left, or zero
}

// machine supervises the S-GWs of one shard. The shard's lock guards it.
type machine struct {
	monitor *Monitor
	index   shard.Index
	peers   map[netip.Addr]*peerState
	timers  shard.Timers[*peerState]
}

func (m *machine) settings() *config.GTP { return &m.monitor.transport.Config.Config().Gateway.GTP }

func (m *machine) add(step *shard.Step, address netip.Addr) *peerState {
	p := &peerState{Address: address, Epoch: step.Now}
	m.peers[address] = p
	m.timers.Set(p, step.Now.Add(m.settings().Echo))
	m.save(step, p)
	return p
}

func (m *machine) remove(step *shard.Step, p *peerState) {
	delete(m.peers, p.Address)
	m.monitor.paths.Delete(p.Address)
	m.monitor.count.Add(-1)
	step.Delete(m.storeKey(p))
}

func (m *machine) storeKey(p *peerState) []byte {
	return store.GatewayPaths.Key(m.index, string(p.Address.AsSlice()))
}

// save stores a peer's state, and shows its epoch to the sessions.
func (m *machine) save(step *shard.Step, p *peerState) {
	m.monitor.Path(p.Address).epoch.Store(int64(p.Epoch))
	p.Save(step, m.storeKey(p), shard.Encode(step, p))
}

// heardFrom notes a message from a peer, and checks its restart counter if it has one (TS 23.007, 18).
func (m *machine) heardFrom(step *shard.Step, p *peerState, ies gtp.IEs) {
	p.lastHeard = step.Now
	p.echoSince = 0

	restarts, ok := ies.Octet(gtp.Recovery)
	switch {
	case !ok:
	case p.Restarts == nil:
		p.previousRestarts = restarts
		p.Restarts = new(restarts)
		m.save(step, p)
	case restarts == *p.Restarts:
	case restarts == p.previousRestarts && step.Now.Sub(p.Epoch) < responseLifetime:
		// The message was sent before the restart, and has been delayed.
	default:
		p.previousRestarts = *p.Restarts
		p.Restarts = new(restarts)
		m.fail(step, p, "S-GW has restarted; ending its sessions")
	}
}

// fail begins a new epoch.
func (m *machine) fail(step *shard.Step, p *peerState, warning string) {
	m.monitor.log.Warn(warning, "sgw", p.Address, "sessions", m.monitor.Path(p.Address).sessions.Load())
	p.Epoch = max(step.Now, p.Epoch+1)
	p.echoSince = 0
	m.save(step, p)

	step.Then(func() {
		select {
		case m.monitor.failures <- struct{}{}:
		default:
		}
	})
}

// Restore implements shard.Machine.
func (m *machine) Restore(step *shard.Step, s store.Store) error {
	return store.Load(s, store.GatewayPaths, m.index, func(_ string, p *peerState) {
		if p.Restarts != nil {
			p.previousRestarts = *p.Restarts
		}
		m.peers[p.Address] = p
		m.save(step, p)
		m.timers.Set(p, step.Now+1) // it may have restarted while the gateway was down
	})
}

// NextWake implements shard.Machine.
func (m *machine) NextWake() mobile.Time { return m.timers.Next() }

// Wake implements shard.Machine. It probes the peers that have been silent (TS 23.007, 20).
func (m *machine) Wake(step *shard.Step) {
	settings := m.settings()
	for p := range m.timers.Due(step.Now) {
		switch {
		case step.Now.Sub(p.lastHeard) < settings.Echo:
			m.timers.Set(p, p.lastHeard.Add(settings.Echo))
		case m.monitor.Path(p.Address).sessions.Load() == 0:
			m.remove(step, p)
		case p.echoSince != 0 && step.Now.Sub(p.echoSince) >= settings.PathTimeout:
			m.fail(step, p, "S-GW does not answer; ending its sessions")
			m.timers.Set(p, step.Now.Add(settings.Echo))
		default:
			m.sendEcho(step, p)
			m.timers.Set(p, step.Now.Add(settings.Timeout))
		}
	}
}

func (m *machine) sendEcho(step *shard.Step, p *peerState) {
	p.echoSince = cmp.Or(p.echoSince, step.Now)

	transport := m.monitor.transport
	sequence := gtp.Sequence(p.echoSince % commandBit) // the same in each retransmission
	echo := gtp.Echo(gtp.EchoRequest, sequence, transport.Restarts)
	to := Peer{AddrPort: netip.AddrPortFrom(p.Address, gtp.ControlPort), V1: p.V1}
	step.Then(func() { transport.Send(to, echo) })
}
