package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// ChaosResult is the result of Chaos.
type ChaosResult struct {
	Kills       int           `json:"kills"`
	Sessions    int64         `json:"sessions"`
	Delivered   mobile.Octets `json:"delivered_octets"`
	Billed      mobile.Octets `json:"billed_octets"`
	Recorded    mobile.Octets `json:"recorded_octets"`
	Difference  mobile.Octets `json:"difference_octets"` // summed over the directions, and the records
	LeftBehind  int64         `json:"sessions_left_behind"`
	Misnumbered int           `json:"misnumbered_records"`
}

// Rows returns a heading and the one row.
func (r ChaosResult) Rows() [][]string {
	return [][]string{
		{"KILLS", "SESSIONS", "DELIVERED", "BILLED", "RECORDED", "DIFFERENCE", "LEFT BEHIND", "MISNUMBERED RECORDS"},
		tabular.Row(r.Kills, r.Sessions, r.Delivered, r.Billed, r.Recorded, r.Difference, r.LeftBehind, r.Misnumbered),
	}
}

// Err says whether anything was lost.
func (r ChaosResult) Err() error {
	isExact := r.Difference == 0 && r.LeftBehind == 0 && r.Misnumbered == 0
	if !isExact || r.Delivered == 0 {
		return errors.New("what was delivered, billed and recorded does not agree")
	}
	return nil
}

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
func Chaos(ctx context.Context, binary string, kills int, seed uint64) (ChaosResult, error) {
	w, err := sim.NewWorld(binary)
	if err != nil {
		return ChaosResult{}, err
	}
	defer w.Close()
	local := sim.NewOCS("ocs."+sim.Realm, 100_000)
	home := sim.NewOCS("ocs."+sim.PartnerRealm, 500_000)
	if err := startChaosGateway(ctx, w, local, home); err != nil {
		return ChaosResult{}, err
	}

	var ues sync.WaitGroup
	var sessions atomic.Int64
	running, stop := context.WithCancel(ctx)
	for n := range chaosUEs {
		imsi := mobile.IMSI(fmt.Sprintf("%s%09d", [...]string{"001010", "999070"}[n%2], n))
		random := rand.New(rand.NewPCG(seed, uint64(n)))
		ues.Go(func() { sessions.Add(churn(ctx, running, w, imsi, random)) })
	}
	err = killRepeatedly(ctx, w.Gateway, kills, rand.New(rand.NewPCG(seed, chaosUEs)))
	stop()
	ues.Wait()
	if err != nil {
		return ChaosResult{}, err
	}

	r := ChaosResult{Kills: kills, Sessions: sessions.Load()}
	sim.Await(ctx, 20*time.Second, func() bool {
		r.LeftBehind = int64(local.Sessions() + home.Sessions())
		for _, role := range []string{"gateway", "gateway_undelivered", "proxy_ocs", "proxy_ocs_undelivered", "pcrf"} {
			r.LeftBehind += max(w.Gateway.Metric("tollgate_"+role+"_sessions"), 0)
		}
		return r.LeftBehind == 0
	})
	w.Gateway.Stop(syscall.SIGTERM)
	err = r.compare(w, local, home)
	return r, cmp.Or(ctx.Err(), err)
}

func startChaosGateway(ctx context.Context, w *sim.World, local, home *sim.OCS) error {
	localEntry, localErr := w.Serve(local.Peer)
	homeEntry, homeErr := w.Serve(home.Peer)
	_, portErr := w.Web.Open(trafficPort)
	if err := cmp.Or(localErr, homeErr, portErr); err != nil {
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

// compare fills in what was delivered, billed and recorded, and how they differ.
func (r *ChaosResult) compare(w *sim.World, servers ...*sim.OCS) error {
	delivered := deliveredIn(w)
	var billed, recorded mobile.Volume
	for _, server := range servers {
		_, used := server.Billed("")
		billed = billed.Plus(used)
	}
	var numbers []uint32
	err := w.Gateway.Records(func(record *cdr.Record) {
		numbers = append(numbers, record.Sequence)
		recorded = recorded.Plus(record.Volume())
	})

	slices.Sort(numbers)
	for i, number := range numbers {
		if number != uint32(i+1) {
			r.Misnumbered++
		}
	}
	r.Delivered = delivered.Total()
	r.Billed = billed.Total()
	r.Recorded = recorded.Total()
	for _, other := range []mobile.Volume{billed, recorded} {
		r.Difference += delivered.Less(other).Total() + other.Less(delivered).Total()
	}
	return err
}

// deliveredIn returns all that has reached the internet and the S-GW.
func deliveredIn(w *sim.World) mobile.Volume {
	everyTunnel := func(mobile.TEID) bool { return true }
	return mobile.Volume{Up: w.Web.Received(netip.Addr{}), Down: w.SGW.Delivered(everyTunnel)}
}

// churn attaches, sends and detaches for as long as running lasts, and returns how many sessions it had.
func churn(ctx, running context.Context, w *sim.World, imsi mobile.IMSI, random *rand.Rand) (sessions int64) {
	for running.Err() == nil {
		session, err := w.SGW.Attach(ctx, sim.Subscriber(imsi, "internet"))
		if err != nil || !session.Cause.IsAcceptance() {
			continue
		}
		sessions++
		for range random.IntN(400) {
			session.Send(trafficServer, 28+random.IntN(1400))
			_ = w.Web.Send(trafficPort, session.Address, 28+random.IntN(1400)) // what is not sent is not billed
			time.Sleep(2 * time.Millisecond)
		}
		if random.IntN(5) > 0 { // otherwise the next attach replaces it
			_, _ = session.Detach(ctx)
		}
	}
	// Whatever session is left is replaced by one that is ended.
	if session, err := w.SGW.Attach(ctx, sim.Subscriber(imsi, "internet")); err == nil && session.Cause.IsAcceptance() {
		_, _ = session.Detach(ctx)
	}
	return sessions
}
