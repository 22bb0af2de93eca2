// Package routes answers, from the host's routing and neighbour tables, whether a packet can leave and how big it may
// be. The slow path asks before it debits, so that a packet that the host would drop is not charged.
//
// Uplink may leave only by SGi and downlink only by the access interface, whatever other routes the host has. An
// answer is at most half a second old. Start at Cache.Lookup, which must agree with c/route.h.
package routes

import (
	"cmp"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
)

const (
	cacheLife  = 500 * time.Millisecond
	maxEntries = 1 << 14
)

// Netlink is the part of *netlink.Handle that a Cache uses.
type Netlink interface {
	RouteGet(destination net.IP) ([]netlink.Route, error)
	LinkByIndex(index int) (netlink.Link, error)
	NeighList(linkIndex, family int) ([]netlink.Neigh, error)
	NeighSet(neighbour *netlink.Neigh) error
}

// Route is how packets to one destination leave. The rest means nothing unless the outcome is bindings.Forwarded.
type Route struct {
	Outcome bindings.Outcome
	NextHop Neighbour // zero on a link without addresses
	MTU     int
}

// Cache is what the host's tables said a moment ago.
type Cache struct {
	host        Netlink
	access, sgi int // the interfaces' indexes

	mu        sync.Mutex              // guards the rest, and is held while the host is asked
	since     time.Time               // when everything was last forgotten
	routes    [2]map[netip.Addr]Route // by direction
	resolved  map[Neighbour]bool      // nil if the host's table has to be read again
	solicited map[Neighbour]bool      // those that the host has been asked to resolve
}

// NewCache returns an empty cache for the interfaces with these indexes.
func NewCache(host Netlink, access, sgi int) *Cache {
	return &Cache{host: host, access: access, sgi: sgi}
}

// Invalidate forgets the routes and the neighbours, because the host has changed something.
func (c *Cache) Invalidate() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forgetAnswers()
}

func (c *Cache) forgetAnswers() {
	c.routes = [2]map[netip.Addr]Route{{}, {}}
	c.resolved = nil
}

// expire forgets everything if the cache is old or full.
func (c *Cache) expire() {
	entries := len(c.routes[bindings.Uplink]) + len(c.routes[bindings.Downlink]) + len(c.solicited)
	if time.Since(c.since) > cacheLife || entries > maxEntries {
		c.since = time.Now()
		c.solicited = map[Neighbour]bool{}
		c.forgetAnswers()
	}
}

// Lookup returns the route of an uplink packet's destination, or of the peer of a downlink packet's tunnel.
func (c *Cache) Lookup(destination netip.Addr, direction bindings.Direction) Route {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.expire()

	route, cached := c.routes[direction][destination]
	if !cached {
		route = c.askHost(destination, direction)
		c.routes[direction][destination] = route
	}
	return route
}

func (c *Cache) askHost(destination netip.Addr, direction bindings.Direction) Route {
	found, err := c.host.RouteGet(destination.AsSlice())
	if err != nil || len(found) == 0 {
		return Route{Outcome: bindings.NoRoute}
	}
	best := &found[0]

	switch {
	case best.Type != unix.RTN_UNICAST: // such as one of the host's own addresses
		return Route{Outcome: bindings.ForbiddenDestination}
	case direction == bindings.Uplink && best.LinkIndex != c.sgi:
		return Route{Outcome: bindings.ForbiddenDestination}
	case direction == bindings.Downlink && best.LinkIndex != c.access:
		return Route{Outcome: bindings.NoRoute}
	}

	router, _ := netip.AddrFromSlice(best.Gw)
	route := Route{
		Outcome: bindings.Forwarded,
		NextHop: Neighbour{Interface: best.LinkIndex, Address: cmp.Or(router.Unmap(), destination)},
		MTU:     best.MTU,
	}
	link, err := c.host.LinkByIndex(best.LinkIndex)
	if err != nil {
		return route
	}
	route.MTU = cmp.Or(route.MTU, link.Attrs().MTU)
	if link.Attrs().RawFlags&unix.IFF_NOARP != 0 {
		route.NextHop = Neighbour{}
	}
	return route
}
