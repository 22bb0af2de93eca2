package table

import (
	"math/bits"
	"net/netip"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Addressless is the network of the pool whose slots are for sessions without an IPv4 address.
var Addressless = netip.MustParsePrefix("0.0.0.0/12")

// noSlot is where an address leads that no session can have.
const noSlot = bindings.MaxSlots

// Pool is a range of UE addresses, of which the first Slots can be used. The nth IPv4 address lives in slot Base+n.
// The slot of the nth IPv6 /64 is in Common.PrefixSlots[Base+n].
type Pool struct {
	Network     netip.Prefix
	Base, Slots uint32
}

// offset returns which of the pool's addresses, or /64s, an address is.
func (p Pool) offset(address netip.Addr) uint64 {
	return packet.Number(address) - packet.Number(p.Network.Addr())
}

// pools is never changed once it is stored.
type pools struct{ ipv4, ipv6 []Pool }

// SetPools has addresses lead to slots, for the program and for Go. It keeps the slices. The pools that were set
// before must come first, as they were: the counts are written last, so a packet never sees half of a new one.
func (t *Table) SetPools(ipv4, ipv6 []Pool) {
	for i, pool := range ipv4 {
		size := uint32(packet.Count(pool.Network))
		if pool.Network == Addressless {
			size = 0
		}
		t.Settings.Pools[i] = bindings.AddressPool{
			First: uint32(packet.Number(pool.Network.Addr())),
			Size:  size,
			Slots: pool.Slots,
			Base:  pool.Base,
		}
	}
	for i, pool := range ipv6 {
		t.Settings.PrefixPools[i] = bindings.PrefixPool{
			First: packet.Number(pool.Network.Addr()),
			Size:  packet.Count(pool.Network),
			Used:  pool.Slots,
			Base:  pool.Base,
		}
	}

	atomic.StoreUint32(&t.Settings.PrefixPoolCount, uint32(len(ipv6)))
	atomic.StoreUint32(&t.Settings.PoolCount, uint32(len(ipv4)))
	t.pools.Store(&pools{ipv4: ipv4, ipv6: ipv6})
}

// Networks returns the networks that UE addresses come from.
func (t *Table) Networks() []netip.Prefix {
	current := t.pools.Load()
	var networks []netip.Prefix
	for _, family := range [...][]Pool{current.ipv4, current.ipv6} {
		for _, pool := range family {
			if pool.Network != Addressless {
				networks = append(networks, pool.Network)
			}
		}
	}
	return networks
}

// InPool reports whether an address is in a pool, whether or not a session has it.
func (t *Table) InPool(address netip.Addr) bool {
	_, inPool := t.slotOf(address)
	return inPool
}

// ByAddress returns the slot that was last claimed for an address, whatever its state is now.
func (t *Table) ByAddress(address netip.Addr) (Entry, bool) {
	slot, _ := t.slotOf(address)
	entry, exists := t.Entry(slot)
	return entry, exists && entry.HasAddress(address)
}

// slotOf returns the only slot whose session could have an address.
func (t *Table) slotOf(address netip.Addr) (slot uint32, inPool bool) {
	for _, pool := range t.pools.Load().ipv4 {
		if pool.Network.Contains(address) && pool.Network != Addressless {
			last := uint64(pool.Slots) - 1
			return pool.Base + uint32(min(pool.offset(address), last)), true
		}
	}
	prefixSlot, inPool := t.prefixSlot(address)
	if prefixSlot == nil {
		return noSlot, inPool
	}
	return atomic.LoadUint32(prefixSlot), true
}

// prefixSlot returns where the slot of an address's /64 is kept, or nil if that /64 cannot be used.
func (t *Table) prefixSlot(address netip.Addr) (slot *uint32, inPool bool) {
	for _, pool := range t.pools.Load().ipv6 {
		if !pool.Network.Contains(address) {
			continue
		}
		n := pool.offset(address)
		if n >= uint64(pool.Slots) {
			return nil, true
		}
		return &t.common.PrefixSlots[uint64(pool.Base)+n], true
	}
	return nil, false
}

// SetPrefix gives a slot an IPv6 /64 of one of the pools. It ignores any other prefix.
func (t *Table) SetPrefix(entry Entry, prefix netip.Prefix) {
	slot, _ := t.prefixSlot(prefix.Addr())
	if slot == nil {
		return
	}
	atomic.StoreUint64(&entry.Session.Prefix, bits.ReverseBytes64(packet.Number(prefix.Addr())))
	atomic.StoreUint32(slot, entry.Slot)
}
