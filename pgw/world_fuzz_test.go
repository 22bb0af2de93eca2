package pgw_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func FuzzControlPort(f *testing.F) {
	bearerContext := func(ebi byte) []byte { return []byte{byte(gtp.BearerContext), 0, 5, 0, byte(gtp.EBI), 0, 1, 0, ebi} }
	accepted := []byte{2, 0, 2, 0, byte(gtp.Accepted), 0}
	f.Add(byte(gtp.ModifyBearerRequest), bearerContext(5))
	f.Add(byte(gtp.DeleteBearerCommand), bearerContext(6))
	f.Add(byte(gtp.CreateBearerResponse), append(accepted, bearerContext(7)...))

	fuzzSession(f, func(w *world, c *connection, kind byte, elements []byte) {
		message := append(w.begin(c, gtp.Type(kind)).Bytes(), elements...)
		binary.BigEndian.PutUint16(message[2:], uint16(len(message)-4))
		w.gateway.Receive(gtp.ControlPort, netip.AddrPortFrom(c.node, gtp.ControlPort), message)
	})
}

// The AVPs go into the answers to the next few requests on Gx and Gy.
func FuzzServers(f *testing.F) {
	f.Add(byte(3), []byte(slices.Concat(sampleRule(), sampleCredit(), sampleMonitor())))

	fuzzSession(f, func(w *world, c *connection, answers byte, avps []byte) {
		left := answers % 8
		w.Watch = func(from, _ diameter.Host, m diameter.Message) bool {
			if from != gatewayHost || m.Header().Flags&diameter.IsRequest == 0 || left == 0 {
				return true
			}
			left--
			body := slices.Concat(diameter.Success.Body(), avps)
			answer := diameter.Request{Message: m}.Caller().Answer(diameter.Identity{Host: "any.sim"}, body)
			w.Post("any.sim", from, func() { w.gateway.Answered(m, answer) })
			return false
		}
		w.changeRAT(c, mobile.UTRAN)
		for range 40 {
			w.sendUplink(c, 3, 1400)
			w.Run(50 * time.Millisecond)
		}
	})
}

func sampleRule() diameter.AVPs {
	b := new(diameter.Builder)
	b.Group(avp.ChargingRuleInstall, func() {
		b.Group(avp.ChargingRuleDefinition, func() {
			b.Text(avp.ChargingRuleName, "r")
			b.Uint32(avp.RatingGroup, 2)
			b.Text(avp.MonitoringKey, "k")
			tgpp.QoS(b, mobile.QoS{Class: mobile.Class{QCI: 1, Priority: 2}}, mobile.Rates{})
			b.Group(avp.FlowInformation, func() {
				b.Text(avp.FlowDescription, "permit out 17 from any 1-5 to any")
				b.Uint32(avp.FlowDirection, 3)
			})
		})
		b.Time(avp.RuleActivationTime, 1_800_000_003_000)
	})
	return b.AVPs()
}

func sampleCredit() diameter.AVPs {
	b := new(diameter.Builder)
	b.Group(avp.MSCC, func() {
		b.Uint32(avp.RatingGroup, 1)
		b.Uint32(avp.ValidityTime, 2)
		b.Uint32(avp.QuotaHoldingTime, 1)
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 5000).Uint32(avp.CCTime, 3) })
		b.Group(avp.PoolReference, func() {
			b.Uint32(avp.CCUnitType, 2)
			b.Group(avp.UnitValue, func() { b.Uint64(avp.ValueDigits, 3) })
		})
		b.Group(avp.FinalUnitIndication, func() {
			b.Uint32(avp.FinalUnitAction, 2)
			b.Text(avp.RestrictionFilterRule, "permit out ip from 1.1.1.1 to any")
		})
	})
	return b.AVPs()
}

func sampleMonitor() diameter.AVPs {
	b := new(diameter.Builder)
	b.Group(avp.UsageMonitoringInformation, func() {
		b.Text(avp.MonitoringKey, "k")
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 10) })
	})
	return b.AVPs()
}

// fuzzSession attaches a UE, has something done to its session, and checks that the gateway can still end it.
func fuzzSession(f *testing.F, disturb func(w *world, c *connection, choice byte, data []byte)) {
	f.Fuzz(func(t *testing.T, choice byte, data []byte) {
		inMemory(func(plane userPlane) {
			w := newSimulation(plane, 0, config.Standard, 1e9)
			c := w.attach(subscribers[0])
			w.pass(100 * time.Millisecond)

			disturb(w, c, choice, data[:min(len(data), 4000)])
			w.pass(12 * time.Second)

			w.hosts[gatewayHost].Restart()
			w.gateway.BeginDrain()
			w.pass(10 * time.Second)
			if w.gateway.Held(internetAPN).Sessions != 0 {
				t.Fatal("a session cannot be ended")
			}
		})
	})
}
