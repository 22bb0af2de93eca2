//go:build !noroot

package acceptance

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// policyTestbed is a gateway and a PCRF, each a process of its own, with a recording relay between them.
type policyTestbed struct {
	*testbed
	server   *sim.Process
	preamble string

	mu       sync.Mutex
	messages []string
}

func newPolicyTestbed(t *testing.T, procedure string) *policyTestbed {
	b := &policyTestbed{testbed: newTestbed(t)}
	b.server = b.NewProcess(product, "pcrf")
	listen, tap := b.NewEndpoint(), b.NewEndpoint()
	b.preamble = b.server.Preamble("pcrf") +
		fmt.Sprintf("diameter: {listen: %s, peers: [{host: pgw.%s, updates: %s}]}\n", listen, sim.Realm, procedure)
	b.peers[0] = fmt.Sprintf("{host: %s, address: %s, updates: %s}", b.pcrf.Host, tap, procedure)
	b.diameter = "  reconnect: 50ms\n"
	listener := must(b.Network.Gateway.Listen(tap))
	b.Own(listener)
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := b.Network.Gateway.Dial(context.Background(), "tcp", listen); err == nil {
				go b.relay(near, far)
				go b.relay(far, near)
			} else {
				_ = near.Close()
			}
		}
	}()
	return b
}

func (b *policyTestbed) relay(from, to net.Conn) {
	defer to.Close()
	for stream := bufio.NewReader(from); ; {
		m, err := sim.ReadMessage(stream)
		if err != nil {
			return
		}
		capture.Add("diameter", m)
		if m.Header().Application == diameter.Gx {
			b.mu.Lock()
			b.messages = append(b.messages, summary(m))
			b.mu.Unlock()
		}
		_, _ = to.Write(m)
	}
}

// summary prints a Gx message as in "CCA +video/6" (a rule with its QCI) or "CCR video=0!10" (a report with its status
// and failure).
func summary(m diameter.Message) string {
	header, avps := m.Header(), m.AVPs()
	line := map[diameter.Command]string{diameter.CreditControl: "CC", diameter.ReAuth: "RA"}[header.Command]
	if header.Flags&diameter.IsRequest != 0 {
		line += "R"
	} else {
		line += "A"
	}
	name := func(definition diameter.AVPs) string {
		return fmt.Sprint(definition.Text(avp.ChargingRuleName), "/",
			definition.Find(avp.QoSInformation).Uint32Or(avp.QoSClassIdentifier, 0))
	}
	for removed := range avps.Find(avp.ChargingRuleRemove).All(avp.ChargingRuleName) {
		line += " -" + string(removed)
	}
	for definition := range avps.Find(avp.ChargingRuleInstall).All(avp.ChargingRuleDefinition) {
		line += " +" + name(definition)
	}
	for report := range avps.All(avp.ChargingRuleReport) {
		line += fmt.Sprintf(" %s=%d!%d", report.Text(avp.ChargingRuleName), report.Uint32Or(avp.PCCRuleStatus, 9),
			report.Uint32Or(avp.RuleFailureCode, 0))
		if definition := report.Find(avp.ChargingRuleDefinition); definition != nil {
			line += "(" + name(definition) + ")"
		}
	}
	return line
}

func (b *policyTestbed) plans(plans string) {
	must(0, b.server.Configure(b.preamble+"pcrf: {settle: 300ms, plans: ["+plans+"]}\n"))
}

func (b *policyTestbed) run(plans string) *sim.Session {
	b.plans(plans)
	must(0, b.server.Start(b.Context()))
	return b.start().attach(alice)
}

// expectGx checks what has been said since it was last called.
func (b *policyTestbed) expectGx(want string) {
	b.Helper()
	said := func() any {
		b.mu.Lock()
		defer b.mu.Unlock()
		return strings.Join(b.messages, ", ")
	}
	b.eventually("the talk", said, want)
	time.Sleep(400 * time.Millisecond) // longer than the PCRF's timer
	b.equal("the talk", said(), want)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.messages = nil
}

func videoPlan(condition string, qci, ratingGroup int) string {
	return fmt.Sprintf("{name: q%d, %s rules: [{name: video, rating_group: %d, qos: {qci: %d}, "+
		"filters: [permit out 17 from any 5002 to any]}]}", qci, condition, ratingGroup, qci)
}

// On UTRAN the plan's change succeeds. On GERAN the S-GW refuses its bearer, and a probe of the PCRF's belief follows.
func TestEachProcedureEndsInAgreement(t *testing.T) {
	for procedure, want := range map[string]struct {
		good, bad string
		group     mobile.RatingGroup
	}{
		"handshake": {"CCR, CCA +video/7, CCR video=0!0, CCA", "CCR, CCA +video/8, CCR video=0!10, CCA", 2},
		"rebuild":   {"CCR, CCA +video/7", "CCR, CCA +video/8, CCR video=1!10, CCA +video/7", 2},
		"push":      {"CCR, CCA, RAR +video/7, RAA", "CCR, CCA, RAR +video/8, RAA video=0!10", 2},
		"timer":     {"CCR, CCA +video/7", "CCR, CCA +video/8, CCR video=0!10, CCA", 2},
		"recreate":  {"CCR, CCA +video/7", "CCR, CCA +video/8, CCR video=1!10, CCA +video/8", 3},
		"restate":   {"CCR, CCA +video/7", "CCR, CCA +video/8, CCR video=0!10(video/7), CCA", 2},
	} {
		t.Run(procedure, func(t *testing.T) {
			b := newPolicyTestbed(t, procedure)
			s := b.run(videoPlan("rats: [utran],", 7, 2) + "," + videoPlan("rats: [geran],", 8, 3) + "," +
				videoPlan("", 9, 1))
			b.expectGx("CCR, CCA +video/9")
			must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
			b.expectGx(want.good)
			b.SGW.RefuseNext.Store(1)
			must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.GERAN}))
			b.expectGx(want.bad)
			b.equal("delivered", b.down(s, videoPort, 1), 1000)
			b.equal("bearers", []any{len(s.Bearers()), s.Delivered(5)}, "[2 0]")
			// The PCRF changes only what it believes to differ.
			must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
			b.expectGx(map[mobile.RatingGroup]string{2: "CCR, CCA", 3: "CCR, CCA +video/7"}[want.group])
			b.detach(s)
			b.billed(b.ocs, alice, want.group, 0, 1000)
		})
	}
}

func TestAFailureAfterTheTimerStillEndsInAgreement(t *testing.T) {
	b := newPolicyTestbed(t, "timer")
	b.gateway = "  gtp: {timeout: 500ms, retries: 1}\n"
	s := b.run(videoPlan("rats: [utran],", 7, 2) + "," + videoPlan("", 9, 1))
	b.expectGx("CCR, CCA +video/9")
	b.SGW.Cause.Store(uint32(sim.Ignore))
	must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
	b.expectGx("CCR, CCA +video/7, CCR video=0!10, CCA")
	must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.EUTRAN}))
	b.expectGx("CCR, CCA")
}

func TestTheChangesOfOneMessageFallTogether(t *testing.T) {
	b := newPolicyTestbed(t, "handshake")
	s := b.run("{name: old, rules: [{name: web, filters: [permit out 17 from any 5001 to any]}]}")
	b.expectGx("CCR, CCA +web/0")
	b.plans("{name: new, ambr: {up: 8kbps}, rules: [{name: video, rating_group: 2}], predefined: [unknown]}")
	b.server.Signal(syscall.SIGHUP)
	b.expectGx("RAR -web +video/0, RAA web=0!1 unknown=1!1 video=1!1")
	b.equal("delivered", []mobile.Octets{b.up(s, webPort, 20), b.up(s, videoPort, 1)}, "[20000 0]")
}

func TestPlansChangedWhileThePCRFWasDownArePushed(t *testing.T) {
	b := newPolicyTestbed(t, "standard")
	s := b.run(videoPlan("", 9, 1))
	b.expectGx("CCR, CCA +video/9")
	b.server.Stop(syscall.SIGKILL)
	b.plans("{name: new, rules: [{name: web}]}")
	must(0, b.server.Start(b.Context()))
	b.expectGx("RAR -video +web/0, RAA, CCR web=0!0, CCA")
	b.plans("{name: others, subscribers: [999]}")
	b.server.Signal(syscall.SIGHUP)
	b.awaitEnd(s)
}

func TestTheFirstPlanThatFitsIsUsed(t *testing.T) {
	b := newTestbed(t)
	b.partner("")
	b.servers = ""
	b.apns += ", {name: iot, pools: [10.47.0.0/24]}"
	b.sections += `pcrf:
  plans:
    - {name: one, subscribers: [001010000000001], ambr: {up: 1Mbps}}
    - {name: range, subscribers: [001010000000100-001010000000199], ambr: {up: 2Mbps}}
    - {name: apn, apns: [IoT], ambr: {up: 3Mbps}, qos: {qci: 8, priority: 12}}
    - {name: rat, rats: [utran], ambr: {up: 4Mbps}}
    - {name: visitors, roaming: [inbound], ambr: {up: 5Mbps}}
`
	b.start()
	on3G := sim.Subscriber(bob, "internet")
	on3G.Access.RAT = mobile.UTRAN
	var got []string
	for _, c := range []mobile.Connection{
		sim.Subscriber(alice, "iot"), sim.Subscriber("001010000000199", "internet"), sim.Subscriber(bob, "iot"), on3G,
		sim.Subscriber(roamer, "internet"), sim.Subscriber("001010000000200", "internet"),
	} {
		s := b.try(c)
		ambr, _ := s.Response.AMBR()
		granted, _ := s.Response.Find(gtp.BearerContext).QoS()
		got = append(got, fmt.Sprint(s.Cause, ambr.Up/1e6, granted.Class.QCI))
	}
	b.equal("cause, Mbit/s and QCI", strings.Join(got, ", "), "16 1 9, 16 2 9, 16 3 8, 16 4 9, 16 5 9, 92 0 0")
}

func TestFairUseThrottlesUntilThePeriodEnds(t *testing.T) {
	b := newTestbed(t)
	b.servers = ""
	b.sections = "pcrf: {plans: [{name: fair, ambr: {up: 1Gbps}, " +
		"fair_use: {volume: 50kB, period: 3s, ambr: {up: 8kbps}}}]}\n"
	first := b.start().attach(alice)
	b.up(first, webPort, 30)
	b.detach(first)
	s := b.attach(alice)
	b.up(s, webPort, 19)
	b.Gateway.Stop(syscall.SIGKILL)
	b.resume()
	b.equal("updates below the volume", len(b.SGW.Requests(gtp.UpdateBearerRequest)), 0)
	b.up(s, webPort, 1)
	for i, want := range []mobile.Bitrate{8000, 1e9} {
		ambr, _ := b.nthSGWRequest(gtp.UpdateBearerRequest, i+1).IEs.AMBR()
		b.equal("the APN-AMBR", ambr.Up, want)
	}
}
