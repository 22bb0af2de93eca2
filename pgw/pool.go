package pgw

import (
	"math"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// pool hands out addresses, or IPv6 prefixes, in turn, so that one is used again as late as possible.
type pool struct {
	ebpf.Pool

	mu       sync.Mutex
	static   bool // it gives only what is asked for by name
	retired  bool // it gives nothing
	holdDown time.Duration
	taken    []uint64
	free     int
	next     uint32
	resting  []rest // oldest first; they count as taken
}

type rest struct {
	n     uint32
	until mobile.Time
}

// adjust takes the pool's part in its APN.
func (p *pool) adjust(apn *config.APN) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.static, p.retired, p.holdDown = !slices.Contains(apn.Pools, p.Network), slices.Contains(apn.RetiredPools, p.Network), apn.HoldDown
}

// isExhausted reports whether the pool gives addresses in turn, and has none to give.
func (p *pool) isExhausted(now mobile.Time) bool {
	p.mu.Lock()
	dynamic := !p.static
	p.mu.Unlock()
	return dynamic && p.available(now) == 0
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
	return !p.retired && p.Network.Contains(address) && p.mark(p.number(address))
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
