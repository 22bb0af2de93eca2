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

// probedPorts is how many ports, from 0, the random rules are for.
const probedPorts = 4

// randomPlans returns a plan for each of two RATs.
func randomPlans(random *rand.Rand) (plans []config.Plan) {
	for _, rats := range [][]string{{"utran"}, nil} {
		plan := config.Plan{RATs: rats, AMBR: &config.Rates{Up: mobile.Bitrate(1+random.IntN(2)) * 1e9}}
		for port := range uint16(probedPorts) {
			if port == 0 || random.IntN(3) != 0 {
				plan.Rules = append(plan.Rules, randomRule(random, port))
			}
		}
		if random.IntN(15) == 0 {
			plan.Predefined = []string{"unknown"}
		}
		plans = append(plans, plan)
	}
	return plans
}

// randomRule returns a rule for one port. Some cannot be installed.
func randomRule(random *rand.Rand, port uint16) config.Rule {
	filter := flow.Filter{Directions: flow.Both, Remote: flow.End{Ports: []flow.Ports{{First: port, Last: port}}}}
	rule := config.Rule{
		Name:        fmt.Sprint("port", port),
		Precedence:  uint32(port),
		Filters:     []flow.Filter{filter},
		RatingGroup: mobile.RatingGroup(1 + random.IntN(3)),
		Online:      true,
	}
	if qci := uint8(5 + random.IntN(5)); qci < 8 {
		rule.QoS = &config.QoS{QCI: qci}
	}
	if random.IntN(6) == 0 {
		rule.Gate = "closed"
	}
	if random.IntN(25) == 0 { // more than the kernel holds
		filter.Remote.Ports = slices.Repeat(filter.Remote.Ports, 30)
		rule.Filters = slices.Repeat([]flow.Filter{filter}, 5)
	}
	return rule
}

// treatment says which class of bearer carries some traffic, with 0 for the default one, and which rating group pays.
func treatment(name string, qci uint8, group mobile.RatingGroup) string {
	return fmt.Sprintf("%s on QCI %d in group %d", name, qci, group)
}

// probe sends a packet from a port, and returns its treatment if the user plane forwards and counts it.
func (w *world) probe(c *connection, port uint16) (found []string) {
	before := w.gateway.Counted(c.control)
	teid := w.sendDownlink(c, port, 100)
	for group, octets := range w.gateway.Counted(c.control) {
		if teid != 0 && octets != before[group] {
			found = append(found, treatment(fmt.Sprint("port", port), c.classes[bearerOf(teid)], group))
		}
	}
	return found
}

// believed returns the open rules that the PCRF takes to be in force, and the classes of the bearers that its rules need.
func (w *world) believed(c *connection) (rules []string, classes []uint8, settled bool) {
	held, settled := w.pcrf.Rules(c.imsi, internetAPN)
	for _, r := range held {
		if r.Closed == 0 {
			rules = append(rules, treatment(r.Name, r.QoS.Class.QCI, r.Group))
		}
		if r.QoS.Class.QCI != 0 {
			classes = append(classes, r.QoS.Class.QCI)
		}
	}
	slices.Sort(classes)
	return rules, slices.Compact(classes), settled
}

// enforced is believed as the user plane and the S-GW have it.
func (w *world) enforced(c *connection) (rules []string, classes []uint8) {
	for port := range uint16(probedPorts) {
		rules = append(rules, w.probe(c, port)...)
	}
	for ebi := range c.bearers {
		if ebi != defaultBearer {
			classes = append(classes, c.classes[ebi])
		}
	}
	slices.Sort(classes)
	return rules, classes
}

func (w *world) setPlans(plans []config.Plan) {
	w.config.PCRF.Plans = plans // for a restart
	w.pcrf.SetPlans(plans)
}

// changeRulesAtRandom attaches a UE, and changes its plan and its RAT while messages, bearers and hosts fail.
func (w *world) changeRulesAtRandom() *connection {
	// Nothing is tried again, or the end would be the plan and not the PCRF's belief.
	w.config.PCRF.Retry = 1000 * time.Hour
	w.Faults.InOrder = true
	w.setPlans(randomPlans(w.Random))
	c := w.attach(subscribers[0])
	w.pass(time.Second)

	w.config.Gateway.Charging.Allowance = 1e9
	w.Faults = simnet.Faults{Loss: 0.1, Delay: 0.05, InOrder: true}
	w.cause = func() gtp.Cause { return []gtp.Cause{0, gtp.NoResources, gtp.Accepted}[min(2, w.Random.IntN(8))] }
	w.hosts[gatewayHost].CrashAt = func(int) bool { return w.Chance(0.02) }
	w.hosts[pcrfHost].CrashAt = w.hosts[gatewayHost].CrashAt
	// GTP has no cure for a bearer whose every response is lost, so here the S-GW's only failures are its own.
	w.losslessGTP = true

	for range 12 {
		if w.Chance(0.5) {
			w.setPlans(randomPlans(w.Random))
		}
		if c.pending == nil && w.Chance(0.7) {
			w.changeRAT(c, []mobile.RAT{mobile.UTRAN, mobile.EUTRAN}[w.Random.IntN(2)])
		}
		w.pass(time.Duration(1+w.Random.IntN(20)) * time.Millisecond << (5 * w.Random.IntN(3)))
	}
	w.heal()
	return c
}

func TestThePCRFAndTheUserPlaneAgreeWhateverFails(t *testing.T) { simulateRuleChanges(t, inMemory) }

func simulateRuleChanges(t *testing.T, withPlane planeSource) {
	procedures := []config.Procedure{
		config.Standard, config.Handshake, config.Rebuild, config.Push, config.Timer, config.Recreate, config.Restate,
	}
	worlds := 2 * *seeds
	compared := 0
	for seed := range worlds {
		withPlane(func(plane userPlane) {
			procedure := procedures[seed%uint64(len(procedures))]
			w := newSimulation(plane, seed, procedure, 1e9)
			c := w.changeRulesAtRandom()

			believed, neededBearers, settled := w.believed(c)
			enforced, bearers := w.enforced(c)
			if !settled || !slices.Equal(believed, enforced) || !slices.Equal(neededBearers, bearers) {
				t.Fatalf("seed %d, %s, settled %v\nthe PCRF believes %q on %v\nthe kernel has    %q on %v",
					seed, procedure, settled, believed, neededBearers, enforced, bearers)
			}
			compared += len(believed)
		})
	}
	if compared < int(worlds) {
		t.Errorf("only %d rules were compared, which proves little", compared)
	}
}
