package ebpf

import (
	"cmp"
	"context"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The slow path's twin of route.h.

const (
	wayLife = 500 * time.Millisecond
	maxWays = 1 << 14
)

// way is how packets to one destination leave.
type way struct {
	outcome   outcome
	neighbour awaited
	mtu       int
}

// routeCache is what the host's tables said a moment ago.
type routeCache struct {
	host *netlink.Handle

	mu         sync.Mutex
	since      time.Time
	ways       [2]map[netip.Addr]way
	neighbours map[awaited]bool // nil if they have to be read again
	asked      map[awaited]bool
}

// freshen must be called with the lock held.
func (r *routeCache) freshen() {
	if time.Since(r.since) > wayLife || len(r.ways[0])+len(r.ways[1])+len(r.asked) > maxWays {
		r.since, r.ways, r.neighbours, r.asked = time.Now(), [2]map[netip.Addr]way{{}, {}}, nil, map[awaited]bool{}
	}
}

func (p *Plane) routable(address netip.Addr) bool {
	if address.Is4() {
		first := address.As4()[0]
		return first != 0 && first != 127 && first < 224 && address != p.config.Address
	}
	return address.IsGlobalUnicast() && packet.Number(address) != 0
}

func (p *Plane) wayTo(destination netip.Addr, direction int) way {
	if !p.routable(destination) {
		return way{outcome: xdp.XOutcomeFORBIDDEN_DESTINATION}
	}
	if p.inMemory {
		return way{mtu: p.interfaces[1-direction].MTU}
	}
	r, out := &p.slow.routes, p.interfaces[1-direction]
	r.mu.Lock()
	defer r.mu.Unlock()
	r.freshen()
	found, cached := r.ways[direction][destination]
	if cached {
		return found
	}
	switch routes, err := r.host.RouteGet(destination.AsSlice()); {
	case err != nil || len(routes) == 0:
		found.outcome = xdp.XOutcomeNO_ROUTE
	case routes[0].Type != unix.RTN_UNICAST || routes[0].LinkIndex != out.Index && direction == uplink:
		found.outcome = xdp.XOutcomeFORBIDDEN_DESTINATION
	case routes[0].LinkIndex != out.Index:
		found.outcome = xdp.XOutcomeNO_ROUTE
	default:
		router, _ := netip.AddrFromSlice(routes[0].Gw)
		found.neighbour, found.mtu = awaited{number: uint32(out.Index), addresses: [2]netip.Addr{cmp.Or(router.Unmap(), destination)}}, routes[0].MTU
		if link, err := r.host.LinkByIndex(out.Index); err == nil {
			if found.mtu = cmp.Or(found.mtu, link.Attrs().MTU); link.Attrs().RawFlags&unix.IFF_NOARP != 0 {
				found.neighbour = awaited{}
			}
		}
	}
	r.ways[direction][destination] = found
	return found
}

// resolved reports whether the host knows a neighbour's link address, and otherwise has it find out.
func (r *routeCache) resolved(neighbour awaited) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.freshen(); r.neighbours == nil {
		r.neighbours = map[awaited]bool{{}: true}
		all, _ := r.host.NeighList(0, netlink.FAMILY_ALL)
		for _, n := range all {
			address, _ := netip.AddrFromSlice(n.IP)
			r.neighbours[awaited{number: uint32(n.LinkIndex), addresses: [2]netip.Addr{address.Unmap()}}] = n.State&^(netlink.NUD_INCOMPLETE|netlink.NUD_FAILED) != 0
		}
	}
	if !r.neighbours[neighbour] && !r.asked[neighbour] {
		r.asked[neighbour] = true
		// NTF_USE has the host resolve it as if it had a packet of its own to send.
		_ = r.host.NeighSet(&netlink.Neigh{LinkIndex: int(neighbour.number), IP: neighbour.addresses[0].AsSlice(), Flags: unix.NTF_USE})
	}
	return r.neighbours[neighbour]
}

// probeNeighbours has the host check its stale neighbours, until the context ends. The program's
// packets do not count as use, so a router that was replaced in silence would never be noticed.
func (p *Plane) probeNeighbours(ctx context.Context) {
	for ticks := time.Tick(2 * time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		all, _ := p.slow.routes.host.NeighList(0, netlink.FAMILY_ALL)
		for _, n := range all {
			if n.State == netlink.NUD_STALE && (n.LinkIndex == p.interfaces[0].Index || n.LinkIndex == p.interfaces[1].Index) {
				_ = p.slow.routes.host.NeighSet(&netlink.Neigh{LinkIndex: n.LinkIndex, IP: n.IP, Flags: unix.NTF_USE})
			}
		}
	}
}

// openWatch subscribes to the changes of the host's links, routes and neighbours.
func (p *Plane) openWatch() error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	p.slow.watch = os.NewFile(uintptr(fd), "routes")
	p.cleanUp = append(p.cleanUp, p.slow.watch.Close)
	return unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_NEIGH | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE})
}

// routesChanged outdates what both paths have cached.
func (p *Plane) routesChanged([]byte) {
	atomic.StoreUint64(&p.settings.RoutesChanged, uint64(kernelNow())+1)
	r := &p.slow.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ways, r.neighbours = [2]map[netip.Addr]way{{}, {}}, nil
}

// ownAddress returns the source for an ICMP error about a packet to a destination: SGi's address, if it has one of that family.
func (p *Plane) ownAddress(destination netip.Addr) netip.Addr {
	if i := slices.IndexFunc(p.sgiAddresses, func(a netip.Addr) bool { return a.Is6() == destination.Is6() }); i >= 0 {
		return p.sgiAddresses[i]
	}
	return destination
}
