package pgw

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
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
