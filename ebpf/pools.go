package ebpf

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/vishvananda/netlink"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// pools is where the addresses lead. Pools are only ever added to it.
type pools struct{ slots, prefixes []Pool }

// MakeRoom maps the pages that pools need, and any others that are pinned: they may still hold counters.
func (p *Plane) MakeRoom(slots, prefixes []Pool) error {
	if err := p.checkForwarding(len(prefixes) > 0); err != nil {
		return err
	}
	var numbers, descriptors []uint32
	var failure error
	for number := range uint32(len(p.pages)) {
		name := "page_" + strconv.Itoa(int(number))
		needed := slices.ContainsFunc(slots, func(pool Pool) bool {
			return number >= uint32(pool.Base)/pageSize && number*pageSize < uint32(pool.Base)+pool.Slots
		})
		if _, err := os.Stat(p.pin(name)); p.pages[number].Load() != nil || !needed && (p.config.PinDir == "" || err != nil) {
			continue
		}
		array, sessions, err := newArray[page](p, name)
		if err != nil {
			failure = fmt.Errorf("cannot make room for sessions (lower gateway.max_sessions if memory is short): %w", err)
			break
		}
		if p.pages[number].Store(sessions); array != nil {
			numbers, descriptors = append(numbers, number), append(descriptors, uint32(array.FD()))
		}
	}
	if len(numbers) == 0 {
		return failure
	}
	// One call, because the kernel waits out an RCU grace period after each.
	_, err := p.objects.Pages.BatchUpdate(numbers, descriptors, nil)
	return cmp.Or(failure, err)
}

// SetPools has addresses lead to slots for which there is room, and routes them to the slow path once that is attached.
func (p *Plane) SetPools(slots, prefixes []Pool) error {
	s := p.settings
	for i, pool := range slots {
		entry := xdp.XAddressPool{First: uint32(packet.Number(pool.Network.Addr())), Size: uint32(packet.Count(pool.Network)), Slots: pool.Slots, Base: uint32(pool.Base)}
		if pool.Network == Addressless {
			entry.Size = 0
		}
		s.Pools[i] = entry
	}
	for i, pool := range prefixes {
		s.PrefixPools[i] = xdp.XPrefixPool{First: packet.Number(pool.Network.Addr()), Size: packet.Count(pool.Network), Used: pool.Slots, Base: uint32(pool.Base)}
	}
	atomic.StoreUint32(&s.PrefixPoolCount, uint32(len(prefixes)))
	atomic.StoreUint32(&s.PoolCount, uint32(len(slots)))
	if p.pools.Store(&pools{slots, prefixes}); p.slow.device == nil {
		return nil
	}
	return p.routePools()
}

func (p *Plane) routePools() (err error) {
	for _, pool := range slices.Concat(p.pools.Load().slots, p.pools.Load().prefixes) {
		if network := pool.Network; err == nil && network != Addressless {
			destination := &net.IPNet{IP: network.Addr().AsSlice(), Mask: net.CIDRMask(network.Bits(), network.Addr().BitLen())}
			err = p.slow.routes.host.RouteReplace(&netlink.Route{LinkIndex: int(p.settings.SlowPath), Dst: destination})
		}
	}
	return err
}

// checkForwarding is needed because the kernel answers route look-ups only for an interface that forwards.
func (p *Plane) checkForwarding(ipv6 bool) error {
	if p.inMemory {
		return nil
	}
	for _, name := range [...]string{p.config.Access, p.config.SGi} {
		if err := CheckForwarding(name, ipv6 || p.config.Address6.IsValid()); err != nil {
			return err
		}
	}
	return nil
}

// CheckForwarding says whether an interface forwards IPv4, and if asked IPv6.
func CheckForwarding(name string, ipv6 bool) error {
	if on, err := os.ReadFile("/proc/sys/net/ipv4/conf/" + name + "/forwarding"); err == nil && string(on) == "0\n" {
		return fmt.Errorf("IPv4 forwarding is off on %s: run sysctl -w net.ipv4.ip_forward=1", name)
	}
	if on, err := os.ReadFile("/proc/sys/net/ipv6/conf/" + name + "/forwarding"); err == nil && string(on) == "0\n" && ipv6 {
		return fmt.Errorf("IPv6 forwarding is off on %s: run sysctl -w net.ipv6.conf.all.forwarding=1", name)
	}
	return nil
}
