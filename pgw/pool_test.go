package pgw

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

func TestAPoolGivesEachAddressOnceAndInTurn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newPool(ebpf.Pool{Network: netip.MustParsePrefix("10.0.1.0/24"), Base: 1000, Slots: 256})
		var taken []netip.Addr
		for range rapid.IntRange(0, 700).Draw(t, "steps") {
			if len(taken) > 0 && rapid.IntRange(0, 3).Draw(t, "release") == 3 {
				i := rapid.IntRange(0, len(taken)-1).Draw(t, "which")
				lease{p, taken[i]}.release(1)
				taken = slices.Delete(taken, i, i+1)
				continue
			}
			address, found := p.take(1)
			slot := p.slotOf(address)
			if found != (len(taken) < 254) || found && (slices.Contains(taken, address) || address != netip.AddrFrom4([4]byte{10, 0, 1, byte(slot - 1000)}) || slot == 1000 || slot >= 1255) {
				t.Fatalf("took %v in slot %d with %d taken", address, slot, len(taken))
			} else if found {
				taken = append(taken, address)
			}
		}
	})
}

func TestPoolsKeepTheirSlotsWhenOthersChange(t *testing.T) {
	var layout []ebpf.Pool
	for _, step := range [][2]string{{"10.0.0.0/24 10.1.0.0/16", "[0 256]"}, {"10.2.0.0/23 10.1.0.0/16 10.3.0.0/25", "[65792 256 0]"}} {
		apn := config.APN{}
		for _, network := range strings.Fields(step[0]) {
			apn.Pools = append(apn.Pools, netip.MustParsePrefix(network))
		}
		laid, err := layOutPools(&config.Gateway{APNs: []config.APN{apn}, MaxSessions: 1e6}, layout)
		var bases []ebpf.Slot
		for _, p := range laid.pools[""] {
			bases = append(bases, p.Base)
		}
		if layout = laid.slots; err != nil || fmt.Sprint(bases) != step[1] {
			t.Fatalf("%s: bases %v, want %s (%v)", step[0], bases, step[1], err)
		}
	}
}

func TestTemplatePrecedencesAreDistinctAndKeepTheRulesOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var filters []filter
		for i, rank := range rapid.SliceOfN(rapid.Uint32Range(1000, 5000), 1, 105).Draw(t, "ranks") {
			precedence := precedenceAmong(filters, rank)
			for _, other := range filters {
				// The gaps are wide enough for the first few in any order.
				if other.Packet.Precedence == precedence || i < 3 && (other.Rank <= rank) != (other.Packet.Precedence < precedence) {
					t.Fatalf("rank %d got %d beside %+v", rank, precedence, other)
				}
			}
			filters = append(filters, filter{gtp.PacketFilter{Precedence: precedence}, rank})
		}
	})
}

func TestOverloadShedsAttachesAndNoReport(t *testing.T) {
	w := newWorld(newKernel(t), 0, config.Standard, 1e6)
	h := w.attach(subscribers[0])
	w.pass(time.Second)
	w.Watch = func(_, to diameter.Host, _ diameter.Message) bool { return to != "pcrf.sim" }
	var waiting []*handset
	w.gateway.machines.Do(shard.Of(subscribers[0]), func(m *machine, _ *shard.Step) { m.opening = maxOpening - 2 })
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
