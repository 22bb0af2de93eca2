package pgw_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// randomPlans returns a plan for each of two RATs. Each rule has a port of its own, and some cannot be installed.
func randomPlans(random *rand.Rand) (plans []config.Plan) {
	for _, rats := range [][]string{{"utran"}, nil} {
		plan := config.Plan{RATs: rats, AMBR: &config.Rates{Up: mobile.Bitrate(1+random.IntN(2)) * 1e9}}
		for port := range uint16(4) {
			if port > 0 && random.IntN(3) == 0 {
				continue
			}
			filter := flow.Filter{Directions: flow.Both, Remote: flow.End{Ports: []flow.Ports{{First: port, Last: port}}}}
			rule := config.Rule{Name: fmt.Sprint("port", port), Precedence: uint32(port), Filters: []flow.Filter{filter}, RatingGroup: mobile.RatingGroup(1 + random.IntN(3)), Online: true}
			if qci := uint8(5 + random.IntN(5)); qci < 8 {
				rule.QoS = &config.QoS{QCI: qci}
			}
			if random.IntN(6) == 0 {
				rule.Gate = "closed"
			}
			if random.IntN(25) == 0 { // more than the kernel holds
				rule.Filters = slices.Repeat([]flow.Filter{{Directions: flow.Both, Remote: flow.End{Ports: slices.Repeat(filter.Remote.Ports, 30)}}}, 5)
			}
			plan.Rules = append(plan.Rules, rule)
		}
		if random.IntN(15) == 0 {
			plan.Predefined = []string{"unknown"}
		}
		plans = append(plans, plan)
	}
	return plans
}

// probe finds what the kernel does with each port: which class of bearer carries it, and which rating group pays.
func probe(w *world, h *handset) (found []string) {
	for port := range uint16(4) {
		before := w.gateway.Counted(h.control)
		if frame := w.send(h, false, port, 100); frame != nil {
			for group, octets := range w.gateway.Counted(h.control) {
				if octets != before[group] {
					found = append(found, fmt.Sprintf("port%d on QCI %d in group %d", port, h.classes[mobile.EBI(tunnelOf(frame)&15)], group))
				}
			}
		}
	}
	return found
}

func believed(w *world, h *handset) (rules []string, classes []uint8, settled bool) {
	held, settled := w.pcrf.Rules(h.imsi, "internet")
	for _, r := range held {
		if r.Closed == 0 {
			rules = append(rules, fmt.Sprintf("%s on QCI %d in group %d", r.Name, r.QoS.Class.QCI, r.Group))
		}
		if r.QoS.Class.QCI != 0 {
			classes = append(classes, r.QoS.Class.QCI)
		}
	}
	slices.Sort(classes)
	return rules, slices.Compact(classes), settled
}

func TestThePCRFAndTheKernelAgreeWhateverFails(t *testing.T) {
	k := newKernel(t)
	procedures := []config.Procedure{config.Standard, config.Handshake, config.Rebuild, config.Push, config.Timer, config.Recreate, config.Restate}
	compared := 0
	for seed := range 2 * *seeds {
		procedure := procedures[seed%uint64(len(procedures))]
		w := newWorld(k, seed, procedure, 1e9)
		// Nothing is tried again, or the end would be the plan and not the PCRF's belief.
		w.config.PCRF.Retry = 1000 * time.Hour
		w.Faults.InOrder = true
		w.config.PCRF.Plans = randomPlans(w.Random)
		w.pcrf.SetPlans(w.config.PCRF.Plans)
		h := w.attach(subscribers[0])
		w.pass(time.Second)
		w.config.Gateway.Charging.Allowance = 1e9
		w.Faults = simnet.Faults{Loss: 0.1, Delay: 0.05, InOrder: true}
		w.cause = func() gtp.Cause { return []gtp.Cause{0, gtp.NoResources, gtp.Accepted}[min(2, w.Random.IntN(8))] }
		w.hosts["pgw"].CrashAt = func(int) bool { return w.Chance(0.02) }
		w.hosts["pcrf"].CrashAt = w.hosts["pgw"].CrashAt
		// GTP has no cure for a bearer whose every response is lost, so here the S-GW's only failures are its own.
		w.losslessGTP = true
		for range 12 {
			if w.Chance(0.5) {
				w.config.PCRF.Plans = randomPlans(w.Random)
				w.pcrf.SetPlans(w.config.PCRF.Plans)
			}
			if h.waiting == nil && w.Chance(0.7) {
				w.move(h, []mobile.RAT{mobile.UTRAN, mobile.EUTRAN}[w.Random.IntN(2)])
			}
			w.pass(time.Duration(1+w.Random.IntN(20)) * time.Millisecond << (5 * w.Random.IntN(3)))
		}
		w.calm()
		rules, classes, settled := believed(w, h)
		var bearers []uint8
		for ebi := range h.bearers {
			if ebi != 5 {
				bearers = append(bearers, h.classes[ebi])
			}
		}
		slices.Sort(bearers)
		if enforced := probe(w, h); !settled || !slices.Equal(rules, enforced) || !slices.Equal(classes, bearers) {
			t.Fatalf("seed %d, %s, settled %v\nthe PCRF believes %q on %v\nthe kernel has    %q on %v", seed, procedure, settled, rules, classes, enforced, bearers)
		}
		compared += len(rules)
	}
	if compared < int(2**seeds) {
		t.Errorf("only %d rules were compared, which proves little", compared)
	}
}
