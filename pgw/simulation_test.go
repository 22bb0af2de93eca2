package pgw_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

var seeds = flag.Uint64("seeds", 150, "how many worlds each simulation tries")

var subscribers = []mobile.IMSI{"001010000000001", "001010000000002", "999070000000003", "999070000000004"}

// ledger follows the OCS's wire, and knows how far each subscriber has been allowed to go.
type ledger struct {
	imsi     map[diameter.SessionID]mobile.IMSI
	reported map[diameter.SessionID]map[uint32]mobile.Octets
	allowed  map[diameter.SessionID]mobile.Octets
}

func watchOCS(w *world) *ledger {
	l := &ledger{map[diameter.SessionID]mobile.IMSI{}, map[diameter.SessionID]map[uint32]mobile.Octets{}, map[diameter.SessionID]mobile.Octets{}}
	w.Watch = func(from, to diameter.Host, m diameter.Message) bool {
		id, number, credit := m.SessionID(), m.AVPs().Uint32Or(avp.CCRequestNumber, 0), m.AVPs().Find(avp.MSCC)
		if to == "ocs.sim" {
			if l.imsi[id], _ = tgpp.ReadSubscriber(m.AVPs()); l.reported[id] == nil {
				l.reported[id] = map[uint32]mobile.Octets{}
			}
			_, l.reported[id][number] = tgpp.ReadUsed(credit.Find(avp.UsedServiceUnit))
		}
		if allowed, granted := credit.Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets); from == "ocs.sim" && granted {
			for earlier := range number + 1 {
				allowed += l.reported[id][earlier]
			}
			l.allowed[id] = max(l.allowed[id], allowed)
		}
		return true
	}
	return l
}

func (l *ledger) granted(imsi mobile.IMSI) (octets mobile.Octets) {
	for id, allowed := range l.allowed {
		if l.imsi[id] == imsi {
			octets += allowed
		}
	}
	return octets
}

// live has subscribers attach, send and detach, and then checks the books. It returns the octets that were delivered.
func live(t *testing.T, w *world, name string, rounds int, hostDied func() bool) (all mobile.Octets) {
	books, current := watchOCS(w), map[mobile.IMSI]*handset{}
	for range rounds {
		imsi := subscribers[w.Random.IntN(len(subscribers))]
		switch h := current[imsi]; {
		case h != nil && h.waiting != nil:
		case h == nil || len(h.bearers) == 0 || w.Chance(0.03):
			current[imsi] = w.attach(imsi)
		case w.Chance(0.05):
			w.detach(h)
			delete(current, imsi)
		default:
			for range w.Random.IntN(12) {
				w.send(h, w.Chance(0.5), 80, 28+w.Random.IntN(1400))
			}
		}
		if delivered := w.delivered(imsi); delivered > books.granted(imsi) && !hostDied() {
			t.Fatalf("%s: %s had %d octets on grants of %d", name, imsi, delivered, books.granted(imsi))
		}
		w.pass(time.Duration(1+w.Random.IntN(60)) * time.Millisecond << (5 * w.Random.IntN(2)))
	}
	w.calm()
	for _, teid := range slices.Sorted(maps.Keys(w.handsets)) {
		w.detach(w.handsets[teid])
	}
	w.calm()
	for _, imsi := range subscribers {
		delivered, billed := w.delivered(imsi), w.ocs.Used(imsi, 1)
		if all += delivered; billed > delivered || billed < delivered && !hostDied() {
			t.Fatalf("%s: %s had %d octets and was billed %d", name, imsi, delivered, billed)
		}
	}
	if left := w.leftovers(); left != "" {
		t.Fatalf("%s: left behind: %s", name, left)
	}
	return all
}

func never() bool { return false }

func TestNothingIsLostInBadWeather(t *testing.T) {
	k := newKernel(t)
	var delivered mobile.Octets
	for seed := range *seeds {
		w := newWorld(k, seed, config.Standard, mobile.Octets(50_000<<(seed%5)))
		w.Faults = simnet.Faults{Loss: 0.05, Repetition: 0.1, Delay: 0.05}
		hostDied := false
		for name, h := range w.hosts {
			h.CrashAt = func(int) bool {
				crashes := w.Chance(0.01)
				if crashes && name == "pgw" && seed%3 == 0 {
					hostDied = true
					k.wipe()
				}
				return crashes
			}
		}
		delivered += live(t, w, fmt.Sprint("seed ", seed), 200, func() bool { return hostDied })
	}
	if delivered < mobile.Octets(*seeds)*50_000 {
		t.Errorf("only %d octets were delivered, which proves little", delivered)
	}
}

func TestNothingIsLostWhereverTheCrashFalls(t *testing.T) {
	k := newKernel(t)
	for _, role := range []string{"pgw", "proxy", "ocs", "pcrf"} {
		for step, crashed := 1, true; crashed; step++ {
			w := newWorld(k, 1, config.Standard, 1e6)
			crashed = false
			w.hosts[role].CrashAt = func(at int) bool {
				crashed = crashed || at == step
				return at == step
			}
			if live(t, w, fmt.Sprint(role, " crashing at step ", step), 40, never) == 0 || !crashed && step < 5 {
				t.Fatalf("nothing happened with %s at step %d", role, step)
			}
		}
	}
}

func TestOverloadShedsAttachesAndNoReport(t *testing.T) {
	w := newWorld(newKernel(t), 0, config.Standard, 1e6)
	h := w.attach(subscribers[0])
	w.pass(time.Second)
	w.Watch = func(_, to diameter.Host, _ diameter.Message) bool { return to != "pcrf.sim" }
	var waiting []*handset
	w.gateway.LeaveRoomToOpen(subscribers[0], 2)
	for n := 0; len(waiting) < 3; n++ {
		if imsi := mobile.IMSI(fmt.Sprintf("00101%010d", 100+n)); shard.Of(imsi) == shard.Of(subscribers[0]) {
			waiting = append(waiting, w.attach(imsi))
			w.Run(10 * time.Millisecond)
		}
	}
	for range 17 {
		w.send(h, true, 80, 1000)
	}
	w.Run(100 * time.Millisecond)
	if got := fmt.Sprint(waiting[0].cause, waiting[1].cause, waiting[2].cause, w.ocs.Used(h.imsi, 1)); got != "0 0 73 16000" {
		t.Errorf("three causes and the bill: %s", got)
	}
}
