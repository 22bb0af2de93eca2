package ebpf

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Addressless is the network of the pool whose slots are for sessions without an IPv4 address.
var Addressless = netip.MustParsePrefix("0.0.0.0/12")

// wireOrder returns an address's first word as the program reads it from a packet, or zero for none.
func wireOrder(address netip.Addr) uint32 { return wide(address).Words[3*(1-address.BitLen()/128)] }

// wide returns an address as the program's struct address.
func wide(address netip.Addr) (a xdp.XAddress) {
	octets := address.As16()
	for i := range a.Words {
		a.Words[i] = binary.LittleEndian.Uint32(octets[4*i:])
	}
	return a
}

// restOf returns what a filter's traits have no room for.
func restOf(address netip.Addr) (middle uint32, low uint64) {
	octets := address.As16()
	return binary.BigEndian.Uint32(octets[4:]), binary.BigEndian.Uint64(octets[8:])
}

// slotOf reports whether an address is in a pool, and in which slot its session would be.
func (p *Plane) slotOf(address netip.Addr) (Slot, bool) {
	for _, pool := range p.pools.Load().slots {
		if n := packet.Number(address) - packet.Number(pool.Network.Addr()); pool.Network.Contains(address) && pool.Network != Addressless {
			return pool.Base + Slot(min(n, uint64(pool.Slots)-1)), true
		}
	}
	if entry, pooled := p.prefixEntry(address); entry != nil {
		return Slot(atomic.LoadUint32(entry)), true
	} else if pooled {
		return MaxSlots, true
	}
	return MaxSlots, false
}

func (p *Plane) prefixEntry(address netip.Addr) (entry *uint32, pooled bool) {
	for _, pool := range p.pools.Load().prefixes {
		if n := packet.Number(address) - packet.Number(pool.Network.Addr()); pool.Network.Contains(address) && n < uint64(pool.Slots) {
			return &p.common.PrefixSlots[uint64(pool.Base)+n], true
		} else if pool.Network.Contains(address) {
			return nil, true
		}
	}
	return nil, false
}

// SetPrefix gives the session an IPv6 /64 of one of the pools. Any other prefix is none.
func (s Session) SetPrefix(prefix netip.Prefix) {
	if entry, _ := s.plane.prefixEntry(prefix.Addr()); entry != nil && s.attached {
		atomic.StoreUint64(&s.raw.Prefix, bits.ReverseBytes64(packet.Number(prefix.Addr())))
		atomic.StoreUint32(entry, uint32(s.slot))
	}
}

func (s Session) prefix() netip.Prefix {
	upper := atomic.LoadUint64(&s.raw.Prefix)
	if upper == 0 {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte(binary.LittleEndian.AppendUint64(make([]byte, 0, 16), upper)[:16])), 64)
}

func (s Session) has(address netip.Addr) bool {
	return s.prefix().Contains(address) || address.Is4() && !address.IsUnspecified() && wireOrder(address) == atomic.LoadUint32(&s.raw.Address)
}

// peerTable numbers the IPv6 ends of tunnels, so that a tunnel still fits one word. A number stays while the maps do.
type peerTable struct {
	mu      sync.Mutex
	numbers map[netip.Addr]uint32
}

func (p *Plane) ipv6Peer(number uint32) netip.Addr {
	return netip.AddrFrom16(*(*[16]byte)(unsafe.Pointer(&p.common.IPv6Peers[number%uint32(len(p.common.IPv6Peers))])))
}

// peerNumber returns the word that stands for a tunnel's address, or zero if there is no room for it.
func (p *Plane) peerNumber(address netip.Addr) uint32 {
	if !address.Is6() {
		return wireOrder(address)
	}
	t := &p.peers
	t.mu.Lock()
	defer t.mu.Unlock()
	for next := uint32(len(t.numbers)) + 1; t.numbers[address] == 0 && int(next) < len(p.common.IPv6Peers); next++ {
		if p.ipv6Peer(next).IsUnspecified() { // else it is an earlier process's
			p.common.IPv6Peers[next] = wide(address)
		}
		t.numbers[p.ipv6Peer(next)] = next
	}
	return bits.ReverseBytes32(t.numbers[address])
}

// Reaches reports whether a tunnel can end at an address.
func (p *Plane) Reaches(address netip.Addr) bool {
	return (address.Is4() && p.config.Address.IsValid() || address.Is6() && !address.IsUnspecified() && p.config.Address6.IsValid()) && p.peerNumber(address) != 0
}

// Peer returns a bearer's far end, or zero.
func (s Session) Peer(number int) mobile.Tunnel {
	word := bits.ReverseBytes64(atomic.LoadUint64(&s.bearer(number).Peer))
	switch address, teid := uint32(word), mobile.TEID(word>>32); {
	case address == 0:
		return mobile.Tunnel{}
	case address>>24 == 0:
		return mobile.Tunnel{Address: s.plane.ipv6Peer(address), TEID: teid}
	default:
		return mobile.Tunnel{Address: netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, address))), TEID: teid}
	}
}
