package pgw

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/udp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// Gateway is the gateway role. It is the diameter.Client for Role.
type Gateway struct {
	*core
	sockets *sockets
	ready   atomic.Bool
	active  atomic.Bool
	fence   sync.Mutex
	closing bool
	// Locate, if set, looks a user's access gateway up in the location registry.
	Locate func(mobile.IMSI, func(diameter.Host))
}

// New opens the user plane of a gateway that is active. Activate must follow.
func New(c *config.Config, journal *shard.Journal, network client.Network, term Term, log *slog.Logger) (g *Gateway, err error) {
	if err := checkAddresses(c.Gateway); err != nil {
		return nil, err
	}
	g = &Gateway{sockets: new(sockets)}
	if g.core, err = newCore(c, journal, network, g.sockets, ebpf.Open, term, log); err != nil {
		return nil, err
	}
	return g, nil
}

// NewStandby returns a gateway that is attached and forwards nothing, for Follow to keep warm.
func NewStandby(c *config.Config, journal *shard.Journal, network client.Network, log *slog.Logger) (*Gateway, error) {
	g, err := New(c, journal, network, Term{Own: noTerm}, log)
	if err != nil {
		return nil, err
	}
	if err := g.plane.Attach(); err != nil { // now, since a driver may reset its link for it
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// Activate restores the gateway from its store and its pinned maps, and opens its ports. In a cluster, only ForwardUntil lets packets through.
func (g *Gateway) Activate(term Term) error {
	attached := g.plane.Term() == noTerm
	if err := g.restore(); err != nil {
		return err
	}
	if g.plane.SetTerm(term.Own); g.Config().Store == nil {
		g.plane.ForwardAlways()
	}
	if err := g.sockets.open(g.Config().Gateway); err != nil {
		return err
	}
	if !attached {
		if err := g.plane.Attach(); err != nil {
			return err
		}
	}
	g.journal.AfterActions(g.sockets.flush)
	g.active.Store(true)
	return nil
}

// checkAddresses refuses pools that would swallow the host's own traffic.
func checkAddresses(settings *config.Gateway) error {
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		own, err := netip.ParsePrefix(address.String())
		if i := slices.IndexFunc(settings.Pools(), func(pool netip.Prefix) bool { return pool.Contains(own.Addr()) }); err == nil && i >= 0 {
			return fmt.Errorf("the pool %s holds this host's address %s: remove the address, or choose another pool", settings.Pools()[i], own.Addr())
		}
	}
	return nil
}

// Run serves until the context ends. The sessions stay in the kernel and the store.
func (g *Gateway) Run(ctx context.Context) error {
	g.machines.WakeDue() // the restored sessions that were busy, and the first of the others
	g.journal.Flush()
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for _, work := range []func(context.Context){g.machines.Run, g.pathMachines.Run, g.spool.Run, g.watchPaths, g.watchTunnels, g.accounts.Run} {
		workers.Go(func() { work(ctx) })
	}
	for _, ports := range g.sockets.families {
		if ports.control != nil {
			workers.Go(func() { udp.Receive(ctx, ports.control, gtp.MaxMessage, g.receiveControl) })
			workers.Go(func() { udp.Receive(ctx, ports.user, math.MaxUint16, g.userReceiver()) })
		}
	}
	if g.Config().Gateway.HomeAgent != nil {
		workers.Go(func() {
			udp.Receive(ctx, g.sockets.mobilityPort, math.MaxUint16, newHomeAgent(g.core, g.Locate).receive)
		})
	}
	g.ready.Store(true)
	err := g.plane.Serve(ctx)
	g.ready.Store(false)
	stop()
	workers.Wait()
	g.logins.Wait()
	return err
}

func (g *Gateway) watchPaths(ctx context.Context) {
	for {
		select {
		case <-g.pathsChanged:
			g.reviewAll()
		case <-ctx.Done():
			return
		}
	}
}

// Ready reports whether the gateway is taking requests.
func (g *Gateway) Ready() bool { return g.ready.Load() && !g.draining.Load() }

// Drain ends every session and takes no new one; Close will then detach the user plane.
// It waits for the final reports to be answered, but no longer than its patience.
func (g *Gateway) Drain(ctx context.Context, patience time.Duration) error {
	g.draining.Store(true)
	g.reviewAll()
	for deadline := time.Now().Add(patience); g.sessions.Load() > 0 || g.parcels.Load()+g.accounts.Waiting() > 0 && time.Now().Before(deadline); {
		select {
		case <-g.journal.Done():
			return errors.New("the store has failed")
		case <-ctx.Done():
			return errors.New("the drain was interrupted")
		case <-time.After(10 * time.Millisecond):
		}
	}
	if waiting := g.parcels.Load(); waiting > 0 {
		return fmt.Errorf("the final reports of %d Diameter sessions are unanswered: they stay in the store until the next run or drain", waiting)
	}
	return nil
}

// Close stores the counters as they are and writes out the waiting records. Nothing may call the gateway any more.
func (g *Gateway) Close() error {
	if g.stopForwarding(); !g.active.Load() {
		g.sockets.close()
		return g.plane.Close()
	}
	g.checkpoint()
	g.journal.Flush()
	g.sockets.close()
	err := g.spool.Flush()
	if g.draining.Load() && g.sessions.Load() == 0 {
		err = errors.Join(err, g.plane.Detach())
	}
	return errors.Join(err, g.plane.Close())
}
