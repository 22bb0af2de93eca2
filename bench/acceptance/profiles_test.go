//go:build !noroot

package acceptance

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// profile gives a peer that is served a profile in the configuration.
func (b *testbed) profile(peer *sim.Peer, profile string) {
	i := slices.Index(b.peers, peer.Entry())
	peer.Profile = profile
	b.peers[i] = peer.Entry()
}

// sigScaleGrant is used up by ten packets.
const sigScaleGrant = 10_000

// asSigScale has an OCS announce SigScale's Product-Name, and debit every copy of a report as that does.
func asSigScale(ocs *sim.OCS) *sim.OCS {
	ocs.Product = "SigScale OCS"
	ocs.DebitsCopies = true
	ocs.Grant = sigScaleGrant
	return ocs
}

// holdReport uses up a session's grant. The OCS debits the report, and then does nothing until it is released.
func (b *testbed) holdReport(ocs *sim.OCS, s *sim.Session) (reported mobile.Octets, release func()) {
	b.Helper()
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	b.Cleanup(release)
	ocs.Handle(func(m diameter.Message) diameter.AVPs {
		answer := ocs.Answer(m)
		<-released
		return answer
	})
	b.equal("delivered on the first grant", b.up(s, webPort, sigScaleGrant/1000), sigScaleGrant)
	b.await("the report", func() bool {
		_, used := ocs.Billed("")
		reported = used.Total()
		return reported > 0
	})
	return reported, release
}

// goOnAndDetach shows that a session gets new credit, and ends it.
func (b *testbed) goOnAndDetach(s *sim.Session) {
	b.Helper()
	b.await("new credit", func() bool { return b.Web.Received(s.Address)+b.up(s, webPort, 1) > 2*sigScaleGrant })
	b.detach(s)
}

// billedOnce waits for a session's end at the OCS, and returns what was delivered, which must be the bill.
func (b *testbed) billedOnce(ocs *sim.OCS, imsi mobile.IMSI, s *sim.Session) mobile.Octets {
	b.Helper()
	b.nth(ocs.Peer, diameter.Termination, 1)
	b.eventually("sessions at the OCS", func() any { return ocs.Sessions() }, 0)
	delivered := b.Web.Received(s.Address)
	b.billed(ocs, imsi, 1, delivered, 0)
	return delivered
}

// marks stops the gateway, and returns the octets that its CDRs mark as charged online, as in doubt, and as neither.
func (b *testbed) marks() string {
	var online, inDoubt, neither mobile.Octets
	for _, record := range b.records() {
		for _, container := range record.Containers {
			switch octets := container.Uplink + container.Downlink; {
			case container.Online:
				online += octets
			case container.InDoubt:
				inDoubt += octets
			default:
				neither += octets
			}
		}
	}
	return marked(online, inDoubt, neither)
}

func marked(online, inDoubt, neither mobile.Octets) string {
	return fmt.Sprintf("%d online, %d in doubt, %d neither", online, inDoubt, neither)
}

// newSigScaleTestbed has its OCS stand in for SigScale's, and every octet go to CDRs.
func newSigScaleTestbed(t *testing.T) *testbed {
	b := newTestbed(t)
	asSigScale(b.ocs)
	b.policy(install(rule("all", 1, 0, number(avp.Online, 1), number(avp.Offline, 1))))
	return b
}

func TestAnOCSThatPausesGetsEachReportOnce(t *testing.T) {
	b := newSigScaleTestbed(t)
	b.profile(b.ocs.Peer, "{answer_timeout: 300ms}")
	s := b.start().attach(alice)
	_, release := b.holdReport(b.ocs, s)
	b.awaitEnd(s)
	time.Sleep(time.Second) // for a copy, which must not come
	release()

	delivered := b.billedOnce(b.ocs, alice, s)
	b.equal("updates", len(ccrs(b.ocs.Peer, diameter.Update)), 1)
	b.equal("the CDRs", b.marks(), marked(delivered, 0, 0))
}

func TestAStopWaitsForTheReportThatIsOut(t *testing.T) {
	b := newSigScaleTestbed(t)
	s := b.start().attach(alice)
	_, release := b.holdReport(b.ocs, s)
	b.Gateway.Signal(syscall.SIGTERM)
	time.Sleep(500 * time.Millisecond)
	b.equal("whether it has ended without the answer", b.Gateway.Ended(), false)
	release()
	b.await("the gateway to stop", b.Gateway.Ended)

	b.resume()
	b.goOnAndDetach(s)
	delivered := b.billedOnce(b.ocs, alice, s)
	b.equal("the CDRs", b.marks(), marked(delivered, 0, 0))
}

func TestAKillLeavesTheReportThatIsOutInDoubt(t *testing.T) {
	b := newSigScaleTestbed(t)
	s := b.start().attach(alice)
	reported, release := b.holdReport(b.ocs, s)
	b.Gateway.Stop(syscall.SIGKILL)
	release()

	b.resume()
	b.goOnAndDetach(s)
	delivered := b.billedOnce(b.ocs, alice, s)
	b.equal("the metric", b.Gateway.Metric("tollgate_gateway_in_doubt_octets_total"), reported)
	b.prints("explain "+string(alice), "in doubt", fmt.Sprint(reported))
	b.equal("the CDRs", b.marks(), marked(delivered-reported, reported, 0))
}

func TestAKillLeavesTheProxysReportInDoubt(t *testing.T) {
	b := newTestbed(t)
	home := asSigScale(b.partner(", via: proxy"))
	b.sections += "proxy_ocs: {}\n"
	s := b.start().attach(roamer)
	reported, release := b.holdReport(home, s)
	b.Gateway.Stop(syscall.SIGKILL)
	release()

	b.resume()
	b.goOnAndDetach(s)
	delivered := b.billedOnce(home, roamer, s)
	// The gateway's CDRs have all that the proxy took, and the proxy's own what home has not confirmed.
	b.equal("the CDRs", b.marks(), marked(delivered, reported, 0))
}

func TestAPresetIsChosenByProductNameUnlessOneIsNamed(t *testing.T) {
	for name, test := range map[string]struct {
		product, profile string
		isChosen         bool
	}{
		"announced":       {"SigScale OCS", "", true},
		"named":           {"simulator", "{preset: sigscale}", true},
		"another product": {"simulator", "", false},
		"turned off":      {"SigScale OCS", "{preset: none}", false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newTestbed(t)
			b.pcrf.Product = test.product
			b.profile(b.pcrf, test.profile)
			b.start().attach(alice)

			request := b.nth(b.pcrf, diameter.Initial, 1).AVPs()
			b.equal("whether the AVP that it rejects is left out", !request.Has(avp.AccessNetworkChargingIdentifierGx),
				test.isChosen)
			isLogged := slices.ContainsFunc(strings.Split(b.Gateway.Log(), "\n"), func(line string) bool {
				return strings.Contains(line, "preset=sigscale") && strings.Contains(line, string(b.pcrf.Host))
			})
			b.equal("whether the log names the preset", isLogged, test.isChosen)
		})
	}
}

func TestDoctorTriesASubscriberAtBothServers(t *testing.T) {
	b := newSigScaleTestbed(t)
	b.ocs.Handle(func(m diameter.Message) diameter.AVPs {
		if imsi, _ := tgpp.ReadSubscriber(m.AVPs()); imsi != alice {
			return diameter.UserUnknown.Body()
		}
		return b.ocs.Answer(m)
	})
	b.configure()

	b.prints("doctor --subscriber "+string(alice), string(b.pcrf.Host), string(b.ocs.Host), "2001")
	for _, server := range []*sim.Peer{b.pcrf, b.ocs.Peer} {
		opened, closed := ccrs(server, diameter.Initial), ccrs(server, diameter.Termination)
		b.equal(fmt.Sprint("sessions opened and closed at ", server.Host), []int{len(opened), len(closed)}, "[1 1]")
	}
	_, used := b.ocs.Billed(alice)
	b.equal("the bill", used.Total(), 0)

	out, status := b.tollgate(b.at("doctor --subscriber " + string(bob))...)
	b.equal("the status for an unknown subscriber", status, 1)
	b.mentions("the diagnosis", out, "5030", "subscription_ids")
	b.equal("sessions at the OCS", b.ocs.Sessions(), 0)
}

func TestDoctorLeavesAnAttachedSubscriberAlone(t *testing.T) {
	b := newTestbed(t).start()
	s := b.attach(alice)
	b.prints("doctor --subscriber "+string(alice), "nothing was sent")
	b.equal("sessions opened", len(ccrs(b.ocs.Peer, diameter.Initial)), 1)
	b.prints("doctor --subscriber "+string(bob), "CCR-T with 2001")
	b.equal("sessions at the OCS", b.ocs.Sessions(), 1)
	b.equal("delivered", b.up(s, webPort, 1), 1000)
}
