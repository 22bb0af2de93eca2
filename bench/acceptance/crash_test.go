//go:build !noroot

package acceptance

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestChaos(t *testing.T) {
	if out, err := exec.Command(product, "bench", "chaos", "--kills", "8").CombinedOutput(); err != nil {
		t.Fatalf("%s%v", out, err)
	}
}

func TestChaosWithOCSsThatDebitEveryCopy(t *testing.T) {
	out, err := exec.Command(product, "bench", "chaos", "--kills", "8", "--debit-copies").CombinedOutput()
	if err != nil {
		t.Fatalf("%s%v", out, err)
	}
}

func TestTheKernelKeepsToTheGrantWithoutTheProcess(t *testing.T) {
	b := newTestbed(t)
	b.ocs.Grant = 50_500
	s := b.start().attach(alice)
	b.up(s, webPort, 10)
	b.down(s, webPort, 1)
	b.Gateway.Stop(syscall.SIGKILL)
	b.equal("delivered meanwhile", b.up(s, webPort, 100), 39_000)
	b.resume()
	b.billed(b.ocs, alice, 1, 49_000, 1000)
	b.await("new credit", func() bool { return b.up(s, webPort, 1) > 0 })
}

func TestAnUnansweredReportIsRepeatedAndBilledOnce(t *testing.T) {
	b := newTestbed(t)
	b.ocs.Grant = 10_000
	s := b.start().attach(alice)
	b.ocs.Handle(func(m diameter.Message) diameter.AVPs {
		b.ocs.Answer(m)
		return nil
	})
	b.up(s, webPort, 10)
	first := b.nth(b.ocs.Peer, diameter.Update, 1)
	b.Gateway.Stop(syscall.SIGKILL)
	b.ocs.Handle(b.ocs.Answer)
	b.resume()
	second := b.nth(b.ocs.Peer, diameter.Update, 2)
	b.equal("the repetition", second.AVPs(), first.AVPs())
	b.equal("its header", []any{second.Header().Flags, second.Header().EndToEnd},
		[]any{first.Header().Flags | diameter.IsRetransmitted, first.Header().EndToEnd})
	b.detach(s)
	b.billed(b.ocs, alice, 1, 10_000, 0)
}

func TestAHalfMadeSessionIsClosedEverywhere(t *testing.T) {
	b := newTestbed(t).start()
	b.ocs.Handle(func(m diameter.Message) diameter.AVPs {
		b.ocs.Answer(m)
		return nil
	})
	_, request := b.SGW.Request(sim.Subscriber(alice, "internet"))
	b.SGW.SendControl(request)
	b.nth(b.ocs.Peer, diameter.Initial, 1)
	b.Gateway.Stop(syscall.SIGKILL)
	b.ocs.Handle(b.ocs.Answer)
	b.resume()
	b.equal("the response", must(b.SGW.Exchange(b.Context(), request)).IEs.Cause(), gtp.SystemFailure)
	b.nth(b.pcrf, diameter.Termination, 1)
	b.eventually("sessions at the OCS", func() any { return b.ocs.Sessions() }, 0)
	b.equal("free addresses", b.Gateway.Metric("tollgate_gateway_free_addresses", "internet"), 254)
}

// stream sends packets in both directions until the function that it returns is called, which says how many octets that
// was each way.
func (b *testbed) stream(s *sim.Session, port uint16) (stop func() mobile.Octets) {
	ctx, cancel := context.WithCancel(b.Context())
	sent := make(chan mobile.Octets, 1)
	go func() {
		var octets mobile.Octets
		for ; ctx.Err() == nil; time.Sleep(200 * time.Microsecond) {
			s.Send(netip.AddrPortFrom(lab.InternetAddress, port), 100)
			_ = b.Web.Send(port, s.Address, 100)
			octets += 100
		}
		sent <- octets
	}()
	return func() mobile.Octets {
		time.Sleep(30 * time.Millisecond)
		cancel()
		return <-sent
	}
}

func (b *testbed) lostNothing(s *sim.Session, sent mobile.Octets) {
	b.Helper()
	b.eventually("delivered up and down", func() any {
		return []mobile.Octets{b.Web.Received(s.Address), s.Delivered()}
	}, []mobile.Octets{sent, sent})
}

func TestAnUpgradeLosesNoPacket(t *testing.T) {
	b := newTestbed(t)
	b.ocs.Grant = 1e9
	s := b.start().attach(alice)
	program := func() uint32 { return must(b.Network.Gateway.Links.LinkByName(lab.Access)).Attrs().Xdp.ProgId }
	old, stop := program(), b.stream(s, webPort)
	b.await("traffic", func() bool { return b.Web.Received(s.Address) > 1000 })
	b.equal("the exit status", b.Gateway.Stop(syscall.SIGTERM), 0)
	b.equal("disconnects", len(b.ocs.Requests(diameter.DisconnectPeer)), 1)
	b.apns += ", {name: new, pools: [10.48.0.0/20]}"
	b.start()
	sent := stop()
	b.lostNothing(s, sent)
	b.equal("a new program", program() != old, true)
	b.detach(s)
	b.billed(b.ocs, alice, 1, sent, sent)
}

func TestAfterTheHostDiesOnlyWhatCameAfterTheCheckpointIsUnbilled(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  checkpoint: 50ms\n"
	s := b.start().attach(alice)
	b.up(s, webPort, 10)
	time.Sleep(500 * time.Millisecond)
	b.Gateway.Stop(syscall.SIGKILL)
	b.equal("after the checkpoint", b.up(s, webPort, 3), 3000)
	b.losePins()
	b.resume()
	b.equal("delivered", []mobile.Octets{b.up(s, webPort, 5), b.down(s, webPort, 2)}, "[5000 2000]")
	b.detach(s)
	b.billed(b.ocs, alice, 1, 15_000, 2000)
}

func (b *testbed) attached() bool {
	return must(b.Network.Gateway.Links.LinkByName(lab.Access)).Attrs().Xdp.Attached ||
		must(b.Network.Gateway.Links.LinkByName(lab.SGi)).Attrs().Xdp.Attached
}

func (b *testbed) losePins() {
	must(0, os.RemoveAll(b.PinDir))
	b.await("the program to go", func() bool { return !b.attached() })
}

func TestTheKernelLosesWhatTheStoreDoesNotHave(t *testing.T) {
	b := newTestbed(t).start()
	s := b.attach(alice)
	b.Gateway.Stop(syscall.SIGKILL)
	must(0, os.RemoveAll(b.Gateway.StateDir()))
	b.resume()
	b.equal("delivered", b.down(s, webPort, 1), 0)
}

func TestASessionWhosePoolIsGoneIsEndedProperly(t *testing.T) {
	b := newTestbed(t).start()
	old := b.attach(alice)
	b.Gateway.Stop(syscall.SIGKILL)
	b.down(old, webPort, 3)
	b.apns = "{name: internet, pools: [10.49.0.0/24]}"
	s := b.start().attach(bob)
	b.awaitEnd(old)
	b.billed(b.ocs, alice, 1, 0, 3000)
	b.equal("the slot's new holder", b.up(s, webPort, 1), 1000)
}

func TestDrain(t *testing.T) {
	for _, running := range []bool{true, false} {
		t.Run(fmt.Sprint("running ", running), func(t *testing.T) {
			b := newTestbed(t).start()
			s := b.attach(alice)
			b.up(s, webPort, 3)
			if out, status := b.tollgate("run", "--config", b.Gateway.ConfigPath()); status != 1 ||
				!strings.Contains(out, "another Tollgate is using it") {
				t.Errorf("a second process: status %d, %s", status, out)
			}
			if !running {
				b.Gateway.Stop(syscall.SIGTERM)
			}
			if out, status := b.tollgate("drain", "--config", b.Gateway.ConfigPath()); status != 0 {
				t.Fatal(out)
			}
			_, err := os.Stat(b.PinDir)
			b.equal("what is left",
				[]any{b.ocs.Account(alice, 1).Used.Up, b.ocs.Sessions(), s.Bearers(), b.attached(), os.IsNotExist(err)},
				"[3000 0 [] false true]")
			b.await("the gateway to stop", b.Gateway.Ended)
		})
	}
}

func TestAFullDiskRefusesNewSessionsAndHarmsNoOther(t *testing.T) {
	b := newTestbed(t)
	b.ocs.Grant = 20_000
	must(0, os.MkdirAll(b.Gateway.StateDir(), 0o700))
	must(0, unix.Mount("tmpfs", b.Gateway.StateDir(), "tmpfs", 0, "size=64m"))
	t.Cleanup(func() { _ = unix.Unmount(b.Gateway.StateDir(), unix.MNT_DETACH) })
	s := b.start().attach(alice)
	filler := filepath.Join(b.Gateway.StateDir(), "filler")
	b.Gateway.Signal(syscall.SIGSTOP) // or the filler would take the reserve too
	if err := os.WriteFile(filler, make([]byte, 64<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatal(err)
	}
	b.Gateway.Signal(syscall.SIGCONT)
	b.eventually("congestion", func() any { return b.Gateway.Metric("tollgate_store_congested") }, 1)
	b.equal("a new session", b.try(sim.Subscriber(bob, "internet")).Cause, gtp.NoResources)
	b.await("many grants", func() bool {
		b.up(s, webPort, 5)
		return b.Web.Received(s.Address) > 500_000
	})
	b.detach(s)
	b.billed(b.ocs, alice, 1, b.Web.Received(s.Address), 0)
	must(0, os.Remove(filler))
	b.await("room", func() bool { return b.try(sim.Subscriber(bob, "internet")).Cause == gtp.Accepted })
}

func TestTheSessionLimitRefusesOnlyNewSessions(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  max_sessions: 1\n"
	s := b.start().attach(alice)
	b.equal("a second", b.try(sim.Subscriber(bob, "sos")).Cause, gtp.NoResources)
	b.equal("the first", b.up(s, webPort, 1), 1000)
}
