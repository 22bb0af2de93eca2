package pgw

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/packet"
)

// pool hands out addresses, or IPv6 prefixes, in turn, so that one is used again as late as possible.
type pool struct {
	ebpf.Pool
	static   bool // it gives only what is asked for by name
	holdDown time.Duration

	mu      sync.Mutex
	taken   []uint64
	free    int
	next    uint32
	resting []rest // oldest first; they count as taken
}

type rest struct {
	n     uint32
	until mobile.Time
}

// span is the room that a pool keeps in the kernel's table, so that it can grow without moving.
func span(network netip.Prefix) ebpf.Slot {
	return ebpf.Slot(min(packet.Count(network), config.MaxPoolSize))
}

// addresses is all the gateway's pools.
type addresses struct {
	pools           map[mobile.APN][]*pool
	addressless     *pool // slots for the sessions that have only a prefix
	slots, prefixes []ebpf.Pool
}

// layOutPools gives each pool its place. An IPv4 pool that was there before keeps its slots, and so its sessions.
func layOutPools(settings *config.Gateway, before []ebpf.Pool) (a addresses, err error) {
	networks, prefixes := []netip.Prefix{ebpf.Addressless}, ebpf.Slot(0)
	for _, apn := range settings.APNs {
		networks = slices.Concat(networks, apn.Pools, apn.StaticPools)
	}
	a.pools, a.slots = map[mobile.APN][]*pool{}, slices.DeleteFunc(before, func(p ebpf.Pool) bool { return !slices.Contains(networks, p.Network) })
	place := func(network netip.Prefix, slots uint32) *pool {
		if network.Addr().Is6() {
			a.prefixes, prefixes = append(a.prefixes, ebpf.Pool{Network: network, Base: prefixes, Slots: slots}), prefixes+ebpf.Slot(slots)
			return newPool(a.prefixes[len(a.prefixes)-1])
		}
		i := slices.IndexFunc(a.slots, func(p ebpf.Pool) bool { return p.Network == network })
		if i < 0 {
			i, a.slots = len(a.slots), append(a.slots, ebpf.Pool{Network: network, Base: firstGap(a.slots, span(network))})
		}
		if a.slots[i].Slots = slots; a.slots[i].Base+span(network) > ebpf.MaxSlots {
			err = errors.New("there is no room for the pools between those that were there before: add smaller ones instead")
		}
		return newPool(a.slots[i])
	}
	for _, apn := range settings.APNs {
		for i, network := range slices.Concat(apn.Pools, apn.StaticPools) {
			static, slots := i >= len(apn.Pools), uint32(span(network))
			if !static {
				slots = min(slots, settings.MaxSessions+1)
			}
			p := place(network, slots)
			p.static, p.holdDown, a.pools[apn.Name] = static, apn.HoldDown, append(a.pools[apn.Name], p)
		}
	}
	if prefixes > 0 {
		a.addressless = place(ebpf.Addressless, min(uint32(prefixes), settings.MaxIPv6Only)+1)
	} else {
		a.slots = slices.DeleteFunc(a.slots, func(p ebpf.Pool) bool { return p.Network == ebpf.Addressless })
	}
	return a, err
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
	if count := packet.Count(layout.Network); count > 2 && layout.Network.Addr().Is4() { // the network and broadcast addresses
		p.mark(0)
		p.mark(count - 1)
	}
	return p
}

func (p *pool) mark(n uint64) bool {
	if n >= uint64(p.Slots) || p.taken[n/64]>>(n%64)&1 != 0 {
		return false
	}
	p.taken[n/64] |= 1 << (n % 64)
	p.free--
	return true
}

func (p *pool) unmark(n uint32) {
	p.taken[n/64] &^= 1 << (n % 64)
	p.free++
}

func (p *pool) number(address netip.Addr) uint64 {
	return packet.Number(address) - packet.Number(p.Network.Addr())
}

func (p *pool) slotOf(address netip.Addr) ebpf.Slot { return p.Base + ebpf.Slot(p.number(address)) }

// take returns the next address that is free and has rested.
func (p *pool) take(now mobile.Time) (netip.Addr, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ; len(p.resting) > 0 && p.resting[0].until <= now; p.resting = p.resting[1:] {
		p.unmark(p.resting[0].n)
	}
	if p.free == 0 || p.static {
		return netip.Addr{}, false
	}
	for !p.mark(uint64(p.next)) {
		if p.next++; p.next >= p.Slots {
			p.next = 0
		}
		for p.next+64 < p.Slots && p.taken[p.next/64] == math.MaxUint64 {
			p.next = (p.next + 64) &^ 63
		}
	}
	p.next++
	return packet.Nth(p.Network, uint64(p.next-1)), true
}

// claim takes one address, if it is this pool's and free.
func (p *pool) claim(address netip.Addr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.Network.Contains(address) && p.mark(p.number(address))
}

// lease is an address that a session holds. The zero value is none.
type lease struct {
	pool    *pool
	address netip.Addr
}

// release gives the address back. One that was handed out rests first, unless no time is given.
func (l lease) release(now mobile.Time) {
	p := l.pool
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := uint32(p.number(l.address)); p.holdDown == 0 || p.static || now == 0 {
		p.unmark(n)
	} else {
		p.resting = append(p.resting, rest{n, now.Add(p.holdDown)})
	}
}

func (p *pool) available(now mobile.Time) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.free + sort.Search(len(p.resting), func(i int) bool { return p.resting[i].until > now })
}
