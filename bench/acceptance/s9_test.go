//go:build !noroot

package acceptance

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

// twoNetworks returns the cores of the visited network and of the roamer's own, not yet launched.
func twoNetworks(t *testing.T, visitedMode, homeMode, terminations, terms string) (visited, home *core) {
	b := newTestbed(t)
	visited = b.newCore(sim.Realm, "001-01", visitedMode)
	home = b.newCore(sim.PartnerRealm, "999-070", homeMode)
	visited.terminations, home.terminations, visited.draKeys, home.draKeys = terminations, terminations,
		"binding: subscriber", "binding: subscriber"
	visited.otherPeers = home.entries()
	home.otherPeers = []string{"{host: pcrf1." + sim.Realm + "}", "{host: pcrf2." + sim.Realm + "}"}
	visited.pcrfKeys = "plans: []"
	visited.sections = fmt.Sprintf("roaming: {partners: [{plmn: 999-070, policy: {pcrf: [%s], "+
		"home_routed: [corporate], %s}}]}\n", hostOf(home.agent), terms)
	b.sections = fmt.Sprintf("roaming: {partners: [{plmn: 999-070, ocs: [%s]}]}\n", b.ocs.Host)
	return visited, home
}

// A roamer has two connections that break out locally, one with a hidden Gxx session and a
// call, and a Gxx session that is routed home. The named interface's sessions end first.
func TestEveryTerminationUnderEveryPairingOfAgents(t *testing.T) {
	t.Parallel()
	for i := range 3 * 2 * 2 * 2 * 2 {
		first := []string{"Gxx", "Rx", "Gx"}[i/16]
		visitedMode := modes[i/8%2]
		homeMode := modes[i/4%2]
		terminations := []string{"in-sequence", "at-once"}[i/2%2]
		sharing := []string{"session", "subscriber"}[i%2]
		t.Run(strings.Join([]string{first, visitedMode, homeMode, terminations, sharing}, ","), func(t *testing.T) {
			v, h := twoNetworks(t, visitedMode, homeMode, terminations, "s9: "+sharing)
			h.launch()
			v.launch()
			internet, _ := v.open(roamer, "internet", address(ueAddress))
			ims, _ := v.open(roamer, "ims", address(ueAddress.Next()))
			must(v.bberf.Open(v.Context(), string(roamer), "ims"))
			must(v.bberf.Open(v.Context(), string(roamer), "corporate"))
			call := v.call(ueAddress.Next(), voice(ueAddress.Next()))
			v.eventually("the hidden session's rules", func() any { return len(v.bberf.Rules(ueAddress.Next())) }, 3)

			// Each open session counts in the visited PCRF, each but the hidden one at home, and the S9 sessions in
			// both.
			open := map[string]bool{"internet": true, "ims": true, "hidden": true, "corporate": true, "call": true}
			end := func(name string, do func()) {
				t.Helper()
				do()
				delete(open, name)
				if name == "ims" { // which takes its access gateway's session with it
					delete(open, "hidden")
				}
				count := func(names ...string) (n int) {
					return len(slices.DeleteFunc(names, func(name string) bool { return !open[name] }))
				}
				s9 := count("internet", "ims", "corporate")
				if sharing == "subscriber" {
					s9 = min(s9, 1)
				}
				v.holds(min(len(open), 1), len(open)+s9)
				h.holds(min(len(open), 1), len(open)-count("hidden")+s9)
			}
			endings := map[string]func(){
				"Gxx": func() {
					end("hidden", func() { must(0, v.bberf.End(v.Context(), "ims")) })
					end("corporate", func() { must(0, v.bberf.End(v.Context(), "corporate")) })
				},
				"Rx": func() { end("call", func() { must(0, v.af.HangUp(v.Context(), call)) }) },
				"Gx": func() {
					end("internet", func() { v.end(internet) })
					end("ims", func() { v.end(ims) })
					if open["call"] {
						v.expectNotifications(call, "Abort-Cause=0")
					}
				},
			}
			order := []string{"Gxx", "Rx", "Gx", "Gxx", "Rx"}
			for _, name := range order[i/16:][:3] {
				endings[name]()
			}
			v.equal("what is left", open, "map[]")
		})
	}
}

func TestLocalBreakoutWithTheApplicationInEitherNetwork(t *testing.T) {
	t.Parallel()
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			v, h := twoNetworks(t, mode, mode, "", "ambr: {up: 2Mbps, down: 3Mbps}, qcis: [1, 9]")
			h.pcrfKeys = "plans: [{name: away, roaming: [outbound], ambr: {up: 1Mbps, down: 9Mbps}, " +
				"rules: [{name: web, rating_group: 3}, {name: game, qos: {qci: 3}}]}]"
			h.launch()
			v.launch().serveGateway()
			// the S9 session is not new when the address comes
			v.open(roamer, "ims", address(netip.MustParseAddr("10.99.0.1")))
			s := v.attach(roamer)
			ambr, _ := s.Response.AMBR()
			v.equal("the APN-AMBR", ambr, "{1000000 3000000}")
			v.equal("traffic", v.up(s, webPort, 2), 2000)
			v.await("home to hear of the rule that the agreement forbids", func() bool {
				return h.pcrfs[0].Metric("tollgate_pcrf_failed_updates_total")+
					h.pcrfs[1].Metric("tollgate_pcrf_failed_updates_total") == 2
			})
			for _, c := range []*core{h, v} {
				call := c.call(s.Address, voice(s.Address), subscribe(8))
				v.bearers(s, "[5 6]")
				c.expectNotifications(call, "Specific-Action=8 Flows{1.1} Flows{1.2}")
				must(0, c.af.HangUp(c.Context(), call))
				v.bearers(s, "[5]")
			}
			v.SGW.RefuseNext.Store(1)
			h.expectNotifications(h.call(s.Address, voice(s.Address), subscribe(9)),
				"Specific-Action=9 Flows{1.1} Flows{1.2}")
			calls := map[*core]diameter.SessionID{h: h.call(s.Address), v: v.call(s.Address)}
			v.detach(s)
			for c, call := range calls {
				c.expectNotifications(call, "Abort-Cause=0")
			}
			v.billed(v.ocs, roamer, 3, 2000, 0)
		})
	}
}

func TestHomeRoutedTrafficGetsItsPolicyToTheVisitedAccessGateway(t *testing.T) {
	v, h := twoNetworks(t, "proxy", "redirect", "", "")
	h.launch()
	must(v.launch().bberf.Open(v.Context(), string(roamer), "corporate"))
	gx, _ := h.open(roamer, "corporate", address(ueAddress))
	rules := func() any { return len(v.bberf.Rules(ueAddress)) }
	v.eventually("the plan's rules", rules, 1)
	call := h.call(ueAddress, voice(ueAddress))
	v.eventually("and the call's", rules, 3)
	h.end(gx)
	v.eventually("the rules at the end", rules, 0)
	h.expectNotifications(call, "Abort-Cause=0")
	must(0, h.af.HangUp(h.Context(), call))
	v.holds(0, 0)
	h.holds(0, 0)
}

func TestHomeThrottlesAndReleasesAVisitorAcrossCrashes(t *testing.T) {
	v, h := twoNetworks(t, "", "", "", "")
	h.pcrfKeys = "plans: [{name: all, subscribers: [" + string(roamer) +
		"], fair_use: {volume: 5kB, ambr: {up: 1Mbps, down: 1Mbps}}}]"
	h.launch()
	v.launch().serveGateway()
	s := v.attach(roamer)
	v.equal("a visitor whom home does not know",
		v.try(sim.Subscriber(roamer[:14]+"2", "internet")).Cause.IsAcceptance(), false)
	for _, p := range []*sim.Process{h.agent, v.agent} {
		p.Stop(syscall.SIGKILL)
		must(0, p.Start(v.Context()))
	}
	v.up(s, webPort, 6)
	v.nthSGWRequest(gtp.UpdateBearerRequest, 1)
	h.pcrfKeys = "plans: []"
	h.configureNode(h.agent)
	h.agent.Signal(syscall.SIGHUP)
	v.awaitEnd(s)
	v.holds(0, 0)
	h.holds(0, 0)
}

func TestAVisitorIsRefusedWhileHomeIsAway(t *testing.T) {
	v, _ := twoNetworks(t, "redirect", "", "", "")
	v.launch().serveGateway()
	v.equal("whether the visitor is accepted", v.try(sim.Subscriber(roamer, "internet")).Cause.IsAcceptance(), false)
	v.holds(0, 0)
}
