package ebpf

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/routes"
)

// hostInterface is the access or the SGi interface, as it was when the plane was opened.
type hostInterface struct {
	name      string
	index     int
	port      int // where XDP is attached: the same index, or for a VLAN its trunk's
	vlan      int // zero if it is not one
	mtu       int
	addresses []netip.Addr // the global ones
}

// openHost finds the interfaces, and opens netlink in the calling thread's network namespace.
func (p *Plane) openHost() error {
	var err error
	p.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	p.onClose(func() error {
		p.netlink.Close()
		return nil
	})

	p.access, err = findInterface(p.config.Access)
	if err != nil {
		return err
	}
	p.sgi, err = findInterface(p.config.SGi)
	if err != nil {
		return err
	}
	p.routes = routes.NewCache(p.netlink, p.access.index, p.sgi.index)
	return nil
}

func findInterface(name string) (hostInterface, error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return hostInterface{}, fmt.Errorf("there is no interface %q: create it, or correct the configuration", name)
	}
	found := hostInterface{name: device.Name, index: device.Index, port: device.Index, mtu: device.MTU}

	link, _ := netlink.LinkByName(name)
	if vlan, ok := link.(*netlink.Vlan); ok {
		found.port = vlan.ParentIndex
		found.vlan = vlan.VlanId
	}

	addresses, _ := device.Addrs()
	for _, address := range addresses {
		prefix, err := netip.ParsePrefix(address.String())
		if err == nil && prefix.Addr().IsGlobalUnicast() {
			found.addresses = append(found.addresses, prefix.Addr())
		}
	}
	return found, nil
}

// openTUN makes the device through which the slow path meets the host, and routes the pools to it.
func (p *Plane) openTUN() error {
	const queueLength = 4096
	tun := &netlink.Tuntap{
		LinkAttrs:  netlink.LinkAttrs{Name: "tollgate%d"},
		Mode:       netlink.TUNTAP_MODE_TUN,
		Flags:      netlink.TUNTAP_NO_PI,
		NonPersist: true,
		Queues:     1,
	}
	if err := netlink.LinkAdd(tun); err != nil {
		return fmt.Errorf("cannot make a TUN device, which needs /dev/net/tun: %w", err)
	}
	p.tun = tun.Fds[0]
	p.onClose(p.tun.Close)
	atomic.StoreUint32(&p.table.Settings.SlowPath, uint32(tun.Index))

	// What is too big is for the slow path to judge, so the device takes anything.
	if err := netlink.LinkSetMTU(tun, math.MaxUint16); err != nil {
		return err
	}
	if err := netlink.LinkSetTxQLen(tun, queueLength); err != nil {
		return err
	}
	if err := netlink.LinkSetUp(tun); err != nil {
		return err
	}
	if err := p.routePools(); err != nil {
		return err
	}
	// Forwarding may be on for the two interfaces alone.
	_ = os.WriteFile(forwardingSysctl("ipv4", tun.Name), []byte("1"), 0)
	return nil
}

// routePools has the host route the UEs' networks to the TUN device.
func (p *Plane) routePools() error {
	for _, network := range p.table.Networks() {
		address := network.Addr()
		route := &netlink.Route{
			LinkIndex: int(p.table.Settings.SlowPath),
			Dst:       &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(network.Bits(), address.BitLen())},
		}
		if err := p.netlink.RouteReplace(route); err != nil {
			return err
		}
	}
	return nil
}

// toHost has the host route a packet of the slow path's.
func (p *Plane) toHost(ip []byte) {
	if p.tun != nil {
		_, _ = p.tun.Write(ip)
	} else if p.handlers.Forward != nil {
		p.handlers.Forward(ip)
	}
}

func (p *Plane) subscribeToRoutes() error {
	changes, err := routes.Subscribe()
	if err != nil {
		return err
	}
	p.routeChanges = changes
	p.onClose(changes.Close)
	return nil
}

// invalidateRoutes outdates what the program and the slow path have cached.
func (p *Plane) invalidateRoutes() {
	atomic.StoreUint64(&p.table.Settings.RoutesChanged, uint64(kernelNow())+1)
	p.routes.Invalidate()
}
