//go:build !noroot

package acceptance

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

const (
	secret   = "000102030405060708090a0b0c0d0e0f"
	aliceNAI = "0" + string(alice) + "@nai.epc.mnc001.mcc001.3gppnetwork.org"
)

// accessTestbed is a gateway with a home agent, a PCRF in a process of its own, and two access gateways.
type accessTestbed struct {
	*testbed
	server      *sim.Process
	serverText  string
	left, right *sim.AccessGateway
}

// newAccessTestbed connects the access gateways to the gateway if they are to talk to it, and to the PCRF.
func newAccessTestbed(t *testing.T, agent, gatewaySections, pcrfKeys, pcrfSections string) *accessTestbed {
	b := &accessTestbed{
		testbed: newTestbed(t),
		left:    sim.NewAccessGateway("left." + sim.Realm),
		right:   sim.NewAccessGateway("right." + sim.Realm),
	}
	b.server = b.NewProcess(product, "pcrf")
	listen := b.NewEndpoint()
	known := fmt.Sprintf("access_gateways: [{host: %s, address: 203.0.113.1}, {host: %s}]\n", b.left.Host, b.right.Host)
	b.serverText = b.server.Preamble("pcrf") + known + pcrfSections +
		fmt.Sprintf("diameter: {listen: %s, peers: [{host: pgw.%s}, {host: %s}, {host: %s}]}\npcrf:\n"+
			"%s  plans: [{name: all, rules: [{name: web}", listen, sim.Realm, b.left.Host, b.right.Host, pcrfKeys)
	must(0, cmp.Or(b.server.Configure(b.serverText+"]}]\n"), b.server.Start(b.Context())))
	b.peers[0] = fmt.Sprintf("{host: %s, address: %s}", b.pcrf.Host, listen)
	b.sections = known + gatewaySections
	b.gateway = fmt.Sprintf("  home_agent: {keys: [{imsi: %s, secret: %s}]%s}\n", alice, secret, agent)
	b.admit(b.left.Peer)
	b.admit(b.right.Peer)
	b.start()
	for _, gateway := range []*sim.AccessGateway{b.left, b.right} {
		if strings.Contains(agent, "gxx") {
			b.connect(gateway.Peer)
		} else {
			must(gateway.ExchangeCapabilities(b.Context(), must(b.Network.Gateway.Dial(b.Context(), "tcp", listen))))
		}
	}
	return b
}

// runUE runs the mobile node, which is written with scapy, and returns the line that it prints.
func (b *accessTestbed) runUE(arguments ...string) []string {
	b.Helper()
	var out, stderr bytes.Buffer
	command := exec.Command("/usr/bin/python3",
		append([]string{"-B", "../../testdata/mobile_node.py", "--nai", aliceNAI, "--key", secret}, arguments...)...)
	command.Stdout = &out
	command.Stderr = &stderr
	<-must(b.Network.SGW.Start(command))
	if !command.ProcessState.Success() {
		b.Fatal(stderr.String())
	}
	return strings.Fields(out.String())
}

func (b *accessTestbed) bind(arguments ...string) netip.Addr {
	b.Helper()
	outcome := b.runUE(arguments...)
	b.equal("the status", outcome[0], 0)
	return netip.MustParseAddr(outcome[1])
}

func (b *accessTestbed) has(gateway *sim.AccessGateway, ue netip.Addr, want string) {
	b.Helper()
	b.eventually("the rules at "+string(gateway.Host), func() any { return gateway.Rules(ue) }, want)
}

// follows checks that an access gateway has a connection's policy, and gets a change of plan.
func (b *accessTestbed) follows(gateway *sim.AccessGateway, ue netip.Addr) {
	b.Helper()
	b.has(gateway, ue, "[web]")
	must(0, b.server.Configure(b.serverText+", {name: video, qos: {qci: 6}}]}]\n"))
	b.server.Signal(syscall.SIGHUP)
	b.has(gateway, ue, "[video web]")
}

func (b *accessTestbed) movedRight(ue netip.Addr) {
	b.Helper()
	b.has(b.right, ue, "[video web]")
	b.has(b.left, ue, "[]")
}

func TestTheHomeAgent(t *testing.T) {
	b := newAccessTestbed(t, "", "", "", "")
	b.equal("with a wrong key", b.runUE("--key", strings.Repeat("ff", 16)), "[silence]")
	b.equal("with a wrong clock", b.runUE("--skew", "-60"), "[144]")
	b.equal("for an unknown APN", b.runUE("--apn", "other"), "[151]")
	b.equal("a binding, its replay, and 100 octets echoed", b.runUE("--replay", "--ping", "100"),
		"[0 10.45.0.1 144 100]")
	b.equal("from another port", b.runUE("--apn", "INTERNET.mnc001.mcc001.gprs", "--ping", "200"), "[0 10.45.0.1 200]")
	b.equal("lifetime 0", b.runUE("--lifetime", "0"), "[0]")
	b.billed(b.ocs, alice, 1, 300, 300)
	b.bind("--lifetime", "4")
	b.nth(b.ocs.Peer, diameter.Termination, 2)
}

func TestTheAccessGatewayAsksThePCRFWhichPushesToTheGateway(t *testing.T) {
	for _, ueFirst := range []bool{false, true} {
		t.Run(fmt.Sprint("UE first ", ueFirst), func(t *testing.T) {
			b := newAccessTestbed(t, ", policy_push: true", "", "  push_to: pgw."+sim.Realm+"\n", "")
			if ueFirst {
				b.bind()
			}
			address := must(b.left.Open(b.Context(), string(alice), "Internet"))
			b.equal("the rules in the answer", b.left.Rules(address), "[web]")
			b.equal("the UE's address", b.bind("--ping", "100"), address)
			b.follows(b.left, address)
			b.equal("sessions", b.Gateway.Metric("tollgate_gateway_sessions"), 1)
			b.runUE("--lifetime", "0")
			b.has(b.left, address, "[]")
			b.eventually("sessions at the PCRF", func() any { return b.server.Metric("tollgate_pcrf_sessions") }, 0)
		})
	}
}

func TestTheAccessGatewayAsksTheGateway(t *testing.T) {
	b := newAccessTestbed(t, ", gxx: true", "", "", "")
	address := must(b.left.Open(b.Context(), aliceNAI, "internet"))
	b.equal("the UE's address", b.bind(), address)
	b.follows(b.left, address)
	b.equal("asking after the binding", must(b.right.Open(b.Context(), string(alice), "internet")), address)
	b.movedRight(address)
}

func TestTheBindingUpdateNamesTheAccessGateway(t *testing.T) {
	b := newAccessTestbed(t, "", "", "", "")
	address := b.bind("--access-gateway", "203.0.113.1")
	b.follows(b.left, address)
	b.bind("--access-gateway", strings.ToUpper(string(b.right.Host)))
	b.movedRight(address)
}

func TestTheGatewayLooksTheAccessGatewayUp(t *testing.T) {
	b := newAccessTestbed(t, "", "location_registry: {used_by: gateway}\n", "", "")
	register := func(gateway *sim.AccessGateway) {
		registrar := sim.NewAccessGateway(gateway.Host)
		defer registrar.Close()
		b.connect(registrar.Peer)
		must(0, registrar.Register(b.Context(), aliceNAI))
	}
	register(b.left)
	address := b.bind()
	b.follows(b.left, address)
	register(b.right)
	b.movedRight(address)
}

func TestThePCRFLooksTheAccessGatewayUp(t *testing.T) {
	b := newAccessTestbed(t, "", "", "", "location_registry: {}\n")
	must(0, b.left.Register(b.Context(), string(alice)))
	address := b.bind()
	b.follows(b.left, address)
	must(0, b.right.Register(b.Context(), aliceNAI))
	b.movedRight(address)
	b.runUE("--lifetime", "0")
	b.has(b.right, b.bind(), "[video web]") // not the left one, which the first look-up cached
}

func TestThePCRFFindsTheAccessGatewayByTheUser(t *testing.T) {
	b := newAccessTestbed(t, "", "", "", "")
	b.equal("the address before there is one", must(b.left.Open(b.Context(), aliceNAI, "")).IsValid(), false)
	address := b.bind()
	b.follows(b.left, address)
	must(b.right.Open(b.Context(), string(alice), "internet.mnc001.mcc001.gprs"))
	b.movedRight(address)
}
