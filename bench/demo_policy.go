package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	videoRule = "        - {name: video, precedence: 10, rating_group: 2, offline: true, qos: {qci: 6, priority: 5}, filters: [permit out 17 from any 5001 to assigned]}\n"
	gameRule  = "        - {name: game, precedence: 5, rating_group: 3, offline: true, qos: {qci: 7, priority: 5}, filters: [permit out 17 from any to assigned]}\n"
)

// changePolicy changes a subscriber's plan twice under traffic, with an access gateway looking on. The S-GW refuses the second change.
func (d *demo) changePolicy(ctx context.Context, s *sim.Session) error {
	const imsi, size = "001010000000006", 1000
	gateway := sim.NewAccessGateway("agw." + sim.Realm)
	d.Own(gateway)
	conn, err := d.Network.Gateway.Dial(ctx, "tcp", d.diameter)
	if err != nil {
		return err
	}
	_, greetErr := gateway.Greet(ctx, conn)
	if _, err := gateway.Open(ctx, imsi, "internet"); cmp.Or(greetErr, err) != nil {
		return cmp.Or(greetErr, err)
	}
	d.say("An access gateway asked for the policy of %s and got: %s.", s.Address, strings.Join(gateway.Rules(s.Address), ", "))

	var sent mobile.Octets
	underTraffic := func(rules string, done func() bool) error {
		if err := d.Gateway.Configure(d.config + rules); err != nil {
			return err
		}
		d.Gateway.Signal(syscall.SIGHUP)
		after := 20 // rounds of traffic once it is done
		if !sim.Await(ctx, demoPatience, func() bool {
			for range 5 {
				s.Send(trafficServer, size)
				sent += size
			}
			if done() {
				after--
			}
			return after == 0
		}) {
			return errors.New("a change of plan did not end as it should")
		}
		return nil
	}
	hasVideo := func() bool {
		return len(s.Bearers()) == 2 && slices.Equal(gateway.Rules(s.Address), []string{"video", "web"})
	}
	if err := underTraffic(videoRule, hasVideo); err != nil {
		return err
	}
	d.say("The plan gained the rule video: it got a bearer of its own, and the access gateway was told.")
	d.SGW.Cause.Store(uint32(gtp.NoResources))
	if err := underTraffic(videoRule+gameRule, func() bool { return d.Gateway.Metric("tollgate_pcrf_failed_updates_total") == 1 && hasVideo() }); err != nil {
		return err
	}
	if !sim.Await(ctx, demoPatience, func() bool { return d.Web.Received(s.Address) == sent }) || d.local.Account(imsi, 3).Granted != 0 {
		return fmt.Errorf("%d of %d octets came through the changes", d.Web.Received(s.Address), sent)
	}
	d.say("The S-GW refused a bearer for the rule game: both sides rolled back, and none of %d packets was lost.", sent/size)
	return nil
}
