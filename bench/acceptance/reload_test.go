//go:build !noroot

package acceptance

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func (b *testbed) reload(saying string) {
	b.Helper()
	before := strings.Count(b.Gateway.Log(), saying)
	b.configure()
	b.Gateway.Signal(syscall.SIGHUP)
	b.await(saying, func() bool { return strings.Count(b.Gateway.Log(), saying) > before })
}

func TestAReloadAddsAndRemovesWithoutDroppingASession(t *testing.T) {
	b := newTestbed(t).start()
	old, peers, apns := b.attach(alice), slices.Clone(b.peers), b.apns
	accepts := func(imsi mobile.IMSI, apn mobile.APN) bool {
		return b.try(sim.Subscriber(imsi, apn)).Cause.IsAcceptance()
	}
	b.equal("a roamer and a new APN at first", []bool{accepts(roamer, "internet"), accepts(bob, "iot")},
		"[false false]")

	home := b.partner("")
	b.apns += ", {name: iot, pools: [10.47.0.0/24]}"
	b.reload("configuration reloaded")
	b.await("the new peer", func() bool { return b.Gateway.Metric("tollgate_diameter_peer_up") == 3 })
	visitor := b.try(sim.Subscriber(roamer, "iot"))
	b.equal("delivered", []mobile.Octets{b.up(visitor, webPort, 2), b.down(visitor, webPort, 1), b.up(old, webPort, 1)},
		"[2000 1000 1000]")

	good := b.sections
	b.sections = "roming: {}\n"
	b.apns = apns
	b.reload("did you mean roaming?")
	b.equal("after a bad file", []any{accepts("999070000000002", "iot"), b.Gateway.Metric("tollgate_reload_rejected")},
		"[true 1]")
	b.fails("did you mean roaming?", b.at("config check")...)

	b.sections = good
	b.reload("configuration reloaded")
	b.equal("once the APN is gone",
		[]any{accepts(bob, "iot"), b.up(visitor, webPort, 1), b.Gateway.Metric("tollgate_reload_rejected")},
		"[false 1000 0]")
	b.sections = ""
	b.reload("configuration reloaded")
	b.equal("once the partner is gone", []any{accepts("999070000000003", "internet"), b.up(visitor, webPort, 1)},
		"[false 1000]")
	b.detach(visitor)
	b.billed(home, roamer, 1, 4000, 1000)

	b.peers = peers
	b.reload("configuration reloaded")
	b.eventually("the peers", func() any { return len(askJSON[[]api.Peer](b, "peers")) }, 2)
	b.detach(old)
	b.billed(b.ocs, alice, 1, 1000, 0)
}
