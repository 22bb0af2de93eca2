//go:build !noroot

package acceptance

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

var (
	modes     = []string{"redirect", "proxy", "proxy-first-last"}
	ueAddress = netip.MustParseAddr("10.45.0.9")
)

func eachMode(t *testing.T, test func(*core)) {
	t.Parallel()
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) { test(newTestbed(t).newCore(sim.Realm, "001-01", mode)) })
	}
}

func TestEveryKeyFindsTheBindingAlsoAfterAKill(t *testing.T) {
	eachMode(t, func(c *core) {
		c.launch()
		prefix := func(bits byte, a string) diameter.AVPs {
			return text(avp.FramedIPv6Prefix,
				string(append([]byte{0, bits}, netip.MustParseAddr(a).AsSlice()[:bits/8]...)))
		}
		first, pcrf := c.open(alice, "Internet", identity(0, "15550100"), address(ueAddress),
			prefix(56, "2001:db8:0:100::"))
		second, other := c.open(alice, "ims", address(ueAddress)) // the two APNs use the same addresses
		c.equal("whether the bindings are spread", other != pcrf, true)
		c.restartAgent()
		c.holds(2, 2)
		internet := text(avp.CalledStationID, "internet.mnc001.mcc001.gprs")
		for name, keys := range map[string]diameter.AVPs{
			"address and APN":          join(address(ueAddress), internet),
			"an address in the prefix": prefix(128, "2001:db8:0:1ff::7"),
			"NAI":                      join(internet, identity(2, "sip:a@b"), identity(3, aliceNAI)),
			"MSISDN":                   join(identity(0, "+15550100"), internet),
		} {
			id := c.af.NewSession()
			answer := must(c.af.Ask(c.Context(), diameter.Authorization, id, keys))
			c.equal("the answer by "+name, []any{answer.Result(), answer.Origin().Host}, []any{2001, pcrf})
			must(0, c.af.HangUp(c.Context(), id))
		}
		c.equal("a call to nobody", must(c.af.Call(c.Context(), c.af.NewSession(), ueAddress.Next())).Result(), 5065)
		seen := c.agent.Metric("tollgate_dra_requests_total")
		c.equal("an update", c.gx(first, diameter.Update).Result(), diameter.Success)
		c.equal("whether the agent saw it", c.agent.Metric("tollgate_dra_requests_total") > seen, c.mode == "proxy")
		c.end(first)
		c.holds(1, 1)
		c.end(second)
		c.restartAgent()
		c.holds(0, 0)
	})
}

func TestANumberAndAnIMSIAreOneSubscriber(t *testing.T) {
	c := newTestbed(t).newCore(sim.Realm, "001-01", "proxy").launch()
	byNumber := c.gx(c.pcef.NewSession(), diameter.Initial, identity(0, "15550100"),
		text(avp.CalledStationID, "internet")).Origin().Host
	c.restartAgent()
	_, byBoth := c.open(alice, "internet", identity(0, "15550100"))
	_, byIMSI := c.open(alice, "internet")
	c.equal("the PCRFs and the bindings", []any{byBoth, byIMSI, c.bindings()}, []any{byNumber, byNumber, 1})
}

func TestABindingForTheWholeSubscriber(t *testing.T) {
	c := newTestbed(t).newCore(sim.Realm, "001-01", "proxy")
	c.draKeys = "binding: subscriber"
	first, pcrf := c.launch().open(alice, "internet")
	second, same := c.open(alice, "ims")
	c.equal("the second connection's PCRF", same, pcrf)
	c.end(first)
	c.holds(1, 1)
	c.end(second)
	c.holds(0, 0)
}

func TestTheGatewayBehindAnAgent(t *testing.T) {
	t.Parallel()
	// How many requests the agent relays, and how many it redirects.
	for name, want := range map[string]string{
		"redirect in-sequence":     "[0 3]",
		"redirect at-once":         "[0 2]",
		"proxy in-sequence":        "[6 0]",
		"proxy-first-last at-once": "[3 0]",
	} {
		t.Run(name, func(t *testing.T) {
			mode, terminations, _ := strings.Cut(name, " ")
			c := newTestbed(t).newCore(sim.Realm, "001-01", mode)
			c.terminations = terminations
			c.pcrfKeys = "plans: [{name: all, subscribers: [" + string(alice) + "], rules: [{name: web}]}]"
			c.launch().serveGateway()
			s := c.attach(alice)
			must(s.Move(c.Context(), c.SGW, mobile.Access{RAT: mobile.UTRAN}))
			if mode == "proxy" { // so that there is a push, and its confirmation, to pass on
				// A plan that changed before the move's update came would go in its answer, with no push.
				c.await("the update", func() bool { return c.agent.Metric("tollgate_dra_requests_total") == 2 })
				time.Sleep(200 * time.Millisecond) // for the PCRF to answer it
				c.pcrfKeys = "plans: [{name: all, subscribers: [" + string(alice) +
					"], rules: [{name: web, qos: {qci: 6}}]}]"
				for _, p := range c.pcrfs {
					c.configureNode(p)
					p.Signal(syscall.SIGHUP)
				}
				c.bearers(s, "[5 6]")
				c.await("the confirmation", func() bool { return c.agent.Metric("tollgate_dra_requests_total") == 4 })
			}
			c.holds(1, 1)
			c.equal("a subscriber without a plan", c.try(sim.Subscriber(bob, "internet")).Cause.IsAcceptance(), false)
			c.holds(1, 1)
			c.Gateway.Stop(syscall.SIGKILL)
			c.resume()
			c.detach(s)
			c.holds(0, 0)
			c.eventually("the gateway's undelivered sessions", func() any {
				return c.Gateway.Metric("tollgate_gateway_undelivered_sessions")
			}, 0)
			c.equal("relayed and redirected",
				[]int64{
					c.agent.Metric("tollgate_dra_requests_total", "relayed"),
					c.agent.Metric("tollgate_dra_requests_total", "redirected"),
				}, want)
		})
	}
}

func TestTheGatewayHonoursRedirectUsage(t *testing.T) {
	t.Parallel()
	// The first, later and last requests that the agent sees of three sessions, two of them one user's.
	for usage, want := range map[diameter.RedirectUsage]string{
		diameter.DontCache: "[3 3 3]", diameter.AllSession: "[3 0 3]", diameter.AllUser: "[2 0 3]",
		diameter.AllApplication: "[1 0 3]", diameter.AllRealm: "[1 0 3]",
	} {
		t.Run(fmt.Sprint(usage), func(t *testing.T) {
			b := newTestbed(t)
			agent := sim.NewPeer("dra."+sim.Realm, diameter.Relay)
			agent.Handle(func(diameter.Message) diameter.AVPs {
				return new(diameter.Builder).
					Result(diameter.RedirectIndication).
					Text(avp.RedirectHost, "aaa://unknown.example").
					Redirect(b.pcrf.Host, usage, time.Hour).
					AVPs()
			})
			b.serve(agent)
			b.policy(number(avp.EventTrigger, 2))
			b.servers = fmt.Sprintf("  pcrf: [%s]\n  ocs: [%s]\n", agent.Host, b.ocs.Host)
			b.start()
			for i, imsi := range []mobile.IMSI{alice, alice, bob} {
				s := b.attach(imsi)
				must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
				b.nth(b.pcrf, diameter.Update, i+1)
				b.detach(s)
				b.nth(b.pcrf, diameter.Termination, i+1)
			}
			b.equal("what the agent saw",
				[]int{
					len(ccrs(agent, diameter.Initial)), len(ccrs(agent, diameter.Update)),
					len(ccrs(agent, diameter.Termination)),
				}, want)
		})
	}
}

func TestAFailedPCRFGetsNoNewSessions(t *testing.T) {
	eachMode(t, func(c *core) {
		_, pcrf := c.launch().open(alice, "internet", address(ueAddress))
		failed := c.pcrfs[slices.IndexFunc(c.pcrfs, func(p *sim.Process) bool { return hostOf(p) == string(pcrf) })]
		if c.mode == "redirect" {
			failed.Stop(syscall.SIGKILL)
			c.await("the agent to notice", func() bool {
				return c.agent.Metric("tollgate_diameter_peer_up", string(pcrf)) == 0
			})
		} else { // it dies with the request in hand
			failed.Signal(syscall.SIGSTOP)
			time.AfterFunc(200*time.Millisecond, func() { failed.Signal(syscall.SIGKILL) })
		}
		for _, imsi := range []mobile.IMSI{alice, bob, roamer} {
			_, chosen := c.open(imsi, "internet")
			c.equal("whether the other PCRF was chosen", chosen != pcrf, true)
		}
		if c.mode != "redirect" {
			c.equal("a call on the lost connection",
				must(c.af.Call(c.Context(), c.af.NewSession(), ueAddress)).Result(), diameter.UnableToDeliver)
			c.equal("the bindings", c.bindings(), 4)
		}
	})
}

func TestBindingsWithoutATerminationAreAuditedAway(t *testing.T) {
	c := newTestbed(t).newCore(sim.Realm, "001-01", "redirect")
	c.draKeys = "audit: 100ms, lifetime: 2s"
	c.launch().serveGateway()
	s := c.attach(bob)
	c.pcef.Handle(func(diameter.Message) diameter.AVPs { return diameter.UnknownSession.Body() })
	c.open(alice, "internet")
	c.await("the denied session to go", func() bool {
		return c.agent.Metric("tollgate_dra_audited_sessions_total") == 1
	})
	c.pcef.Handle(func(diameter.Message) diameter.AVPs { return nil })
	c.open(alice, "internet")
	c.equal("the bindings while one client is silent", c.bindings(), 2)
	c.eventually("the bindings after the lifetime", func() any { return c.bindings() }, 1)
	c.detach(s)
	c.eventually("the bindings at the end", func() any {
		return []int64{c.bindings(), c.agent.Metric("tollgate_dra_audited_sessions_total")}
	}, "[0 2]")
}

func TestTheAgentRelaysWhatItHasNoDictionaryFor(t *testing.T) {
	b := newTestbed(t)
	const s6a, updateLocation = 16777251, 316
	hss := sim.NewPeer("hss."+sim.Realm, s6a)
	mme := b.admit(sim.NewPeer("mme."+sim.Realm, s6a))
	b.serve(hss)
	b.sections = "dra: {pcrfs: [" + string(b.pcrf.Host) + "]}\n"
	b.startAlone("dra").connect(mme)
	visited := join(text(&avp.Definition{Key: avp.NewKey(1407, avp.TGPP), Mandatory: true}, "\x00\xf1\x10"),
		group(avp.ProxyInfo, text(avp.ProxyHost, "p.example"), text(avp.ProxyState, "s")))
	ask := func(realm string, parts ...diameter.AVPs) string {
		request := mme.Begin(updateLocation, s6a, "mme;1").Message()
		request = diameter.Begin(request.Header(), 0).
			Raw(request.AVPs().Without(avp.DestinationRealm)).
			Raw(visited).
			Text(avp.DestinationRealm, realm).
			Raw(join(parts...)).
			Message()
		answer := must(mme.Exchange(b.Context(), request))
		b.equal("the Proxy-Info", show(answer, avp.ProxyInfo), "Proxy-Info{Proxy-Host=p.example Proxy-State=s}")
		b.equal("the E bit", answer.Header().Flags&diameter.IsError != 0, answer.Result().IsProtocolError())
		if relayed := hss.Requests(updateLocation); answer.Result().IsSuccess() {
			b.equal("what arrived", relayed[len(relayed)-1].AVPs(),
				join(request.AVPs(), text(avp.RouteRecord, string(mme.Host))))
		}
		return fmt.Sprint(answer.Result(), " ", strings.TrimSuffix(string(answer.Origin().Host), "."+sim.Realm))
	}
	b.equal("by realm", ask(sim.Realm), "2001 hss")
	b.equal("by host", ask("elsewhere.example", text(avp.DestinationHost, string(hss.Host))), "2001 hss")
	b.equal("an unknown realm", ask("elsewhere.example"), "3003 dra")
	b.equal("an unknown host", ask(sim.Realm, text(avp.DestinationHost, "nobody."+sim.Realm)), "3002 dra")
	b.equal("a loop", ask(sim.Realm, text(avp.RouteRecord, "DRA."+sim.Realm)), "3005 dra")
	b.equal("a loop in the making", ask(sim.Realm, text(avp.RouteRecord, string(hss.Host))), "3002 dra")
	b.equal("no destination", ask(""), "5005 dra")
	hss.Handle(func(diameter.Message) diameter.AVPs {
		_ = hss.Close()
		return nil
	})
	b.equal("a link that fails", ask(sim.Realm), "3002 dra")
}

func TestFreeDiameterFollowsOurRedirects(t *testing.T) {
	c := newTestbed(t).newCore(sim.Realm, "001-01", "redirect")
	const relay = "relay." + sim.Realm
	c.otherPeers = []string{"{host: " + relay + "}"}
	c.launch()
	settings := fmt.Sprintf("Identity = %q; Realm = %q; Port = 3868; SecPort = 0; No_SCTP; No_IPv6; TcTimer = 1;\n",
		relay, sim.Realm) +
		"LoadExtension = \"rt_redirect.fdx\"; LoadExtension = \"rt_default.fdx\" : \"routes.conf\";\n" +
		fmt.Sprintf("ConnectPeer = \"pgw.%s\" { No_TLS; ConnectTo = \"127.0.0.1\"; Port = 1; };\n", sim.Realm)
	for _, p := range c.nodes() {
		settings += fmt.Sprintf("ConnectPeer = %q { No_TLS; ConnectTo = \"127.0.0.1\"; Port = %s; };\n", hostOf(p),
			strings.Split(c.listens[p], ":")[1])
	}
	must(0, os.WriteFile(filepath.Join(c.Dir, "relay.conf"), []byte(settings), 0o600))
	must(0, os.WriteFile(filepath.Join(c.Dir, "routes.conf"), fmt.Appendf(nil, "* : %q += 10;\n", hostOf(c.agent)),
		0o600))
	output := c.spawn("stdbuf", "-oL", "freeDiameterd", "-c", "relay.conf")
	c.peers = []string{c.peers[1], "{host: " + relay + ", address: '127.0.0.1:3868'}"}
	c.servers = fmt.Sprintf("  pcrf: [%s]\n  ocs: [%s]\n", relay, c.ocs.Host)
	c.start().connected(relay)
	c.await("the relay's links", func() bool { return strings.Count(output(), "-> 'STATE_OPEN'") >= 4 })
	c.attach(alice)
	c.attach(bob)
	c.holds(2, 2)
	c.equal("each PCRF's share", c.pcrfs[0].Metric("tollgate_pcrf_sessions"), 1)
}
