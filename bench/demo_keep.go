package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// keep leaves the demo running with some subscribers coming, going and sending, and its admin port open on the host's loopback.
func (d *demo) keep(ctx context.Context, address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot open the console (choose another port with --listen): %w", err)
	}
	d.Own(listener)
	go d.Gateway.Expose(ctx, listener)
	d.SGW.Cause.Store(uint32(gtp.Accepted))
	if err := d.Gateway.Configure(d.config + videoRule); err != nil {
		return err
	}
	d.Gateway.Signal(syscall.SIGHUP)
	d.local.SetBalance(cutOffSubscriber, 2, 100_000)
	if _, err := d.Web.Open(browsingPort); err != nil {
		return err
	}
	var handsets sync.WaitGroup
	for n := range keptHandsets {
		imsi := mobile.IMSI(fmt.Sprintf("%s%09d", [...]string{"001010", "001010", "999070", "999071"}[n%4], 100+n))
		handsets.Go(func() { d.live(ctx, imsi, n < keptHandsets/2) })
	}
	d.say("\nThe console is at http://%s/ until you press Ctrl-C. Meanwhile, try:", listener.Addr())
	d.say("  tollgate sessions list --admin %s\n  tollgate explain %s --admin %[1]s", listener.Addr(), cutOffSubscriber)
	handsets.Wait()
	return nil
}

const (
	keptHandsets     = 24
	browsingPort     = 5002 // beside the port of the video rule
	cutOffSubscriber = "001010000000101"
)

// live has a handset attach and send, for good if it stays and else again and again.
func (d *demo) live(ctx context.Context, imsi mobile.IMSI, stays bool) {
	rest := func(longest time.Duration) bool {
		select {
		case <-ctx.Done():
		case <-time.After(rand.N(longest)):
		}
		return ctx.Err() == nil
	}
	subscriber := sim.Subscriber(imsi, "internet")
	subscriber.MSISDN, subscriber.AMBR = mobile.MSISDN("15550"+imsi[12:]), mobile.Rates{Up: 20e6, Down: 100e6}
	for rest(2 * time.Second) {
		s, err := d.SGW.Attach(ctx, subscriber)
		if err != nil || !s.Cause.IsAcceptance() {
			rest(time.Minute)
			continue
		}
		for bursts := rand.N(30); (stays || bursts > 0) && len(s.Bearers()) > 0 && rest(400*time.Millisecond); bursts-- {
			for range rand.N(20) {
				s.Send(netip.AddrPortFrom(trafficServer.Addr(), browsingPort), 200+rand.N(400))
				_ = d.Web.Send(trafficPort, s.Address, 1400) // what is not sent is not billed
			}
		}
		if len(s.Bearers()) > 0 {
			_, _ = s.Detach(ctx)
		}
	}
}
