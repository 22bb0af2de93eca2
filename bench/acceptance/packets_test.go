//go:build !noroot

package acceptance

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestFragmentsAndPacketsTooBig(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		b.policy(install(rule("all", 1, 0), rule("video", 2, videoPort)))
		s := b.start().attachAt(b.SGW, alice, asking(flow.IPv4|flow.IPv6))
		// The sender fragments these: 3000 octets become three packets, each with its headers.
		own6 := s.Source(lab.InternetAddress6)
		must(0, cmp.Or(b.Web.Send(videoPort, s.Address, 3000), b.Web.Send(videoPort, own6, 3000)))
		const down = 3000 + 2*20 + 3000 + 2*40 + 3*8
		b.eventually("the fragments", func() any { return s.Delivered() }, down)

		whole := lab.Datagram(netip.AddrPortFrom(s.Address, 1), netip.AddrPortFrom(lab.InternetAddress, videoPort), 100)
		fragment := func(flags byte, offset, end int) []byte {
			ip := packet.AppendIP(nil, flow.UDP, s.Address, lab.InternetAddress, whole[20+offset:20+end], -1)
			ip[6] = flags
			ip[7] = byte(offset / 8)
			ip[10] = 0
			ip[11] = 0
			binary.BigEndian.PutUint16(ip[10:], packet.Checksum(ip[:20]))
			return ip
		}
		s.SendIP(fragment(0, 40, 80)) // the last comes first
		s.SendIP(fragment(0x20, 0, 40))
		b.eventually("uplink fragments", func() any { return b.Web.Received(s.Address) }, 120)

		must(0, b.Network.SGW.Links.LinkSetMTU(must(b.Network.SGW.Links.LinkByName("eth0")), 1400))
		must(0, b.Network.Gateway.Links.LinkSetMTU(must(b.Network.Gateway.Links.LinkByName(lab.Access)), 1400))
		s.Send(netip.AddrPortFrom(lab.InternetAddress, webPort), 1500)
		b.eventually("a packet in a fragmented tunnel", func() any { return b.Web.Received(s.Address) }, 1620)
		for address, mtu := range map[netip.Addr]int{s.Address: 1364, own6: 1364} {
			b.await("the sender to learn the MTU", func() bool {
				if must(b.Internet.Links.RouteGet(address.AsSlice()))[0].MTU == mtu {
					return true
				}
				must(0, b.Web.Send(webPort, address, 1450))
				time.Sleep(100 * time.Millisecond)
				return false
			})
		}
		b.equal("what came of those", s.Delivered(), down)
		s.Send(netip.AddrPortFrom(lab.InternetAddress, webPort), 1501)
		b.eventually("the UE's ICMP", func() any { return b.SGW.Last().Octets[20:28][:2] }, "[3 4]")
		b.detach(s)
		b.billed(b.ocs, alice, 2, 120, down)
		b.billed(b.ocs, alice, 1, 1500, 0)
	})
}

func TestHopsSegmentsAndOtherUEs(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		s, other := b.start().attach(alice), b.attach(bob)
		s.Send(netip.AddrPortFrom(other.Address, sim.UEPort), 300)
		b.eventually("from UE to UE", func() any { return []any{other.Delivered(), b.SGW.Last().TTL} }, "[300 63]")

		spent, _ := packet.Parse(lab.Datagram(netip.AddrPortFrom(s.Address, 1),
			netip.AddrPortFrom(lab.InternetAddress, webPort), 100))
		for spent.TTL > 1 {
			spent.DecrementTTL()
		}
		s.SendIP(spent.Octets)
		b.eventually("the answer to a last hop", func() any {
			return []any{b.SGW.Last().Source, b.SGW.Last().Octets[20]}
		}, "[198.51.100.1 11]")

		b.Own(must(b.Internet.Listen(":80")))
		s.SendIP(packet.AppendIP(nil, flow.TCP, s.Address, lab.InternetAddress,
			[]byte{1: 1, 3: 80, 12: 0x60, 13: 2, 14: 1, 20: 2, 4, 0x23, 0}, 16))
		b.await("the server's SYN", func() bool { return b.SGW.Last().Protocol == flow.TCP })
		b.equal("its segment size", binary.BigEndian.Uint16(b.SGW.Last().Octets[42:]), 1360)
		b.detach(other)
		b.billed(b.ocs, bob, 1, 0, 300)
		b.detach(s)
		b.eventually("the sender's uplink", func() any { return b.ocs.Account(alice, 1).Used.Up }, 344)
	})
}

func TestJumboFrames(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		for host, names := range map[*lab.Namespace][]string{
			b.Network.SGW:     {"eth0"},
			b.Network.Gateway: {lab.Access, lab.SGi},
			b.Internet:        {"eth0"},
		} {
			for _, name := range names {
				must(0, host.Links.LinkSetMTU(must(host.Links.LinkByName(name)), 9100))
			}
		}
		s := b.start().attachAt(b.newNode(lab.SGWAddress6, mobile.S5), alice)
		for range 2 { // the first finds the neighbours
			b.equal("up", b.sendUp(s, netip.AddrPortFrom(lab.InternetAddress, webPort), 1, 9000), 9000)
			b.equal("down", moved(func() mobile.Octets { return s.Delivered() }, 1, func() {
				must(0, b.Web.Send(webPort, s.Address, 8999))
			}), 8999)
		}
		b.detach(s)
		b.billed(b.ocs, alice, 1, 18000, 17998)
	})
}

func TestOneInterfaceForBothSides(t *testing.T) {
	b := newTestbed(t)
	far := netip.MustParseAddr("203.0.113.1")
	must(0, cmp.Or(b.Network.SGW.Raise("lo", netip.PrefixFrom(far, 32)),
		b.Network.Gateway.Route(netip.PrefixFrom(far, 32), lab.SGWAddress),
		b.Network.SGW.Route(lab.UEPool, lab.GatewayAddress)))
	server := must(b.Network.SGW.ListenUDP(netip.AddrPortFrom(far, webPort)))
	b.Own(server)
	go func() {
		buffer := make([]byte, 2000)
		for size, from, err := server.ReadFromUDPAddrPort(buffer); err == nil; size, from,
			err = server.ReadFromUDPAddrPort(buffer) {
			_, _ = server.WriteToUDPAddrPort(buffer[:size], from)
		}
	}()
	b.configure()
	must(0, b.Gateway.Configure(strings.Replace(string(must(os.ReadFile(b.Gateway.ConfigPath()))),
		"interface: "+lab.SGi, "interface: "+lab.Access, 1)))
	b.resume()
	s := b.attach(alice)
	b.equal("echoes", moved(func() mobile.Octets { return s.Delivered() }, 10, func() {
		s.Send(netip.AddrPortFrom(far, webPort), 1000)
	}), 10000)
	b.detach(s)
	b.billed(b.ocs, alice, 1, 10000, 10000)
}

func TestRoutesNeighboursAndLinksChange(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		s := b.start().attach(alice)
		host := b.Network.Gateway.Links
		sgi := must(b.Network.Gateway.Links.LinkByName(lab.SGi))
		theirs := must(b.Internet.Links.LinkByName("eth0"))
		hole := &netlink.Route{
			Dst:  &net.IPNet{IP: lab.InternetAddress.AsSlice(), Mask: net.CIDRMask(32, 32)},
			Type: unix.RTN_BLACKHOLE,
		}
		for i, step := range []struct {
			change func() error
			want   mobile.Octets
		}{
			{func() error { return nil }, 2000},
			{func() error { return host.RouteAdd(hole) }, 0},
			{func() error { return host.RouteDel(hole) }, 2000},
			{func() error {
				return cmp.Or(b.Internet.Links.LinkSetHardwareAddr(theirs, lab.InternetLink),
					host.NeighDel(&netlink.Neigh{LinkIndex: sgi.Attrs().Index, IP: lab.InternetAddress.AsSlice()}))
			}, 2000},
			{func() error { return host.LinkSetDown(sgi) }, 0}, {func() error { return host.LinkSetUp(sgi) }, 2000},
		} {
			must(0, step.change())
			time.Sleep(100 * time.Millisecond)
			b.equal(fmt.Sprint("traffic after change ", i), b.up(s, webPort, 2), step.want)
		}
		b.detach(s)
		b.billed(b.ocs, alice, 1, 8000, 0)
	})
}

func TestAStaleNeighbourIsProbed(t *testing.T) {
	b := newTestbed(t).start()
	host := b.Network.Gateway.Links
	router := netlink.Neigh{
		LinkIndex:    must(host.LinkByName(lab.SGi)).Attrs().Index,
		IP:           lab.InternetAddress.AsSlice(),
		HardwareAddr: lab.InternetLink,
		State:        netlink.NUD_STALE,
	}
	must(0, host.NeighSet(&router))
	b.await("the host to doubt it", func() bool {
		return !slices.ContainsFunc(must(host.NeighList(router.LinkIndex, netlink.FAMILY_V4)),
			func(n netlink.Neigh) bool { return n.State == netlink.NUD_STALE })
	})
}

func TestEndMarkerAndErrorIndication(t *testing.T) {
	b := newTestbed(t)
	s := b.start().attach(alice)
	next := b.newNode(netip.MustParseAddr("192.0.2.3"), mobile.S5)
	must(s.Move(b.Context(), next, mobile.Access{}))
	tunnel := mobile.Tunnel{Address: next.Address, TEID: s.Local + 5}
	b.eventually("the old S-GW's signals", func() any { return b.SGW.Signals() },
		[]gtp.UserMessage{{Type: gtp.EndMarker, TEID: tunnel.TEID}})
	b.SGW.SendUser(gtp.NewErrorIndication(tunnel)) // which is not its own
	b.equal("traffic", b.down(s, webPort, 3), 3000)
	next.SendUser(gtp.NewErrorIndication(tunnel))
	b.awaitEnd(s)
	b.billed(b.ocs, alice, 1, 0, 3000)
}

func TestUserspaceStopsAtTheGrant(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  dataplane: userspace\n"
	b.ocs.Grant = 10_000
	b.ocs.SetBalance(alice, 1, 25_500)
	s := b.start().attach(alice)
	b.await("the end of the credit", func() bool { return b.up(s, webPort, 5) == 0 && len(s.Bearers()) == 0 })
	b.equal("what was delivered", b.Web.Received(s.Address), 25_000)
	b.billed(b.ocs, alice, 1, 25_000, 0)
	out, status := b.tollgate("demo", "--userspace")
	b.equal("the demo: "+out, status, 0)
}
