package doctor

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

func (r *Report) examineHost(g *config.Gateway, running bool) {
	userspace := g.Dataplane == "userspace"
	if running {
		r.judge("privileges", true, Good, "the running process has them", "")
	} else {
		r.try("privileges", ebpf.CheckPrivileges(userspace), "this user has them")
	}
	_, err := os.Stat("/dev/net/tun")
	r.judge("kernel", err == nil, Failure, map[bool]string{true: "it has", false: "it lacks"}[err == nil]+" /dev/net/tun, for the slow path", "run modprobe tun")
	if userspace {
		return
	}
	var name unix.Utsname
	var major, minor int
	_ = unix.Uname(&name) // fails only for a bad pointer
	release := unix.ByteSliceToString(name.Release[:])
	_, _ = fmt.Sscanf(release, "%d.%d", &major, &minor)
	r.judge("kernel", major > 6 || major == 6 && minor >= 1, Failure, "it is Linux "+release, "install Linux 6.1 or later, or set gateway.dataplane: userspace")
	if jit, err := os.ReadFile("/proc/sys/net/core/bpf_jit_enable"); err == nil {
		compiles := string(jit) != "0\n"
		r.judge("kernel", compiles, Warning, map[bool]string{true: "it compiles BPF", false: "it only interprets BPF"}[compiles], "run sysctl -w net.core.bpf_jit_enable=1")
	}
	r.try("kernel", ebpf.CheckPinDir(g.PinDir), "pin_dir is on a BPF file system")
}

// nativeDrivers are the common ones that can redirect frames in XDP.
var nativeDrivers = []string{"bnxt_en", "ena", "gve", "hv_netvsc", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "mvneta", "mvpp2", "sfc", "veth", "virtio_net"}

func driverOf(name string) string {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "unknown"
	}
	defer unix.Close(socket)
	info, err := unix.IoctlGetEthtoolDrvinfo(socket, name)
	if err != nil {
		return "unknown"
	}
	return unix.ByteSliceToString(info.Driver[:])
}

func (r *Report) examineDriver(link netlink.Link) {
	const inDriver = 1
	if trunk, err := netlink.LinkByIndex(link.Attrs().ParentIndex); err == nil && link.Type() == "vlan" {
		link = trunk
	}
	name, xdp := link.Attrs().Name, link.Attrs().Xdp
	driver := driverOf(name)
	native, how := slices.Contains(nativeDrivers, driver), map[bool]string{true: "has", false: "is not known to have"}
	finding := fmt.Sprintf("%s has the driver %s, which %s native XDP", name, driver, how[native])
	if xdp != nil && xdp.Attached {
		native = xdp.AttachMode == inDriver
		finding = fmt.Sprintf("%s, with the driver %s, runs XDP in %s mode", name, driver, map[bool]string{true: "native", false: "generic"}[native])
	}
	r.judge("driver", native, Warning, finding, "for speed use one that has, such as ice, i40e or mlx5_core, with LRO off and an MTU under 3000")
}

func (r *Report) examineNetwork(c *config.Config) {
	g := c.Gateway
	var links []netlink.Link
	for _, name := range []string{g.Access.Interface, g.SGi.Interface} {
		link, err := netlink.LinkByName(name)
		if err != nil {
			r.judge("interfaces", false, Failure, "there is no interface "+name, "create it, or correct the configuration")
			return
		}
		up := link.Attrs().Flags&net.FlagRunning != 0 || link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
		r.judge("interfaces", up, Failure, name+map[bool]string{true: " is up", false: " is down"}[up], "run ip link set "+name+" up, and check its cable")
		if links = append(links, link); g.Dataplane != "userspace" {
			r.examineDriver(link)
		}
	}
	access, sgi := links[0].Attrs(), links[1].Attrs()
	needed := min(sgi.MTU, 1500) + gtp.Overhead(g.Access.Own(netip.IPv6Unspecified()))
	r.judge("MTU", access.MTU >= needed, Warning, fmt.Sprintf("%s has %d, and a tunnelled packet of full size takes %d", access.Name, access.MTU, needed),
		fmt.Sprintf("run ip link set %s mtu %d, and raise it on the way to the S-GW too; else handsets are told a smaller MTU", access.Name, needed))
	r.examineRoutes(c, links[0], links[1])
}

func (r *Report) examineRoutes(c *config.Config, access, sgi netlink.Link) {
	g := c.Gateway
	ipv6 := slices.ContainsFunc(g.Pools(), func(pool netip.Prefix) bool { return pool.Addr().Is6() })
	r.try("routes", cmp.Or(ebpf.CheckForwarding(g.Access.Interface, ipv6), ebpf.CheckForwarding(g.SGi.Interface, ipv6)), "forwarding is on")
	own, _ := netlink.AddrList(nil, netlink.FAMILY_ALL)
	has := slices.ContainsFunc(own, func(a netlink.Addr) bool { return a.IP.Equal(g.Access.Address.AsSlice()) })
	r.judge("routes", has || c.Store != nil, Failure, fmt.Sprint("S-GWs reach the gateway at ", g.Access.Address),
		fmt.Sprintf("this host lacks that address: run ip address add %s dev %s", g.Access.Address, access.Attrs().Name))
	for _, family := range []struct {
		name   string
		number int
		used   bool
	}{{"IPv4", netlink.FAMILY_V4, true}, {"IPv6", netlink.FAMILY_V6, ipv6}} {
		routes, _ := netlink.RouteList(sgi, family.number)
		if beyond := slices.ContainsFunc(routes, func(route netlink.Route) bool { return route.Gw != nil }); family.used {
			r.judge("routes", beyond, Warning, fmt.Sprintf("%s has %s %s route through a router", g.SGi.Interface, map[bool]string{true: "an", false: "no"}[beyond], family.name),
				"add one, such as ip route add default via ROUTER dev "+g.SGi.Interface+": uplink traffic that would leave by another interface is dropped")
		}
	}
}
