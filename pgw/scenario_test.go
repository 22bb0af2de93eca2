package pgw_test

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

var rewrite = flag.Bool("rewrite", false, "write what happens into the scenario files")

// A scenario is commands, each followed by the indented messages that it causes.
func TestScenarios(t *testing.T) {
	files := must(filepath.Glob("../testdata/scenarios/*.txt"))
	if len(files) == 0 {
		t.Fatal("there are no scenarios")
	}
	k := newKernel(t)
	for _, file := range files {
		want := string(must(os.ReadFile(file)))
		p := newPlayer(newWorld(k, 0, config.Handshake, 50_000))
		for line := range strings.Lines(want) {
			if !strings.HasPrefix(line, " ") {
				p.WriteString(line)
				p.play(strings.Fields(line))
			}
		}
		if *rewrite {
			must(0, os.WriteFile(file, []byte(p.String()), 0o600))
		} else if p.String() != want {
			t.Errorf("%s played as:\n%s", file, p.String())
		}
	}
}

type player struct {
	strings.Builder
	w       *world
	handset *handset
	doomed  []string // the messages to lose
}

var gtpNames = map[gtp.Type]string{32: "CreateSession", 34: "ModifyBearer", 36: "DeleteSession", 95: "CreateBearer", 97: "UpdateBearer", 99: "DeleteBearer"}

func newPlayer(w *world) *player {
	p := &player{w: w}
	w.watchGTP = func(fromGateway bool, m gtp.Message) bool {
		way := map[bool]string{true: "pgw > sgw", false: "sgw > pgw"}[fromGateway]
		if name, isRequest := gtpNames[m.Type]; isRequest {
			return p.note(way, name, "")
		}
		return p.note(way, gtpNames[m.Type-1]+"Response", fmt.Sprint(" cause ", m.IEs.Cause()))
	}
	w.Watch = func(from, to diameter.Host, m diameter.Message) bool {
		header, avps := m.Header(), m.AVPs()
		name := map[diameter.Application]string{diameter.Gx: "Gx-", diameter.Gy: "Gy-"}[header.Application] + "CC" +
			map[bool]string{true: "R-", false: "A-"}[header.Flags&diameter.IsRequest != 0] + string(" IUT"[avps.Uint32Or(avp.CCRequestType, 0)])
		details := fmt.Sprint(" #", avps.Uint32Or(avp.CCRequestNumber, 0))
		if header.Flags&diameter.IsRetransmitted != 0 {
			details += " again"
		}
		if octets, given := avps.Find(avp.MSCC).Find(avp.UsedServiceUnit).Octets(avp.CCTotalOctets); given {
			details += fmt.Sprint(" used ", octets)
		}
		if octets, given := avps.Find(avp.MSCC).Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets); given {
			details += fmt.Sprint(" granted ", octets, map[bool]string{true: " final"}[avps.Find(avp.MSCC).Has(avp.FinalUnitIndication)])
		}
		return p.note(strings.ReplaceAll(string(from+" > "+to), ".sim", ""), name, details)
	}
	return p
}

func (p *player) note(way, name, details string) (arrives bool) {
	i := slices.Index(p.doomed, name)
	if i >= 0 {
		p.doomed, details = slices.Delete(p.doomed, i, i+1), details+" (lost)"
	}
	fmt.Fprintf(p, "    %s %s%s\n", way, name, details)
	return i < 0
}

func (p *player) play(words []string) {
	if len(words) == 0 || words[0] == "#" {
		return
	}
	switch w := p.w; words[0] {
	case "attach":
		p.handset = w.attach(mobile.IMSI(words[1]))
	case "detach":
		w.detach(p.handset)
	case "send": // packets of 1000 octets
		before := p.handset.delivered
		for range must(strconv.Atoi(words[1])) {
			w.send(p.handset, true, 80, 1000)
		}
		fmt.Fprintf(p, "    delivered %d\n", p.handset.delivered-before)
	case "lose":
		p.doomed = append(p.doomed, words[1:]...)
	case "crash":
		w.hosts[words[1]].Restart()
	case "wait":
		w.pass(must(time.ParseDuration(words[1])))
	case "books":
		w.calm()
		fmt.Fprintf(p, "    delivered %d, billed %d, left behind: %s\n", w.delivered(p.handset.imsi), w.ocs.Used(p.handset.imsi, 1), cmp.Or(w.leftovers(), "nothing"))
	default:
		panic("unknown command " + words[0])
	}
	p.w.Run(100 * time.Millisecond)
}

func FuzzControlPort(f *testing.F) {
	f.Add(byte(gtp.ModifyBearerRequest), []byte{byte(gtp.BearerContext), 0, 5, 0, byte(gtp.EBI), 0, 1, 0, 5})
	f.Add(byte(gtp.DeleteBearerCommand), []byte{byte(gtp.BearerContext), 0, 5, 0, byte(gtp.EBI), 0, 1, 0, 6})
	f.Add(byte(gtp.CreateBearerResponse), []byte{2, 0, 2, 0, 16, 0, byte(gtp.BearerContext), 0, 5, 0, byte(gtp.EBI), 0, 1, 0, 7})
	fuzzSession(f, func(w *world, h *handset, kind byte, elements []byte) {
		message := append(w.begin(h, gtp.Type(kind)).Bytes(), elements...)
		binary.BigEndian.PutUint16(message[2:], uint16(len(message)-4))
		w.gateway.Receive(gtp.ControlPort, netip.AddrPortFrom(lab.SGWAddress, gtp.ControlPort), message)
	})
}

// The AVPs go into a push on Gx, or into the answers to the next requests on Gx and Gy.
func FuzzServers(f *testing.F) {
	b := new(diameter.Builder)
	b.Group(avp.ChargingRuleInstall, func() {
		b.Group(avp.ChargingRuleDefinition, func() {
			tgpp.QoS(b.Text(avp.ChargingRuleName, "r").Uint32(avp.RatingGroup, 2).Text(avp.MonitoringKey, "k"), mobile.QoS{Class: mobile.Class{QCI: 1, Priority: 2}}, mobile.Rates{})
			b.Group(avp.FlowInformation, func() { b.Text(avp.FlowDescription, "permit out 17 from any 1-5 to any").Uint32(avp.FlowDirection, 3) })
		}).Time(avp.RuleActivationTime, 1_800_000_003_000)
	}).Group(avp.MSCC, func() {
		b.Uint32(avp.RatingGroup, 1).Uint32(avp.ValidityTime, 2).Uint32(avp.QuotaHoldingTime, 1).Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 5000).Uint32(avp.CCTime, 3) })
		b.Group(avp.PoolReference, func() { b.Uint32(avp.CCUnitType, 2).Group(avp.UnitValue, func() { b.Uint64(avp.ValueDigits, 3) }) })
		b.Group(avp.FinalUnitIndication, func() {
			b.Uint32(avp.FinalUnitAction, 2).Text(avp.RestrictionFilterRule, "permit out ip from 1.1.1.1 to any")
		})
	}).Group(avp.UsageMonitoringInformation, func() {
		b.Text(avp.MonitoringKey, "k").Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 10) })
	})
	f.Add(byte(3), []byte(b.AVPs()))
	fuzzSession(f, func(w *world, h *handset, answers byte, avps []byte) {
		left := answers % 8
		w.Watch = func(from, _ diameter.Host, m diameter.Message) bool {
			if from != "pgw.sim" || m.Header().Flags&diameter.IsRequest == 0 || left == 0 {
				return true
			}
			left--
			answer := diameter.Request{Message: m}.Caller().Answer(diameter.Identity{Host: "any.sim"}, slices.Concat(diameter.Success.Body(), avps))
			w.Post("any.sim", from, func() { w.gateway.Answered(m, answer) })
			return false
		}
		w.move(h, mobile.UTRAN)
		for range 40 {
			w.send(h, true, 3, 1400)
			w.Run(50 * time.Millisecond)
		}
	})
}

// fuzzSession attaches a handset, has something done to its session, and checks that the gateway can still end it cleanly.
func fuzzSession(f *testing.F, abuse func(w *world, h *handset, choice byte, data []byte)) {
	k := &kernel{Rig: must(lab.NewRig()), key: gtp.NewKey()}
	f.Fuzz(func(t *testing.T, choice byte, data []byte) {
		must(0, k.Gateway.Enter())
		w := newWorld(k, 0, config.Standard, 1e9)
		h := w.attach(subscribers[0])
		w.pass(100 * time.Millisecond)
		abuse(w, h, choice, data[:min(len(data), 4000)])
		w.pass(12 * time.Second)
		w.hosts["pgw"].Restart()
		w.gateway.BeginDrain()
		if w.pass(10 * time.Second); w.gateway.Held("internet").Sessions != 0 {
			t.Fatal("a session cannot be ended")
		}
	})
}
