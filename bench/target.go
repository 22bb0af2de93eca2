package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/load"
	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Target is the gateway that a benchmark drives. Without a Gateway address, it is ours, in namespaces of its own.
type Target struct {
	Gateway, Address   netip.Addr // its address, and that of the S-GW that we play
	Server             netip.Addr // an address of this host beyond its SGi
	PCRF, OCS, HomeOCS string     // where the stand-ins listen; each may be left out
	PID                int        // of the gateway, if it runs on this host
	APN                mobile.APN
	Home, Partner      mobile.PLMN
	Legacy             bool // GTP version 1
	NoRule             bool // the stand-in PCRF leaves the rules to the gateway

	Binary   string // of our gateway
	Proxy    bool   // its roamers are charged through a proxy OCS in another process
	Etcd     bool   // its store is on three members of etcd
	Progress io.Writer

	baseline bool // osmo-ggsn stands where our gateway would
}

// Population is the subscribers of a benchmark.
type Population struct {
	Sessions int
	Roamers  float64
	Grant    mobile.Octets
	Window   int
}

// place opens sockets: in a namespace, or on this host.
type place interface {
	Listen(address string) (net.Listener, error)
	ListenUDP(address netip.AddrPort) (*net.UDPConn, error)
}

// stage is a target with all that surrounds it.
type stage struct {
	Target
	*sim.World // nil for another's gateway
	sim.Closers
	access, core, internet place
	proxy                  *sim.Process
	local, home            *load.OCS
	sgw                    *load.SGW
}

func realmOf(network mobile.PLMN) diameter.Host {
	return diameter.Host(fmt.Sprintf("epc.mnc%03s.mcc%s.3gppnetwork.org", string(network[3:]), string(network[:3])))
}

func (t Target) open(ctx context.Context, p Population) (*stage, error) {
	t.APN, t.Home, t.Partner = cmp.Or(t.APN, "internet"), cmp.Or(t.Home, "00101"), cmp.Or(t.Partner, "999070")
	s := &stage{Target: t, access: lab.Host{}, core: lab.Host{}, internet: lab.Host{}, local: &load.OCS{Grant: p.Grant}, home: &load.OCS{Grant: p.Grant}}
	if err := s.build(ctx, p); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close ends all that the stage has started.
func (s *stage) Close() error {
	if s.World != nil { // in good order, so that a profile is written
		s.World.Gateway.Stop(syscall.SIGTERM)
	}
	if s.proxy != nil {
		s.proxy.Stop(syscall.SIGTERM)
	}
	return s.Closers.Close()
}

func (s *stage) build(ctx context.Context, p Population) (err error) {
	switch {
	case p.Sessions < 1 || p.Sessions > maxSessions || p.Window < 1 || !(p.Roamers >= 0 && p.Roamers <= 1):
		return fmt.Errorf("give from 1 to %d sessions, a window of at least 1, and a share of roamers from 0 to 1", maxSessions)
	case s.Target.Gateway.IsValid() && (!s.Target.Gateway.Is4() || !s.Address.Is4()):
		return errors.New("give the IPv4 addresses of both the gateway and the S-GW")
	case !s.Target.Gateway.IsValid():
		if s.World, err = sim.NewEmptyWorld(s.Binary); err != nil {
			return err
		}
		s.Own(s.World)
		s.access, s.core, s.internet = s.Network.SGW, s.Network.Gateway, s.Internet
		s.Target.Gateway, s.Address, s.Server = lab.GatewayAddress, lab.SGWAddress, lab.InternetAddress
		s.PCRF, s.OCS, s.HomeOCS = s.NewEndpoint(), s.NewEndpoint(), s.NewEndpoint()
	}
	if err := cmp.Or(
		s.serve(s.PCRF, "pcrf."+realmOf(s.Home), diameter.Gx, load.Policy(!s.NoRule)), s.serve(s.OCS, "ocs."+realmOf(s.Home), diameter.Gy, s.local.Answer),
		s.serve(s.HomeOCS, "ocs."+realmOf(s.Partner), diameter.Gy, s.home.Answer),
	); err != nil {
		return err
	}
	if s.baseline {
		err = s.startGGSN(ctx)
	} else if s.World != nil {
		err = s.startGateway(ctx, p)
	}
	if err != nil {
		return err
	}
	control, err := s.listenUDP(s.access, s.Address, gtp.ControlPort)
	if err != nil {
		return err
	}
	s.sgw = load.NewSGW(ctx, control, load.Settings{
		Gateway: s.Target.Gateway, Address: s.Address, APN: s.APN, Home: s.Home, Partner: s.Partner,
		Roamers: p.Roamers, Sessions: p.Sessions, Window: p.Window, Legacy: s.Legacy,
	})
	return s.awaitService(ctx)
}

func (s *stage) listenUDP(where place, address netip.Addr, port uint16) (*net.UDPConn, error) {
	conn, err := where.ListenUDP(netip.AddrPortFrom(address, port))
	if err == nil {
		s.Own(conn)
	}
	return conn, err
}

func (s *stage) serve(address string, host diameter.Host, application diameter.Application, answer func(diameter.Message) diameter.AVPs) error {
	if address == "" {
		return nil
	}
	listener, err := s.core.Listen(address)
	if err == nil {
		s.Own(listener)
		go load.Serve(listener, host, application, answer)
	}
	return err
}

// awaitService tries one session until the gateway takes it: it may have yet to connect to the stand-ins.
func (s *stage) awaitService(ctx context.Context) (err error) {
	var tally *load.Tally
	if !sim.Await(ctx, 45*time.Second, func() bool {
		if tally, err = s.run(ctx, "waiting for the gateway", load.Plan{Attach: true, Turns: 1}); err == nil {
			_, err = s.run(ctx, "", load.Plan{Detach: true, Turns: 1})
		}
		return err != nil || tally.Attached == 1
	}) && ctx.Err() == nil {
		return fmt.Errorf("the gateway accepts no session (its last cause: %d; 0 is silence)", tally.LastCause)
	}
	return cmp.Or(ctx.Err(), err)
}

func (s *stage) say(format string, args ...any) {
	if s.Progress != nil {
		_, _ = fmt.Fprintf(s.Progress, "\r\x1b[K"+format+"\r", args...)
	}
}

func (s *stage) run(ctx context.Context, doing string, plan load.Plan) (*load.Tally, error) {
	defer s.say("")
	began := time.Now()
	plan.Progress = func(turns int) {
		s.say("%s: %d, %.0f a second", doing, turns, float64(turns)/time.Since(began).Seconds())
	}
	return s.sgw.Run(ctx, plan)
}

// settle waits for the final reports, and returns the stand-in OCSs' totals.
func (s *stage) settle(ctx context.Context) (total load.Books) {
	sim.Await(ctx, 15*time.Second, func() bool {
		local, home := s.local.Books(), s.home.Books()
		total = load.Books{Billed: local.Billed + home.Billed, Updates: local.Updates + home.Updates, Sessions: local.Sessions + home.Sessions}
		return total.Sessions == 0
	})
	return total
}
