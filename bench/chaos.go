package bench

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

const (
	chaosUEs    = 24
	trafficPort = 5001
)

var trafficServer = netip.AddrPortFrom(lab.InternetAddress, trafficPort)

const chaosConfig = `  ocs: [%[1]s]
  apns: [{name: internet, pools: [10.45.0.0/22]}]
  records: {file_records: 50, file_time: 200ms, volume_limit: 300kB}
diameter: {peers: [%[3]s, %[4]s]}
roaming: {partners: [{plmn: 999-070, ocs: [%[2]s], via: proxy}]}
proxy_ocs: {slice: 50kB}
pcrf: {plans: [{name: all, rules: [{name: all, offline: true}]}]}
`

// Chaos runs a gateway, with its PCRF and proxy OCS, under traffic and churn, and kills it at random.
// Its OCSs detect duplicates, so the bill must be exact.
func Chaos(ctx context.Context, binary string, kills int, seed uint64) (ChaosResult, error) {
	return runChaos(ctx, binary, ChaosResult{Kills: kills}, seed)
}

// ChaosDebitingCopies is Chaos with OCSs that debit every copy of a report, so that kills leave usage in doubt.
func ChaosDebitingCopies(ctx context.Context, binary string, kills int, seed uint64) (ChaosResult, error) {
	return runChaos(ctx, binary, ChaosResult{Kills: kills, DebitsCopies: true}, seed)
}

// runChaos fills in a result that says how many kills to make, and against what kind of OCS.
func runChaos(ctx context.Context, binary string, r ChaosResult, seed uint64) (ChaosResult, error) {
	w, err := sim.NewWorld(binary)
	if err != nil {
		return ChaosResult{}, err
	}
	defer w.Close()
	local := newChaosOCS("ocs."+sim.Realm, 100_000, r.DebitsCopies)
	home := newChaosOCS("ocs."+sim.PartnerRealm, 500_000, r.DebitsCopies)
	ues, err := newChaosUEs(w, seed)
	if err != nil {
		return ChaosResult{}, err
	}
	if err := startChaosGateway(ctx, w, local, home); err != nil {
		return ChaosResult{}, err
	}

	var churning sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	for _, ue := range ues {
		churning.Go(func() { ue.churn(ctx, running) })
	}
	err = killRepeatedly(ctx, w.Gateway, r.Kills, rand.New(rand.NewPCG(seed, chaosUEs)))
	stop()
	churning.Wait()
	if err != nil {
		return ChaosResult{}, err
	}

	sim.Await(ctx, 20*time.Second, func() bool {
		r.LeftBehind = int64(local.Sessions() + home.Sessions())
		for _, role := range []string{"gateway", "gateway_undelivered", "proxy_ocs", "proxy_ocs_undelivered", "pcrf"} {
			r.LeftBehind += max(w.Gateway.Metric("tollgate_"+role+"_sessions"), 0)
		}
		return r.LeftBehind == 0
	})
	w.Gateway.Stop(syscall.SIGTERM)
	err = r.compare(w.Gateway, ues, local, home)
	return r, cmp.Or(ctx.Err(), err)
}

func newChaosOCS(host diameter.Host, grant mobile.Octets, debitsCopies bool) *sim.OCS {
	ocs := sim.NewOCS(host, grant)
	ocs.Profile = sim.DetectsDuplicates
	if debitsCopies {
		ocs.DebitsCopies = true
		ocs.Profile = sim.DebitsDuplicates
		ocs.Delay = 20 * time.Millisecond // so that most kills meet a report that is out
	}
	return ocs
}

// newChaosUEs returns the subscribers, every second of them a roamer. Their addresses pass from one to another, so
// each one's uplink is told apart by a server port of its own.
func newChaosUEs(w *sim.World, seed uint64) (ues []*churner, err error) {
	for n := range uint16(chaosUEs) {
		ue := &churner{
			world:  w,
			imsi:   mobile.IMSI(fmt.Sprintf("%s%09d", [...]string{"001010", "999070"}[n%2], n)),
			server: netip.AddrPortFrom(lab.InternetAddress, trafficPort+n),
			random: rand.New(rand.NewPCG(seed, uint64(n))),
		}
		if _, err := w.Web.Open(ue.server.Port()); err != nil {
			return nil, err
		}
		ues = append(ues, ue)
	}
	return ues, nil
}

func startChaosGateway(ctx context.Context, w *sim.World, local, home *sim.OCS) error {
	localEntry, localErr := w.Serve(local.Peer)
	homeEntry, homeErr := w.Serve(home.Peer)
	if err := cmp.Or(localErr, homeErr); err != nil {
		return err
	}
	rest := fmt.Sprintf(chaosConfig, local.Host, home.Host, localEntry, homeEntry)
	return configureAndStart(ctx, w.Gateway, w.Gateway.Preamble("pgw")+w.GatewaySection()+rest)
}

func killRepeatedly(ctx context.Context, gateway *sim.Process, kills int, random *rand.Rand) error {
	pause := func(longest time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(longest)))) }
	for kill := range kills {
		pause(600 * time.Millisecond)
		if gateway.Ended() {
			return fmt.Errorf("the gateway ended by itself: %s", gateway.Log())
		}
		gateway.Stop(syscall.SIGKILL)
		pause(150 * time.Millisecond)

		start := gateway.Launch // so that the next kill may find it still recovering
		if kill == kills-1 || random.IntN(4) > 0 {
			start = func() error { return gateway.Start(ctx) }
		}
		if err := cmp.Or(ctx.Err(), start()); err != nil {
			return err
		}
	}
	return nil
}

// deliveredIn returns all that has reached the internet and the S-GW.
func deliveredIn(w *sim.World) mobile.Volume {
	everyTunnel := func(mobile.TEID) bool { return true }
	return mobile.Volume{Up: w.Web.Received(netip.Addr{}), Down: w.SGW.Delivered(everyTunnel)}
}
