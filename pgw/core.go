// Package pgw is the packet gateway: it serves S-GWs on S5/S8, gets each
// connection's rules and credit from packages policy and charging, and
// programs the user plane with them.
//
// All decisions are made by the machine of a subscriber's shard, which does no
// I/O. The Gateway around the machines owns the sockets and the goroutines.
package pgw

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
	"github.com/tollgate-pgw/tollgate/pgw/internal/portal"
)

// Role is the letter in the gateway's Session-Ids.
const Role = 'g'

// core is the machines and all that they share.
type core struct {
	config.Holder
	// Tracer, if set, is shown the GTP-C messages and the packets of diverted sessions.
	Tracer *trace.Tracer

	log       *slog.Logger
	journal   *shard.Journal
	network   client.Network
	plane     *ebpf.Plane
	spool     *cdr.Spool
	wire      wire
	identity  identity
	followed  identity // as it was stored
	addresses atomic.Pointer[addresses]
	accounts  *aaa.Spool
	tallies   sync.Map // mobile.PLMN → *networkTally
	paths     pathTable
	pages     *portal.Resolver
	metrics   *metrics

	machines     *shard.Group[*machine]
	pathMachines *shard.Group[*pathMachine]
	controls     sync.Map // the Session-Id of an access gateway → the key of its connection
	sessions     atomic.Int64
	parcels      atomic.Int64
	draining     atomic.Bool
	pathsChanged chan struct{}
	lostTunnels  chan mobile.Tunnel
	logins       sync.WaitGroup
	complaints   rate.Sometimes
}

// wire sends datagrams from the gateway's ports. It does not block for long, and may lose them.
type wire interface {
	control(to netip.AddrPort, datagram []byte) // it leaves at the next flush
	flush()
	user(to netip.AddrPort, dscp uint8, datagram []byte)
	mobility(to netip.AddrPort, datagram []byte)
}

// identity is what the gateway must be the same in after a restart.
type identity struct {
	Restarts   uint8       `cbor:"1,keyasint,omitzero"` // changes only with the store, since sessions outlive the process
	ControlKey gtp.Key     `cbor:"2,keyasint,omitzero"`
	UserKey    gtp.Key     `cbor:"3,keyasint,omitzero"`
	Pools      []ebpf.Pool `cbor:"4,keyasint,omitzero"`
}

const identityName = "gateway"

// planeOpener is ebpf.Open, or a simulation's way to keep one plane through many restarts.
type planeOpener func(ebpf.Config, *slog.Logger) (*ebpf.Plane, error)

// newCore opens the user plane, which restore then makes agree with the store. It attaches nothing.
func newCore(c *config.Config, journal *shard.Journal, network client.Network, out wire, open planeOpener, term Term, log *slog.Logger) (*core, error) {
	g := &core{
		log: log, journal: journal, network: network, wire: out, pages: new(portal.Resolver), metrics: newMetrics(),
		pathsChanged: make(chan struct{}, 1), lostTunnels: make(chan mobile.Tunnel, maxLostTunnels), complaints: rate.Sometimes{First: 20, Interval: time.Second},
	}
	settings := c.Gateway
	var err error
	if g.identity, err = store.LoadMeta[identity](journal.Store(), identityName); err != nil {
		return nil, err
	}
	if g.followed = g.identity; g.identity.UserKey == (gtp.Key{}) && term.Own == noTerm {
		return nil, ErrNoIdentity
	} else if g.identity.UserKey == (gtp.Key{}) {
		// By the clock, so that a gateway that has lost its store is unlikely to have the counter it had.
		g.identity = identity{Restarts: uint8(time.Now().Unix()), ControlKey: gtp.NewKey(), UserKey: gtp.NewKey()}
	}
	pools, err := layOutPools(settings, g.identity.Pools)
	if err != nil {
		return nil, err
	}
	g.SetConfig(c)
	g.addresses.Store(pools)
	g.identity.Pools = pools.slots
	g.plane, err = open(ebpf.Config{
		Access: settings.Access.Interface, SGi: settings.SGi.Interface, Userspace: settings.Dataplane == "userspace", Prefixes: pools.prefixes,
		Address: settings.Access.Own(netip.IPv4Unspecified()), Address6: settings.Access.Own(netip.IPv6Unspecified()),
		PinDir: settings.PinDir, Key: g.identity.UserKey, Pools: g.identity.Pools, Peers: settings.Access.Allow,
	}, log)
	if err != nil {
		return nil, err
	}
	g.plane.Handle(ebpf.Handlers{Wake: func(key uint32) { g.withSession(key, turn.advance) }, Redirect: g.redirector(), Capture: g.tapPacket, Send: g.sendDown})
	g.claimKernel(term)
	g.pathMachines = shard.NewGroup(journal, func(index shard.Index) *pathMachine { return newPathMachine(g, index) })
	g.machines = shard.NewGroup(journal, func(index shard.Index) *machine { return newMachine(g, index) })
	return g, nil
}

// A session's key is a serial number above its shard. Its control TEID, its
// Session-Ids and its kernel slot all give the key back.
func shardOfKey(key uint32) shard.Index { return shard.Index(key % shard.Count) }

// complain logs what peers can cause at will, at a bounded rate.
func (g *core) complain(message string, attributes ...slog.Attr) {
	g.complaints.Do(func() { g.log.LogAttrs(context.Background(), slog.LevelWarn, message, attributes...) })
}

// withSession gives an event to the session with a key, if there is one.
func (g *core) withSession(key uint32, event func(turn)) {
	g.machines.Do(shardOfKey(key), func(m *machine, step *shard.Step) {
		if s := m.session(step, key); s != nil {
			event(turn{m, s, step})
		}
	})
}

// Answered implements diameter.Client.
func (g *core) Answered(request, answer diameter.Message) {
	id := request.SessionID()
	if request.Header().Application == diameter.Gxx {
		g.withControl(id, func(t turn) { t.Policy.ControlAnswered(t.policyEnv(), request, answer) })
		return
	}
	g.machines.Do(shardOfKey(id.Owner().Key), func(m *machine, step *shard.Step) { m.answered(step, id, request, answer) })
}

// Serve implements diameter.Client, and diameter.Server for Gxx.
func (g *core) Serve(request diameter.Request) {
	switch id := request.SessionID(); {
	case request.Header().Command == diameter.CreditControl:
		g.serveControl(request)
	case id.Owner().Key == 0: // no session has that key
		g.serveSummons(request)
	default:
		g.machines.Do(shardOfKey(id.Owner().Key), func(m *machine, step *shard.Step) { m.serve(step, id, request) })
	}
}
