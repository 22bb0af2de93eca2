//go:build !noroot

package acceptance

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// These tests have peers that others wrote.

// spawn runs a program in the gateway's namespace until the test ends, and returns a way to read its output.
func (b *testbed) spawn(name string, arguments ...string) (output func() string) {
	return b.spawnIn(b.Network.Gateway, name, arguments...)
}

func (b *testbed) spawnIn(namespace *lab.Namespace, name string, arguments ...string) (output func() string) {
	log := must(os.Create(filepath.Join(b.Dir, name+".log")))
	command := exec.Command(name, arguments...)
	command.Stdout, command.Stderr, command.Dir = log, log, b.Dir
	ended := must(namespace.Start(command))
	output = func() string { return string(must(os.ReadFile(log.Name()))) }
	b.Cleanup(func() {
		_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL) // its own process group
		<-ended
		_ = log.Close()
		if b.Failed() {
			b.Log(output())
		}
	})
	return output
}

func (b *testbed) connected(peer diameter.Host) {
	b.Helper()
	b.await("a link to "+string(peer), func() bool {
		return b.Gateway.Metric("tollgate_diameter_peer_up", string(peer)) == 1
	})
}

func TestGxAndGyThroughAFreeDiameterRelay(t *testing.T) {
	const relay = "relay." + sim.Realm
	for name, settings := range map[string][2]string{
		"named as the server": {"  pcrf: [" + relay + "]\n  ocs: [" + relay + "]\n", ""},
		"by a realm route":    {"", "  routes: [{realm: " + sim.Realm + ", via: [" + relay + "]}]\n"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newTestbed(t)
			relayConfig := fmt.Sprintf("Identity = %q; Realm = %q; Port = 3868; SecPort = 0; No_SCTP; No_IPv6; "+
				"TcTimer = 1;\n", relay, sim.Realm) +
				fmt.Sprintf("ConnectPeer = \"pgw.%s\" { No_TLS; ConnectTo = \"127.0.0.1\"; Port = 1; };\n", sim.Realm)
			for _, server := range []*sim.Peer{b.pcrf, b.ocs.Peer} {
				relayConfig += fmt.Sprintf("ConnectPeer = %q { No_TLS; ConnectTo = \"127.0.0.1\"; Port = %s; };\n",
					server.Host, strings.Split(server.Address, ":")[1])
			}
			must(0, os.WriteFile(filepath.Join(b.Dir, "relay.conf"), []byte(relayConfig), 0o600))
			output := b.spawn("stdbuf", "-oL", "freeDiameterd", "-c", "relay.conf")
			b.peers = []string{"{host: " + relay + ", address: '127.0.0.1:3868'}"}
			b.servers = cmp.Or(settings[0], b.servers)
			b.diameter = settings[1]
			b.ocs.Grant = 100_000
			b.start().connected(relay)
			b.await("the relay's links", func() bool { return strings.Count(output(), "-> 'STATE_OPEN'") >= 3 })
			s := b.attach(alice)
			b.await("several grants", func() bool {
				b.up(s, webPort, 10)
				return b.Web.Received(s.Address) > 300_000
			})
			b.change("2001", text(avp.DestinationHost, "pgw."+sim.Realm), install(rule("video", 2, videoPort)))
			b.detach(s)
			b.billed(b.ocs, alice, 1, b.Web.Received(s.Address), 0)
			b.equal("the way", show(b.nth(b.pcrf, diameter.Termination, 1), avp.RouteRecord),
				"Route-Record=pgw."+sim.Realm)
		})
	}
}

func TestAStrictOCSInErlang(t *testing.T) {
	b := newTestbed(t)
	const host = "ocs." + sim.PartnerRealm
	output := b.spawn("escript", must(filepath.Abs("../../testdata/erlang/ocs.escript")),
		must(filepath.Abs("../../testdata/erlang/gy.dia")), host, sim.PartnerRealm)
	b.peers = append(b.peers, "{host: "+host+", address: '127.0.0.1:3868'}")
	b.servers = "  ocs: [" + host + "]\n"
	b.diameter = "  reconnect: 100ms\n"
	b.sections = "roaming: {partners: [{plmn: 999-070, ocs: [" + host + "], via: proxy}]}\nproxy_ocs: {slice: 20kB}\n"
	b.start().connected(host)
	var delivered mobile.Octets
	for _, imsi := range []mobile.IMSI{alice, roamer} {
		s := b.attach(imsi)
		b.await("several grants", func() bool {
			b.up(s, webPort, 2)
			return b.Web.Received(s.Address) > 120_000
		})
		must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
		b.detach(s)
		delivered += b.Web.Received(s.Address)
	}
	b.eventually("what it took, and what it refused", func() any {
		var billed, terminations, refusals int
		for line := range strings.Lines(output()) {
			var kind, octets int
			if _, err := fmt.Sscanf(line, "request %d %d\n", &kind, &octets); err != nil {
				refusals++
			}
			billed += octets
			terminations += kind / 3
		}
		return []int{billed, terminations, refusals}
	}, []int{int(delivered), 2, 0})
}
