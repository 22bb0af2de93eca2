package bench

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// maxSessions is what the pools of a benchmark's gateway hold.
const maxSessions = 3_000_000

// startGateway starts ours as an operator would run it: with the default store, and Gx and Gy over TCP.
func (s *stage) startGateway(ctx context.Context, p Population) error {
	peer := func(host diameter.Host, address string) string {
		return fmt.Sprintf("{host: %s, address: %q}", host, address)
	}
	pcrf, ocs, home, proxy := "pcrf."+realmOf(s.Home), "ocs."+realmOf(s.Home), "ocs."+realmOf(s.Partner), diameter.Host("proxy."+sim.Realm)
	preamble := func(process *sim.Process, name string) string {
		return fmt.Sprintf("node: {host: %s.%s, plmns: [%q], state_dir: %q}\nadmin: {listen: %q}\n", name, sim.Realm, s.Home, process.StateDir(), process.Admin)
	}
	partner := fmt.Sprintf("roaming: {partners: [{plmn: %q, ocs: [%s], via: %%s}]}\n", s.Partner, home)
	abroad, rest := peer(home, s.HomeOCS), fmt.Sprintf(partner, "direct")
	if s.Proxy {
		address := s.NewEndpoint()
		s.proxy, s.home.Grant = s.NewProcess(s.Binary, "proxy"), 1000*p.Grant
		text := preamble(s.proxy, "proxy") + fmt.Sprintf(partner, "proxy") +
			fmt.Sprintf("proxy_ocs: {slice: %d}\ndiameter: {listen: %q, peers: [%s, {host: pgw.%s}]}\n", p.Grant, address, abroad, sim.Realm)
		if err := cmp.Or(s.proxy.Configure(text), s.proxy.Start(ctx)); err != nil {
			return err
		}
		abroad, rest = peer(proxy, address), fmt.Sprintf("  proxy_ocs: [%s]\n", proxy)+fmt.Sprintf(partner, "proxy")
	}
	if s.Etcd {
		etcd, err := s.StartEtcd(ctx, s.Network.Gateway, netip.MustParseAddr("127.0.0.1"), 3)
		if err != nil {
			return err
		}
		rest += "store: {etcd: [" + etcd.Endpoints() + "]}\n"
	}
	// A session's slot is made in advance, so the pools are no larger than they need be.
	room := p.Sessions + 2*p.Window
	pools := []string{"10.0.0.0/12", "10.16.0.0/12", "10.32.0.0/12", "10.48.0.0/12"}[:1+room/(config.MaxPoolSize-2)]
	gateway := s.World.Gateway
	text := preamble(gateway, "pgw") + fmt.Sprintf("diameter: {peers: [%s, %s, %s]}\n", peer(pcrf, s.PCRF), peer(ocs, s.OCS), abroad) + s.GatewaySection() +
		fmt.Sprintf("  pcrf: [%s]\n  ocs: [%s]\n  max_sessions: %d\n  apns: [{name: %s, pools: [%s], dns: [198.51.100.53]}]\n", pcrf, ocs, room, s.APN, strings.Join(pools, ", ")) + rest
	if err := cmp.Or(gateway.Configure(text), gateway.Start(ctx)); err != nil {
		return err
	}
	s.PID = gateway.PID()
	return nil
}

// ggsnSessions is below the 1024 contexts that osmo-ggsn is built for.
const ggsnSessions = 900

const ggsnConfig = `log stderr
 logging level set-all fatal
ggsn ggsn0
 gtp state-dir %s
 gtp bind-ip %s
 apn %s
  gtpu-mode tun
  tun-device tun4
  type-support v4
  ip prefix dynamic 10.45.0.0/16
  ip ifconfig 10.45.0.0/16
  no shutdown
 default-apn %[3]s
 no shutdown ggsn
`

// startGGSN starts Debian's osmo-ggsn, which speaks GTP version 1 and has no Gx, no Gy and no store.
func (s *stage) startGGSN(context.Context) (err error) {
	s.Legacy, s.OCS = true, ""
	s.PID, err = s.StartPeer("osmo-ggsn", fmt.Sprintf(ggsnConfig, s.Dir, lab.GatewayAddress, s.APN))
	return err
}
