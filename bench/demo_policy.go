package bench

import (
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
	videoRule = `        - {name: video, precedence: 10, rating_group: 2, offline: true, qos: {qci: 6, priority: 5},
           filters: [permit out 17 from any 5001 to assigned]}
`
	gameRule = `        - {name: game, precedence: 5, rating_group: 3, offline: true, qos: {qci: 7, priority: 5},
           filters: [permit out 17 from any to assigned]}
`
)

const changePacketSize = 1000

// changePolicy changes a subscriber's plan twice under traffic, with an access gateway looking on.
// The S-GW refuses the second change.
func (d *demo) changePolicy(ctx context.Context, s *sim.Session) error {
	const imsi = "001010000000006"
	gateway, err := d.openGxx(ctx, imsi)
	if err != nil {
		return err
	}
	rules := strings.Join(gateway.Rules(s.Address), ", ")
	d.printLine("An access gateway asked for the policy of %s and got: %s.", s.Address, rules)

	hasVideo := func() bool {
		return len(s.Bearers()) == 2 && slices.Equal(gateway.Rules(s.Address), []string{"video", "web"})
	}
	sentFirst, err := d.changeUnderTraffic(ctx, s, videoRule, hasVideo)
	if err != nil {
		return err
	}
	d.printLine("The plan gained the rule video: it got a bearer of its own, and the access gateway was told.")

	d.SGW.Cause.Store(uint32(gtp.NoResources))
	rolledBack := func() bool { return d.Gateway.Metric("tollgate_pcrf_failed_updates_total") == 1 && hasVideo() }
	sentSecond, err := d.changeUnderTraffic(ctx, s, videoRule+gameRule, rolledBack)
	if err != nil {
		return err
	}

	sent := sentFirst + sentSecond
	allArrived := sim.Await(ctx, demoTimeout, func() bool { return d.Web.Received(s.Address) == sent })
	if !allArrived || d.local.Account(imsi, 3).Granted != 0 {
		return fmt.Errorf("%d of %d octets came through the changes", d.Web.Received(s.Address), sent)
	}
	d.printLine("The S-GW refused a bearer for the rule game: both sides rolled back, and none of %d packets was lost.",
		sent/changePacketSize)
	return nil
}

// openGxx connects an access gateway, and has it open a gateway control session.
func (d *demo) openGxx(ctx context.Context, imsi string) (*sim.AccessGateway, error) {
	gateway := sim.NewAccessGateway("agw." + sim.Realm)
	d.Own(gateway)
	conn, err := d.Network.Gateway.Dial(ctx, "tcp", d.diameter)
	if err != nil {
		return nil, err
	}
	if _, err := gateway.ExchangeCapabilities(ctx, conn); err != nil {
		return nil, err
	}
	_, err = gateway.Open(ctx, imsi, "internet")
	return gateway, err
}

// addRules reloads the gateway with more rules in its plan.
func (d *demo) addRules(rules string) error {
	if err := d.Gateway.Configure(d.config + rules); err != nil {
		return err
	}
	d.Gateway.Signal(syscall.SIGHUP)
	return nil
}

// changeUnderTraffic adds rules, and sends uplink until a little after the change is done.
func (d *demo) changeUnderTraffic(
	ctx context.Context, s *sim.Session, rules string, done func() bool,
) (sent mobile.Octets, err error) {
	if err := d.addRules(rules); err != nil {
		return 0, err
	}
	roundsLeft := 20 // once it is done
	finished := sim.Await(ctx, demoTimeout, func() bool {
		for range 5 {
			s.Send(trafficServer, changePacketSize)
			sent += changePacketSize
		}
		if done() {
			roundsLeft--
		}
		return roundsLeft == 0
	})
	if !finished {
		return sent, errors.New("a change of plan did not end as it should")
	}
	return sent, nil
}
