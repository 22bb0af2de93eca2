//go:build !noroot

package acceptance

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

const shortTimers = "  timeout: 300ms\n  reconnect: 50ms\n"

func silent(diameter.Message) diameter.AVPs { return nil }

// with adds AVPs to each answer of an OCS.
func with(ocs *sim.OCS, more ...diameter.AVPs) {
	ocs.Handle(func(m diameter.Message) diameter.AVPs { return join(ocs.Answer(m), join(more...)) })
}

func TestASilentOCSEndsTheSessionAndIsToldLater(t *testing.T) {
	b := newTestbed(t)
	b.profile(b.ocs.Peer, sim.DetectsDuplicates)
	b.ocs.Grant = 10_000
	b.diameter = shortTimers
	s := b.start().attach(alice)
	b.ocs.Handle(silent)
	b.equal("delivered", b.up(s, webPort, 200), 10_000)
	b.awaitEnd(s)
	b.equal("a new session", b.try(sim.Subscriber(bob, "internet")).Cause, gtp.NoResources)
	b.Gateway.Stop(syscall.SIGKILL)
	b.losePins()
	b.resume()
	b.ocs.Handle(b.ocs.Answer)
	b.billed(b.ocs, alice, 1, 10_000, 0)
	b.eventually("what is undelivered", func() any {
		return b.Gateway.Metric("tollgate_gateway_undelivered_sessions")
	}, 0)
	b.equal("sessions at the OCS", b.ocs.Sessions(), 0)
}

func TestALateAnswerIsClosed(t *testing.T) {
	b := newTestbed(t)
	b.diameter = shortTimers
	late := make(chan struct{})
	b.pcrf.Handle(func(diameter.Message) diameter.AVPs {
		<-late
		return success()
	})
	b.equal("the attach", b.start().try(sim.Subscriber(alice, "internet")).Cause, gtp.NoResources)
	close(late)
	b.nth(b.pcrf, diameter.Termination, 1)
}

func TestServiceGoesOnWithinAnAllowance(t *testing.T) {
	for name, test := range map[string]struct {
		settings string
		handling uint64
	}{"configured": {"allowance: 20kB", 0}, "continue": {"continue_limit: 20kB, failure_handling: continue", 1}} {
		t.Run(name, func(t *testing.T) {
			b := newTestbed(t)
			b.ocs.Grant = 10_000
			b.diameter = shortTimers
			b.gateway = "  charging: {" + test.settings + "}\n"
			with(b.ocs, number(avp.CreditControlFailureHandling, test.handling))
			s := b.start().attach(alice)
			must(0, b.ocs.Close())
			b.up(s, webPort, 10)
			b.await("the allowance", func() bool { return b.up(s, webPort, 1) > 0 })
			fresh := b.attach(bob)
			b.equal("a session that began without the OCS", b.up(fresh, webPort, 15), 15_000)
			b.up(s, webPort, 100)
			b.equal("delivered in all", b.Web.Received(s.Address), 30_000)
			must(0, b.ocs.Listen(b.Network.Gateway))
			b.billed(b.ocs, alice, 1, 30_000, 0)
			b.billed(b.ocs, bob, 1, 15_000, 0)
			b.equal("still attached", len(s.Bearers()), test.handling)
		})
	}
}

func TestFailover(t *testing.T) {
	for name, test := range map[string]struct {
		answer diameter.AVPs
		fail   func(*sim.Peer)
		moves  bool
	}{
		"link down": {number(avp.CCSessionFailover, 1), func(p *sim.Peer) { _ = p.Close() }, true},
		"too busy": {number(avp.CCSessionFailover, 1), func(p *sim.Peer) {
			script(p, diameter.TooBusy.Body())
		}, true},
		"silent, with retry": {
			join(number(avp.CCSessionFailover, 1), number(avp.CreditControlFailureHandling, 2)),
			func(p *sim.Peer) { p.Handle(silent) }, true,
		},
		"silent, with terminate": {number(avp.CCSessionFailover, 1), func(p *sim.Peer) { p.Handle(silent) }, false},
		"not supported":          {nil, func(p *sim.Peer) { _ = p.Close() }, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newTestbed(t)
			second := sim.NewPeer("ocs2."+sim.Realm, diameter.Gy)
			second.Handle(b.ocs.Answer) // the two share their state
			b.serve(second)
			b.profile(b.ocs.Peer, sim.DetectsDuplicates)
			b.profile(second, sim.DetectsDuplicates)
			b.ocs.Grant = 10_000
			b.diameter = shortTimers
			b.servers = fmt.Sprintf("  ocs: [%s, %s]\n", b.ocs.Host, second.Host)
			with(b.ocs, test.answer)
			s := b.start().attach(alice)
			test.fail(b.ocs.Peer)
			b.up(s, webPort, 10)
			if test.moves {
				b.nth(second, diameter.Update, 1)
				b.await("new credit", func() bool { return b.up(s, webPort, 1) > 0 })
			} else {
				b.awaitEnd(s)
			}
			b.attach(bob) // a new session always may
			b.nth(second, diameter.Initial, 1)
		})
	}
}

func TestAnOCSThatLostTheSessionIsStillTold(t *testing.T) {
	b := newTestbed(t)
	b.ocs.Grant = 10_000
	s := b.start().attach(alice)
	b.ocs.LoseSessions()
	delivered := b.up(s, webPort, 10)
	b.awaitEnd(s)
	b.billed(b.ocs, alice, 1, delivered, 0)
	b.eventually("sessions at the OCS", func() any { return b.ocs.Sessions() }, 0)
}

func TestFallbackPolicyUntilThePCRFIsBack(t *testing.T) {
	b := newTestbed(t)
	b.diameter = shortTimers
	b.gateway = "  rules: [{name: basic, rating_group: 5, filters: [permit out 17 from any 5001 to any]}]\n"
	b.apns = strings.Replace(b.apns, "dns:", "fallback_rules: [basic], dns:", 1)
	b.policy(install(rule("all", 1, 0)))
	must(0, b.pcrf.Close())
	s := b.start().attach(alice)
	b.equal("delivered", []mobile.Octets{b.up(s, webPort, 2), b.up(s, videoPort, 2)}, "[2000 0]")
	must(0, b.pcrf.Listen(b.Network.Gateway))
	b.await("the PCRF's rules", func() bool { return b.up(s, videoPort, 1) > 0 })
	b.billed(b.ocs, alice, 5, 2000, 0)
}

func TestAnSGWThatRestartsOrDiesLosesItsSessions(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  gtp: {echo: 200ms, timeout: 50ms, path_timeout: 1s}\n"
	other := b.secondSGW()
	b.start()
	b.up(b.attach(alice), webPort, 2)
	survivor := must(other.Attach(b.Context(), sim.Subscriber(bob, "internet")))
	b.SGW.Restarts.Add(1)
	b.billed(b.ocs, alice, 1, 2000, 0)
	b.equal("at the other S-GW", b.up(survivor, webPort, 3), 3000)
	other.Cause.Store(uint32(sim.Ignore))
	b.billed(b.ocs, bob, 1, 3000, 0)
}

func TestWhoGetsIn(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "    allow: [192.0.2.0/25]\n"
	meddler := b.admit(sim.NewPeer("meddler."+sim.Realm, diameter.Gy, diameter.Gx))
	elsewhere := sim.NewPeer("elsewhere."+sim.Realm, diameter.Gy)
	b.peers = append(b.peers, fmt.Sprintf("{host: %s, sources: [192.0.2.0/24]}", elsewhere.Host))
	s := b.start().attach(alice)
	b.equal("peers",
		[]diameter.Result{
			b.connect(sim.NewPeer("unknown.example", diameter.Gy)), b.connect(elsewhere), b.connect(meddler),
		}, "[3010 3010 2001]")
	for _, server := range []*sim.Peer{b.ocs.Peer, b.pcrf} {
		opened := ccrs(server, diameter.Initial)[0]
		meddler.Identity = server.Identity
		abort := meddler.Begin(diameter.AbortSession, opened.Header().Application, opened.SessionID()).Message()
		b.equal("an abort from another peer", must(meddler.Exchange(b.Context(), abort)).Result(),
			diameter.AuthorizationRejected)
	}
	outside := b.secondSGW()
	brief, cancel := context.WithTimeout(b.Context(), 500*time.Millisecond)
	defer cancel()
	_, err := outside.Attach(brief, sim.Subscriber(bob, "internet"))
	b.equal("an attach from outside the list", err, context.DeadlineExceeded)
	outside.SendUser(lab.GPDU(s.TEID(sim.DefaultBearer),
		lab.Datagram(netip.AddrPortFrom(s.Address, 1), netip.AddrPortFrom(lab.InternetAddress, webPort), 100)))
	b.equal("delivered", b.up(s, webPort, 1), 1000)
	b.equal("dropped", b.Gateway.Metric("tollgate_gateway_packets_total", "unknown_peer"), 1)
}
