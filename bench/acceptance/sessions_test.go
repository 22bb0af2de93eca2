//go:build !noroot

package acceptance

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestDemo(t *testing.T) {
	if out, err := exec.Command(product, "demo").CombinedOutput(); err != nil {
		t.Fatalf("%s%v", out, err)
	}
}

func TestUsageIsBilledByRatingGroupAndDirection(t *testing.T) {
	b := newTestbed(t)
	b.policy(install(rule("web", 1, 0), rule("video", 2, videoPort)))
	s := b.start().attach(alice)
	b.equal("the options", hex.EncodeToString(s.Response.Find(gtp.PCO)), "8000100205dc000d04c6336435")
	b.equal("the first request", show(b.nth(b.ocs.Peer, diameter.Initial, 1), avp.MSCC),
		"credit{ask{} group=1} credit{ask{} group=2}")
	b.equal("delivered",
		[]mobile.Octets{b.up(s, webPort, 2500), b.down(s, webPort, 7), b.up(s, videoPort, 3), b.down(s, videoPort, 11)},
		"[2500000 7000 3000 11000]")
	b.detach(s)
	b.billed(b.ocs, alice, 1, 2_500_000, 7000)
	b.billed(b.ocs, alice, 2, 3000, 11_000)
	b.nth(b.pcrf, diameter.Termination, 1)
	b.equal("traffic after the end", b.down(s, webPort, 1), 0)
}

func TestAttachesAsTheyCome(t *testing.T) {
	b := newTestbed(t)
	b.apns += ", {name: tiny, pools: [10.47.0.0/30]}"
	b.start()
	for i, test := range []struct {
		change func(*mobile.Connection)
		want   gtp.Cause
	}{
		{func(c *mobile.Connection) { c.APN = "InterNet.mnc001.mcc001.gprs" }, gtp.Accepted},
		{func(c *mobile.Connection) {
			c.MSISDN, c.MEI, c.Characteristics, c.Access.Location = "", "", "", mobile.Location{}
		}, gtp.Accepted},
		{func(c *mobile.Connection) { c.APN = "other" }, gtp.UnknownAPN},
		{func(c *mobile.Connection) { c.IMSI = "" }, gtp.ConditionalIEMissing},
		{func(c *mobile.Connection) { c.Access.RAT = 0 }, gtp.MandatoryIEMissing},
		{func(c *mobile.Connection) { c.APN = "tiny" }, gtp.Accepted},
		{func(c *mobile.Connection) {
			c.APN = "tiny"
			c.IMSI = alice
		}, gtp.Accepted},
		{func(c *mobile.Connection) { c.APN = "tiny" }, gtp.AllAddressesOccupied},
		{func(c *mobile.Connection) {
			c.APN = "tiny"
			c.IMSI = alice
		}, gtp.Accepted}, // it replaces its own session
	} {
		c := sim.Subscriber(mobile.IMSI(fmt.Sprint("00101100000000", i)), "internet")
		test.change(&c)
		s := b.try(c) // which takes only a response with its own TEID
		b.equal(fmt.Sprint("attach ", i), s.Cause, test.want)
		if s.Cause == gtp.Accepted {
			b.equal("its traffic", b.up(s, webPort, 2), 2000)
		}
	}
}

func TestARepeatedRequestDoesNothingTwice(t *testing.T) {
	b := newTestbed(t).start()
	s, request := b.SGW.Request(sim.Subscriber(alice, "internet"))
	request = append(request, 250, 0, 1, 0, 0) // an unknown element
	request[3] += 5
	first := must(b.SGW.Exchange(b.Context(), request))
	b.Gateway.Stop(syscall.SIGKILL)
	b.resume()
	b.equal("the second response", must(b.SGW.Exchange(b.Context(), request)), first)
	request = s.Begin(gtp.DeleteSessionRequest).Bytes()
	for range 2 {
		b.equal("the cause", must(b.SGW.Exchange(b.Context(), request)).IEs.Cause(), gtp.Accepted)
	}
	b.equal("a new request", must(s.Detach(b.Context())), gtp.ContextNotFound)
	b.nth(b.ocs.Peer, diameter.Termination, 1)
	b.equal("Gy requests", len(b.ocs.Requests(diameter.CreditControl)), 2)
}

func TestANewAttachReplacesTheOldAndReportsIt(t *testing.T) {
	b := newTestbed(t).start()
	old := b.attach(alice)
	b.up(old, webPort, 5)
	b.attach(alice)
	b.billed(b.ocs, alice, 1, 5000, 0)
	b.equal("the old tunnel", b.up(old, webPort, 1), 0)
	indication := b.SGW.Signals()[0]
	b.equal("the Error Indication", fmt.Sprintf("%d %x", indication.Type, indication.Payload),
		fmt.Sprintf("26 10%08x850004c0000201", old.TEID(sim.DefaultBearer)))
	b.equal("sessions", b.Gateway.Metric("tollgate_gateway_sessions"), 1)
}

func (b *testbed) secondSGW() *sim.SGW {
	address := netip.MustParsePrefix("192.0.2.130/24")
	must(0, b.Network.SGW.Raise("eth0", address))
	sgw := must(sim.NewSGW(b.Network.SGW, address.Addr()))
	b.Own(sgw)
	return sgw
}

func TestAChangeOfSGWMovesTheTunnel(t *testing.T) {
	b := newTestbed(t).start()
	s := b.attach(alice)
	b.down(s, webPort, 3)
	b.equal("the cause", must(s.Move(b.Context(), b.secondSGW(), mobile.Access{})), gtp.Accepted)
	b.equal("delivered at the new one", b.down(s, webPort, 4), 4000)
	b.equal("the abort", b.push(b.ocs.Peer, diameter.AbortSession).Result(), diameter.Success)
	b.awaitEnd(s)
	b.billed(b.ocs, alice, 1, 0, 7000)
}

func TestEchoes(t *testing.T) {
	b := newTestbed(t).start()
	recovery := func() gtp.IEs {
		return must(b.SGW.Exchange(b.Context(), gtp.Echo(gtp.EchoRequest, b.SGW.Sequence(), 0))).IEs.Find(gtp.Recovery)
	}
	before := recovery()
	b.Gateway.Stop(syscall.SIGKILL)
	time.Sleep(time.Second) // a new counter would come from the clock
	b.resume()
	b.equal("the restart counter", recovery(), before)
	b.SGW.SendUser(gtp.UserMessage{Type: gtp.UserEchoRequest, Sequence: 7}.Append(nil))
	b.eventually("the user plane's echo", func() any { return b.SGW.Signals() }, "[{2 0 7 [14 0]}]")
}

func TestOurRequestsAreRepeated(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  gtp: {timeout: 100ms, retries: 2}\n"
	b.start().attach(alice)
	b.SGW.Cause.Store(uint32(sim.Ignore))
	b.push(b.pcrf, diameter.ReAuth, number(avp.SessionReleaseCause, 0))
	b.eventually("sessions", func() any { return b.Gateway.Metric("tollgate_gateway_sessions") }, 0)
	sent := b.SGW.Requests(gtp.DeleteBearerRequest)
	b.equal("the requests", sent, slices.Repeat(sent[:1], 3))
}

func TestATunnelInFragmentsIsForwardedAndBilled(t *testing.T) {
	b := newTestbed(t).start()
	s := b.attach(alice)
	must(0, b.Network.SGW.Links.LinkSetMTU(must(b.Network.SGW.Links.LinkByName("eth0")), 600))
	b.equal("delivered", b.up(s, webPort, 3), 3000)
	b.detach(s)
	b.billed(b.ocs, alice, 1, 3000, 0)
}

func TestGatesPredefinedRulesAndOfflineTraffic(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  rules: [{name: video, precedence: 5, rating_group: 7, online: false, offline: true, " +
		"gate: uplink, filters: ['permit out udp from any 5002,6000-6010 to any']}]\n"
	b.policy(install(text(avp.ChargingRuleName, "video"),
		rule("web", 1, 0, number(avp.FlowStatus, 3), number(avp.Online, 0))))
	s := b.start().attach(alice)
	b.equal("delivered", []mobile.Octets{b.up(s, videoPort, 2), b.down(s, videoPort, 2), b.up(s, webPort, 2)},
		"[2000 0 0]")
	b.detach(s)
	b.equal("the record", b.records()[0].Containers[0].Uplink, 2000)
	b.equal("Gy requests", len(b.ocs.Requests(diameter.CreditControl)), 0)
}

func TestBuiltInServersKeepBalancesAcrossACrash(t *testing.T) {
	b := newTestbed(t)
	b.servers = ""
	b.sections = "ocs: {grant: 40kB, known_only: true, accounts: [{imsi: " + string(alice) + ", balance: 100500}]}\n"
	b.start()
	b.equal("without an account", b.try(sim.Subscriber(bob, "internet")).Cause, gtp.NotAuthorisedByOCS)
	first := b.attach(alice)
	b.equal("delivered", b.up(first, webPort, 30), 30_000)
	b.Gateway.Stop(syscall.SIGKILL)
	b.resume()
	second := sim.Subscriber(alice, "internet")
	second.Bearer = 6
	b.equal("a second connection", b.try(second).Cause, gtp.Accepted)
	drain := func(s *sim.Session) {
		for passed := mobile.Octets(1); passed > 0; {
			passed = b.up(s, webPort, 10) + b.up(s, webPort, 10) // one burst may fall between two grants
		}
	}
	drain(first)
	b.equal("delivered while the other holds a reservation", b.Web.Received(netip.Addr{}), 60_000)
	b.try(second) // which gives that back, and takes it again
	b.detach(first)
	b.sections = strings.Replace(b.sections, "100500", "120500", 1)
	b.Gateway.Stop(syscall.SIGTERM)
	drain(b.start().attach(alice))
	b.equal("delivered after a top-up", b.Web.Received(netip.Addr{}), 80_000)
}

func TestWhatIsWrongIsSaidInOneLine(t *testing.T) {
	b := newTestbed(t)
	b.configure()
	good := string(must(os.ReadFile(b.Gateway.ConfigPath())))
	for _, test := range [][3]string{
		{"interface: sgi", "interface: eth9", `there is no interface "eth9"`},
		{"address: 192.0.2.1", "address: 192.0.2.9", "this host does not have the address 192.0.2.9"},
		{"10.46.0.0/24", "198.51.100.0/24", "holds this host's address 198.51.100.1"},
		{b.PinDir, b.Dir, "is not on a BPF file system: run mount"},
		{"  apns:", "  apn:", "tollgate.yaml:11: gateway.apn: unknown key"},
	} {
		must(0, b.Gateway.Configure(strings.Replace(good, test[0], test[1], 1)))
		out, status := b.tollgate("run", "--config", b.Gateway.ConfigPath())
		if _, message,
			_ := strings.Cut(out, "tollgate: "); status != 1 || !strings.Contains(message, test[2]) ||
			strings.Count(message, "\n") != 1 {
			t.Errorf("status %d and %q, want %q", status, out, test[2])
		}
	}
	b.configure()
	var out bytes.Buffer
	command := exec.Command("setpriv", "--bounding-set", "-all", product, "run", "--config", b.Gateway.ConfigPath())
	command.Stderr = &out
	<-must(b.Network.Gateway.Start(command))
	b.equal("without privileges", out.String(),
		"tollgate: the gateway lacks privileges: run it as root, or with CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN\n")
}
