package node

import (
	"net/netip"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// farServer is reached through the relays r1.test and r2.test, in that order.
const farServer diameter.Host = "ocs.far"

// observer is a role that notes restarts.
type observer struct {
	testNode
	restarted chan diameter.Host
}

func (o observer) ServerRestarted(host diameter.Host) { o.restarted <- host }

func startWithRelays(t *testing.T, peers ...Peer) (n observer, first, second rawPeer) {
	routes := func(c *Config) { c.Routes = map[diameter.Host][]diameter.Host{"far": {"r1.test", "r2.test"}} }
	peers = append(peers, Peer{Host: "r1.test"}, Peer{Host: "r2.test"})
	n = observer{testNode: newNode(t, "a.test", routes, peers...), restarted: make(chan diameter.Host, 10)}
	n.AddClient('o', n)
	n.AddClient('o', n, diameter.Rf)
	must(0, n.Start(7))
	return n, connectAs(t, n.testNode, "r1.test", diameter.Relay), connectAs(t, n.testNode, "r2.test", diameter.Relay)
}

// baseRequest starts a request of the base protocol in a host's name.
func baseRequest(command diameter.Command, host diameter.Host) *diameter.Builder {
	header := diameter.Header{Flags: diameter.IsRequest, Command: command}
	return diameter.Begin(header, 0).Origin(diameter.Identity{Host: host, Realm: host.Realm()})
}

// connectAs opens a link for a peer whose Product-Name is "Acme", and whose Origin-State-Id is 1.
func connectAs(t *testing.T, n testNode, host diameter.Host, application diameter.Application) rawPeer {
	t.Helper()
	cer := baseRequest(diameter.CapabilitiesExchange, host).Uint32(avp.AuthApplicationID, uint32(application))
	cer.Text(avp.ProductName, "Acme").Uint32(avp.OriginStateID, 1)
	peer := dial(t, n)
	equal(t, "capabilities exchange", resultOf(peer.ask(cer.Message())), diameter.Success)
	peer.ask(baseRequest(diameter.DeviceWatchdog, host).Message()) // by its answer, the link is running
	return peer
}

// exchange sends a request to a server, expects it at a peer, and has that answer.
func (n testNode) exchange(server diameter.Host, at rawPeer, result diameter.Result) (sent diameter.Message) {
	n.Send('t', server, ccr().Message())
	sent = at.next()
	at.answer(sent, result)
	<-n.results
	return sent
}

// age moves every back-off so far into the past.
func (t *backoffTable) age(by time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for p, b := range t.paths {
		t.paths[p] = backoff{
			since: b.since.Add(-by), failedAt: b.failedAt.Add(-by), probedAt: b.probedAt.Add(-by), pause: b.pause,
		}
	}
}

func TestARelayThatFailsIsPassedOverUntilAProbeSucceeds(t *testing.T) {
	for _, failure := range []diameter.Result{diameter.UnableToDeliver, diameter.TooBusy} {
		n, first, second := startWithRelays(t)
		n.exchange(farServer, first, failure)
		n.exchange(farServer, second, diameter.Success)
		n.exchange("other.far", first, diameter.Success)

		n.backoffs.age(detourProbePause)
		report := request(diameter.CreditControl, diameter.Gy).Uint32(avp.CCRequestType, uint32(diameter.Update))
		equal(t, "the relay for a report", n.chooseLink(farServer, report.Message()).Peer(), "r2.test")
		n.exchange(farServer, first, diameter.Success)
		equal(t, "no back-off is left", n.backoffs.isEmpty(), true)
	}
}

func TestSilenceCountsAgainstTheRelayThatTookTheRequest(t *testing.T) {
	n, _, second := startWithRelays(t)
	route := diameter.Route{Server: farServer, Application: diameter.Gy}
	n.TimedOut(route, time.Hour)
	n.TimedOut(route, time.Hour) // which left before the first had timed out
	equal(t, "paths backed off", n.backoffs.size.Load(), 1)
	n.exchange(farServer, second, diameter.Success)
}

func TestABusyServerGetsOnlyProbes(t *testing.T) {
	n, _, _ := startWithRelays(t, Peer{Host: "busy.test"})
	busy := connectAs(t, n.testNode, "busy.test", diameter.Gy)
	route := diameter.Route{Server: "busy.test", Application: diameter.Gy}
	pick := func(servers ...diameter.Host) diameter.Host {
		server, _ := n.Pick(servers, diameter.Gy, 0)
		return server
	}

	n.exchange("busy.test", busy, diameter.TooBusy)
	equal(t, "the first probe", n.Admit(route), true)
	n.backoffs.age(-time.Hour)
	equal(t, "the next at once", n.Admit(route), false)
	equal(t, "of two", pick("busy.test", farServer), farServer)
	equal(t, "with no other to reach", pick("busy.test", "down.test"), "busy.test")

	n.backoffs.age(time.Hour + maxProbePause)
	equal(t, "when a probe is due", pick("busy.test", farServer), "busy.test")
	n.exchange("busy.test", busy, diameter.CreditLimitReached)
	equal(t, "after an answer", n.backoffs.isEmpty(), true)
}

func TestThePauseBetweenProbesDoublesUpToItsLimit(t *testing.T) {
	var table backoffTable
	now := time.Unix(1, 0)
	table.fail(path{}, now)
	for _, milliseconds := range []time.Duration{0, 250, 500, 1000, 2000, 4000, 4000} {
		now = now.Add(milliseconds * time.Millisecond)
		equal(t, "a probe before its time", table.probe(path{}, now.Add(-1)), false)
		equal(t, "a probe at its time", table.probe(path{}, now), true)
	}

	for application := range diameter.Application(2 * maxBackoffs) {
		table.fail(path{application: application}, now)
	}
	equal(t, "size", table.size.Load(), maxBackoffs)
}

func TestAProfileFollowsTheProductNameAndAReload(t *testing.T) {
	byProduct := func(omit ...avp.Key) func(string) *diameter.Profile {
		return func(product string) *diameter.Profile { return &diameter.Profile{Preset: product, Omit: omit} }
	}
	n := start(t, "a.test", nil, Peer{Host: "b.test", Profile: byProduct()}, Peer{Host: "r.test", Profile: byProduct()})
	equal(t, "before the link", n.Profile("b.test"), standardProfile)
	server := connectAs(t, n, "b.test", diameter.Gy)
	connectAs(t, n, "r.test", diameter.Relay)
	equal(t, "the server's preset", n.Profile("b.test").Preset, "Acme")
	equal(t, "the relay's preset", n.Profile("r.test").Preset, "")
	equal(t, "the relay relays", n.AgentHandling("r.test").Relays, true)
	equal(t, "our own", n.Profile("a.test").Duplicates, diameter.DuplicatesDetected)
	equal(t, "Origin-State-Id", n.exchange("b.test", server, diameter.Success).AVPs().Uint32Or(avp.OriginStateID, 0), 1)

	n.SetPeers([]Peer{{Host: "b.test", Profile: byProduct(avp.OriginStateID.Key, avp.CCRequestNumber.Key)}}, nil)
	equal(t, "the preset after a reload", n.Profile("b.test").Preset, "Acme")
	sent := n.exchange("b.test", server, diameter.Success).AVPs()
	equal(t, "omitted from a request", sent.Has(avp.OriginStateID) || sent.Has(avp.CCRequestNumber), false)
	equal(t, "omitted from an answer", server.ask(ccr().Message()).AVPs().Has(avp.CCRequestNumber), false)
}

func TestAServerBehindRelaysHasItsOwnProfileOrElseTheirStrictest(t *testing.T) {
	fixed := func(p diameter.Profile) func(string) *diameter.Profile {
		return func(string) *diameter.Profile { return &p }
	}
	n, first, _ := startWithRelays(t)
	n.SetPeers([]Peer{
		{Host: "r1.test", Profile: fixed(diameter.Profile{Duplicates: diameter.DuplicatesDetected})},
		{Host: "r2.test", Profile: fixed(diameter.Profile{Duplicates: diameter.DuplicatesDebited})},
		{Host: farServer, Profile: fixed(diameter.Profile{Omit: []avp.Key{avp.CCRequestNumber.Key}})},
	}, n.peers.Load().routes)

	equal(t, "with no entry", n.Profile("other.far").Duplicates, diameter.DuplicatesDebited)
	equal(t, "with one", n.Profile(farServer).Duplicates, diameter.DuplicatesUnknown)
	equal(t, "omitted", n.exchange(farServer, first, diameter.Success).AVPs().Has(avp.CCRequestNumber), false)
	equal(t, "to another", n.exchange("other.far", first, diameter.Success).AVPs().Has(avp.CCRequestNumber), true)
}

func TestAHigherOriginStateIDIsARestartIfThePeerMaySaySo(t *testing.T) {
	n, first, second := startWithRelays(t, Peer{Host: "b.test"})
	server := connectAs(t, n.testNode, "b.test", diameter.Gy)
	for i, test := range []struct {
		peer     rawPeer
		origin   diameter.Host
		id       uint32
		restarts int
	}{
		{server, "b.test", 1, 0},
		{server, "b.test", 3, 1},
		{server, "b.test", 2, 0},
		{first, "b.test", 9, 0}, // which is not behind that relay
		{first, farServer, 5, 0},
		{server, farServer, 9, 0}, // nor that behind this peer
		{second, farServer, 6, 1},
		{first, "pcrf.elsewhere", 5, 0},
		{second, "pcrf.elsewhere", 9, 0},
		{first, "pcrf.elsewhere", 6, 1},
	} {
		test.peer.ask(baseRequest(diameter.DeviceWatchdog, test.origin).Uint32(avp.OriginStateID, test.id).Message())
		if got := len(n.restarted); got != test.restarts {
			t.Fatalf("message %d: %d restarts, want %d", i, got, test.restarts)
		}
		if test.restarts > 0 {
			equal(t, "restarted", <-n.restarted, test.origin)
		}
	}
}

func TestAStopWaitsLongerForAReportThatMayNotBeRepeated(t *testing.T) {
	n, first, _ := startWithRelays(t)
	n.BeginStop()
	equal(t, "stopping", n.Stopping(), true)
	equal(t, "with nothing out", n.AwaitsAnswers(0), false)

	n.Send('t', farServer, request(diameter.CreditControl, diameter.Gx).Message())
	first.next()
	equal(t, "Gx at first", n.AwaitsAnswers(0), true)
	equal(t, "Gx later", n.AwaitsAnswers(repeatableWait), false)

	n.Send('t', farServer, ccr().Message())
	equal(t, "Gy later", n.AwaitsAnswers(repeatableWait), true)
	equal(t, "Gy in the end", n.AwaitsAnswers(reportWait), false)
	first.answer(first.next(), diameter.Success)
	<-n.results
	equal(t, "Gy once answered", n.AwaitsAnswers(repeatableWait), false)
}

func TestAReportThatCannotLeaveIsNotPutInDoubt(t *testing.T) {
	n := start(t, "a.test", nil)
	b := ccr()
	b.Group(avp.MSCC, func() { b.Group(avp.UsedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 1) }) })
	n.Send('t', "down.test", b.Message())
	equal(t, "result", <-n.results, diameter.TooBusy)
}

func TestAPeerIsDialledFromItsSourceAddress(t *testing.T) {
	source := netip.MustParseAddr("127.0.0.9")
	server := start(t, "b.test", nil, Peer{Host: "a.test", Sources: []netip.Prefix{netip.PrefixFrom(source, 32)}})
	n := start(t, "a.test", nil, Peer{Host: "b.test", Address: server.address(), SourceAddress: source})
	n.awaitLink(t, "b.test")
	equal(t, "source", n.peer("b.test").link.Load().local.Addr(), source)
}

func TestWatchdogPeriodsAreSpreadAroundTw(t *testing.T) {
	for tw, jitter := range map[time.Duration]time.Duration{30 * time.Second: maxJitter, 3 * time.Second: time.Second} {
		shortest, longest := tw, tw
		for range 1000 {
			period := jittered(tw)
			shortest, longest = min(shortest, period), max(longest, period)
		}
		if shortest < tw-jitter || longest > tw+jitter || longest-shortest < jitter {
			t.Errorf("periods for %v range from %v to %v", tw, shortest, longest)
		}
	}
}

func TestTheBuiltInProxyHasAsLongAsTheSlowestPeer(t *testing.T) {
	n := newNode(t, "a.test", nil)
	n.AddBuiltIn("(proxy)", n)
	n.SetProxy("(proxy)", 5*time.Second)
	for ofPeer, want := range map[time.Duration]time.Duration{time.Second: 0, time.Minute: time.Minute} {
		profile := func(string) *diameter.Profile { return &diameter.Profile{AnswerTimeout: ofPeer} }
		n.SetPeers([]Peer{{Host: "b.test", Profile: profile}}, nil)
		equal(t, "the proxy's", n.Profile("(proxy)").AnswerTimeout, want)
		equal(t, "another role's", n.Profile("a.test").AnswerTimeout, 0)
	}
}

func TestANewLinkToAServerThatDebitsEveryCopyIsNotUsedAtOnce(t *testing.T) {
	debits := func(string) *diameter.Profile { return &diameter.Profile{Duplicates: diameter.DuplicatesDebited} }
	server := start(t, "b.test", nil, Peer{Host: "a.test"})
	began := time.Now()
	n := start(t, "a.test", nil, Peer{Host: "b.test", Address: server.address(), Profile: debits})
	n.awaitLink(t, "b.test")
	equal(t, "it has waited", time.Since(began) >= settleTime, true)
}
