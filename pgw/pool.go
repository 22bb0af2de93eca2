package pgw

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/packet"
)

// pool hands out addresses in turn, so that one is used again as late as possible.
type pool struct {
	ebpf.Pool

	mu    sync.Mutex
	taken []uint64
	free  int
	next  uint32
}

// span is the room that a pool keeps in the kernel's table, so that it can grow without moving.
func span(network netip.Prefix) ebpf.Slot {
	return ebpf.Slot(min(1<<(32-network.Bits()), config.MaxPoolSize))
}

// layOutPools gives each pool its slots. One that was there before keeps its place, and so its sessions.
func layOutPools(settings *config.Gateway, before []ebpf.Pool) (map[mobile.APN][]*pool, []ebpf.Pool, error) {
	var networks []netip.Prefix
	for _, apn := range settings.APNs {
		networks = append(networks, apn.Pools...)
	}
	layout := slices.DeleteFunc(before, func(p ebpf.Pool) bool { return !slices.Contains(networks, p.Network) })
	pools := map[mobile.APN][]*pool{}
	for _, apn := range settings.APNs {
		for _, network := range apn.Pools {
			i := slices.IndexFunc(layout, func(p ebpf.Pool) bool { return p.Network == network })
			if i < 0 {
				base := firstGap(layout, span(network))
				if base+span(network) > ebpf.MaxSlots {
					return nil, nil, fmt.Errorf("there is no room for the pool %s between those that were there before: add smaller pools instead", network)
				}
				i, layout = len(layout), append(layout, ebpf.Pool{Network: network, Base: base})
			}
			layout[i].Slots = min(uint32(span(network)), settings.MaxSessions+1)
			pools[apn.Name] = append(pools[apn.Name], newPool(layout[i]))
		}
	}
	return pools, layout, nil
}

func firstGap(layout []ebpf.Pool, size ebpf.Slot) (base ebpf.Slot) {
	for _, p := range slices.SortedFunc(slices.Values(layout), func(a, b ebpf.Pool) int { return cmp.Compare(a.Base, b.Base) }) {
		if base+size > p.Base {
			base = p.Base + span(p.Network)
		}
	}
	return base
}

func newPool(layout ebpf.Pool) *pool {
	p := &pool{Pool: layout, taken: make([]uint64, (layout.Slots+63)/64), free: int(layout.Slots)}
	if hostBits := 32 - layout.Network.Bits(); hostBits > 1 { // the network and broadcast addresses
		p.mark(0)
		p.mark(1<<hostBits - 1)
	}
	return p
}

func (p *pool) mark(n uint32) bool {
	if n >= p.Slots || p.taken[n/64]>>(n%64)&1 != 0 {
		return false
	}
	p.taken[n/64] |= 1 << (n % 64)
	p.free--
	return true
}

func (p *pool) take() (netip.Addr, ebpf.Slot, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.free == 0 {
		return netip.Addr{}, 0, false
	}
	for !p.mark(p.next) {
		if p.next++; p.next >= p.Slots {
			p.next = 0
		}
		for p.next+64 < p.Slots && p.taken[p.next/64] == math.MaxUint64 {
			p.next = (p.next + 64) &^ 63
		}
	}
	n := p.next
	p.next++
	return packet.Address(packet.Number(p.Network.Addr()) + n), p.Base + ebpf.Slot(n), true
}

// retake takes a stored session's address, if it is this pool's and still lives in that slot.
func (p *pool) retake(address netip.Addr, slot ebpf.Slot) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := packet.Number(address) - packet.Number(p.Network.Addr())
	return p.Base+ebpf.Slot(n) == slot && p.mark(n)
}

func (p *pool) release(slot ebpf.Slot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := slot - p.Base
	p.taken[n/64] &^= 1 << (n % 64)
	p.free++
}

func (p *pool) available() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.free
}
