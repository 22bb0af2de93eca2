//go:build !noroot

package acceptance

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

const dualAPN = "{name: internet, pools: [10.45.0.0/24, '2001:db8:4500::/56'], mtu: 1400}"

func asking(families flow.Families) func(*gtp.CreateSession) {
	return func(r *gtp.CreateSession) {
		r.Families = families
		r.DualBearer = true
	}
}

func (b *testbed) attachAt(sgw *sim.SGW, imsi mobile.IMSI, changes ...func(*gtp.CreateSession)) *sim.Session {
	b.Helper()
	s := must(sgw.Attach(b.Context(), sim.Subscriber(imsi, "internet"), changes...))
	b.equal("the cause of the attach", s.Cause, gtp.Accepted)
	return s
}

// newNode starts another serving node in the S-GW's namespace.
func (b *testbed) newNode(address netip.Addr, i mobile.Interface) *sim.SGW {
	if address.Is4() {
		must(0, b.Network.SGW.Raise("eth0", netip.PrefixFrom(address, 24)))
	}
	node := must(sim.NewSGW(b.Network.SGW, address))
	node.Interface = i
	b.Own(node)
	return node
}

// both6 moves packets of 1000 octets each way over IPv6, and returns the octets that arrive.
func (b *testbed) both6(s *sim.Session, port uint16, packets int) []mobile.Octets {
	own := s.Source(lab.InternetAddress6)
	return []mobile.Octets{
		b.sendUp(s, netip.AddrPortFrom(lab.InternetAddress6, port), packets, 1000),
		moved(func() mobile.Octets { return s.Delivered() }, packets, func() { must(0, b.Web.Send(port, own, 1000)) }),
	}
}

func eachDataplane(t *testing.T, test func(*testbed)) {
	t.Parallel()
	for _, dataplane := range []string{"xdp", "userspace"} {
		t.Run(dataplane, func(t *testing.T) {
			b := newTestbed(t)
			b.apns = dualAPN
			b.gateway = "    address6: '2001:db8:5::1'\n  dataplane: " + dataplane + "\n"
			test(b)
		})
	}
}

func TestBothFamiliesInTunnelsOfBoth(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		must(0, b.ocs.Close())
		b.ocs.Address = "[::1]:3868"
		must(0, b.ocs.Listen(b.Network.Gateway))
		b.peers[1] = fmt.Sprintf("{host: %s, address: %q}", b.ocs.Host, b.ocs.Address)
		b.policy(install(rule("all", 1, 0, number(avp.Offline, 1)),
			amend("six", number(avp.RatingGroup, 2), number(avp.Precedence, 1), qos(6),
				group(avp.FlowInformation,
					text(avp.FlowDescription,
						fmt.Sprintf("permit out 17 from %s %d to assigned", lab.InternetAddress6, videoPort))))))
		b.start()
		dual := b.attachAt(b.SGW, alice, asking(flow.IPv4|flow.IPv6))
		only := b.attachAt(b.newNode(lab.SGWAddress6, mobile.S5), bob, asking(flow.IPv6))
		b.equal("the addresses", []any{dual.Address, dual.Prefix, only.Address.IsValid(), only.Prefix},
			"[10.45.0.1 2001:db8:4500::/64 false 2001:db8:4500:1::/64]")
		b.equal("what the PCRF is told", []byte(b.nth(b.pcrf, diameter.Initial, 2).AVPs().Find(avp.FramedIPv6Prefix)),
			tgpp.Prefix(only.Prefix))
		for _, s := range []*sim.Session{dual, only} {
			b.bearers(s, "[5 6]")

			b.equal("traffic", b.both6(s, webPort, 3), "[3000 3000]")
		}
		b.Gateway.Stop(syscall.SIGTERM)
		b.resume()
		for _, s := range []*sim.Session{dual, only} {
			b.equal("traffic after a restart", b.both6(s, videoPort, 2), "[2000 2000]")
			b.equal("what took the dedicated bearer", s.Delivered(6), 2000)
		}
		b.equal("IPv4 beside it", b.up(dual, videoPort, 1), 1000)
		only.SendIP(lab.Datagram(netip.AddrPortFrom(dual.Source(lab.InternetAddress6), 1),
			netip.AddrPortFrom(lab.InternetAddress6, webPort), 100))
		b.eventually("forged sources", func() any {
			return b.Gateway.Metric("tollgate_gateway_packets_total", "forged_source")
		}, 1)
		b.detach(dual)
		b.detach(only)
		b.billed(b.ocs, alice, 1, 4000, 3000)
		b.billed(b.ocs, bob, 2, 2000, 2000)
		records := b.records()
		b.equal("the records", []any{len(records), records[0].Address, records[0].Prefix, records[1].Gateway},
			[]any{2, dual.Address, dual.Prefix, lab.GatewayAddress6})

	})
}

func TestAUEConfiguresItselfFromOurAdvertisement(t *testing.T) {
	eachDataplane(t, func(b *testbed) {
		ueStack := must(b.SGW.NewUEStack())
		b.Own(ueStack)
		s := b.start().attachAt(b.SGW, alice, asking(flow.IPv6))
		b.await("an address from the unsolicited advertisement", func() bool {
			return slices.ContainsFunc(must(ueStack.Links.AddrList(nil, netlink.FAMILY_V6)), func(a netlink.Addr) bool {
				return s.Prefix.Contains(netip.AddrFrom16([16]byte(a.IP)))
			})
		})
		own := netip.MustParseAddr("fe80::2")
		for answer, message := range map[byte][]byte{
			134: {133, 7: 0},
			136: append([]byte{135, 7: 0}, packet.Router.AsSlice()...),
		} {
			s.SendIP(packet.AppendIP(nil, flow.ICMPv6, own, packet.Router, message, 2))
			b.await("the answer", func() bool { return b.SGW.Last().Octets[packet.IPv6Size] == answer })
		}
		b.detach(s)
		b.billed(b.ocs, alice, 1, 0, 0)
	})
}

func TestTheCausesWhenOneFamilyIsGiven(t *testing.T) {
	b := newTestbed(t)
	b.apns = dualAPN + ", {name: four, pools: [10.46.0.0/24]}, {name: six, pools: ['2001:db8:4501::/64']}"
	b.start()
	for i, test := range []struct {
		apn        mobile.APN
		families   flow.Families
		dualBearer bool
		want       string
	}{
		{"internet", 3, false, "19 1"}, {"four", 3, true, "18 1"}, {"six", 3, true, "18 2"}, {"four", 2, true, "83 0"},
		{"six", 1, true, "83 0"},
		{"internet", 4, true, "83 0"}, {"six", 2, true, "84 0"},
	} {
		s := must(b.SGW.Attach(b.Context(), sim.Subscriber(alice[:14]+mobile.IMSI(strconv.Itoa(i)), test.apn),
			func(r *gtp.CreateSession) {
				r.Families = test.families
				r.DualBearer = test.dualBearer
			}))
		b.equal(fmt.Sprint(test), fmt.Sprint(s.Cause, s.Response.Addresses().Families()), test.want)
	}
}
