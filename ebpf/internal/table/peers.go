package table

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The far end of a tunnel is one 64-bit word, so that one store moves it: an address above a TEID, each in network
// order. An IPv6 address is replaced by its number in Common.IPv6Peers. That reads as an IPv4 address whose first
// octet is zero, which no peer has.

// peerNumbers numbers IPv6 peers from 1. A number keeps its address for as long as the maps exist.
type peerNumbers struct {
	mu        sync.Mutex // also guards the entries of Common.IPv6Peers that have no number yet
	byAddress map[netip.Addr]uint32
}

func (t *Table) ipv6Peer(number uint32) netip.Addr {
	return t.common.IPv6Peers[number%uint32(len(t.common.IPv6Peers))].Addr()
}

// AddPeer returns the 32 bits that stand for a peer's address, numbering it if need be, or zero if there is no room.
func (t *Table) AddPeer(address netip.Addr) uint32 {
	if !address.Is6() {
		return bindings.FirstWord(address)
	}
	t.peers.mu.Lock()
	defer t.peers.mu.Unlock()

	// An earlier process's peers are learnt on the way to the first unused number.
	numbers := t.peers.byAddress
	for next := uint32(len(numbers)) + 1; numbers[address] == 0 && int(next) < len(t.common.IPv6Peers); next++ {
		if t.ipv6Peer(next).IsUnspecified() {
			t.common.IPv6Peers[next] = bindings.AddressOf(address)
		}
		numbers[t.ipv6Peer(next)] = next
	}
	return bits.ReverseBytes32(numbers[address])
}

// SetPeer sets or, for a tunnel with no address, removes a bearer's far end.
func (t *Table) SetPeer(bearer *bindings.Bearer, peer mobile.Tunnel) {
	var word uint64
	if peer.Address.IsValid() {
		word = uint64(t.AddPeer(peer.Address))<<32 | uint64(bits.ReverseBytes32(uint32(peer.TEID)))
	}
	atomic.StoreUint64(&bearer.Peer, word)
}

// Peer returns a bearer's far end, or zero.
func (t *Table) Peer(bearer *bindings.Bearer) mobile.Tunnel {
	word := bits.ReverseBytes64(atomic.LoadUint64(&bearer.Peer))
	address := uint32(word)
	teid := mobile.TEID(word >> 32)
	if address == 0 {
		return mobile.Tunnel{}
	}
	if address>>24 == 0 {
		return mobile.Tunnel{Address: t.ipv6Peer(address), TEID: teid}
	}

	var octets [4]byte
	binary.BigEndian.PutUint32(octets[:], address)
	return mobile.Tunnel{Address: netip.AddrFrom4(octets), TEID: teid}
}
