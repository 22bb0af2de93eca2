package ebpf

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// departure is what became of a packet.
type departure struct {
	Outcome string
	Peer    mobile.Tunnel
	DSCP    uint8
	IP      []byte
}

// viaGo gives a packet to the slow path as the host would, which ages it on the way.
func (f *fixture) viaGo(isUplink bool, ip []byte) (d departure) {
	age := func(ip []byte) []byte {
		if p, ok := packet.Parse(ip); ok {
			p.Age()
		}
		return ip
	}
	f.plane.slow.toHost = func(ip []byte) { d.IP = age(ip) }
	f.plane.Handle(Handlers{Send: func(peer mobile.Tunnel, _ bool, dscp uint8, ip []byte) { d.Peer, d.DSCP, d.IP = peer, dscp, ip }})
	if isUplink {
		d.Outcome = outcomes[f.plane.sendUp(f.session, bytes.Clone(ip))]
	} else {
		d.Outcome = outcomes[f.plane.sendDown(age(bytes.Clone(ip)))]
	}
	return d
}

func (f *fixture) viaXDP(t *rapid.T, isUplink bool, from netip.Addr, ip []byte) (d departure) {
	ingress, frame := f.SGiIndex, lab.Frame(ip)
	if isUplink {
		to := map[bool]netip.Addr{true: lab.GatewayAddress, false: lab.GatewayAddress6}[from.Is4()]
		ingress, frame = f.AccessIndex, lab.Frame(packet.AppendUDP(nil, netip.AddrPortFrom(from, 9), netip.AddrPortFrom(to, gtp.UserPort), lab.GPDU(f.teid, ip)))
	}
	if d.Outcome, frame = f.run(ingress, frame); d.Outcome != "forwarded" {
		return d
	}
	if d.IP = frame[lab.EthernetSize:]; !bytes.Equal(frame[12:14], lab.Frame(d.IP)[12:14]) {
		t.Fatalf("the frame's type is not its packet's: %x", frame)
	}
	if !isUplink {
		outer, _ := packet.Parse(d.IP)
		datagram := outer.Octets[outer.Transport+packet.UDPSize:]
		again := packet.AppendUDP(nil, netip.AddrPortFrom(outer.Source, outer.Ports[0]), netip.AddrPortFrom(outer.Destination, gtp.UserPort), datagram)
		if !bytes.Equal(again[outer.Transport:], d.IP[outer.Transport:]) || outer.Source.Is4() && packet.Checksum(d.IP[:packet.IPv4Size]) != 0 {
			t.Fatalf("the tunnel's lengths or checksums are wrong: %x", d.IP)
		}
		m, _ := gtp.ParseUser(datagram)
		d.Peer, d.DSCP, d.IP = mobile.Tunnel{Address: outer.Destination, TEID: m.TEID}, outer.TOS>>2, m.Payload
	}
	return d
}

func pick[Value any](t *rapid.T, values ...Value) Value { return rapid.SampledFrom(values).Draw(t, "") }

func randomRule(t *rapid.T) Rule {
	filter := must(flow.Parse(fmt.Sprintf("permit out %s from %s %s to %s %s", pick(t, "ip", "ip", "6", "17", "58"),
		pick(t, "any", "any", "any", "203.0.113.0/25", "203.0.113.9", "2001:db8::/31", "2001:db8:9::/48", "2001:db8:9::/70", "2001:db8:9::/110", "2001:db8:9::9"),
		pick(t, "", "", "443", "1-100,400-500"), pick(t, "assigned", "assigned", "10.45.0.7", "2001:db8:4500:7::1", "10.45.0.8"), pick(t, "", "", "40000"))))
	filter.Directions, filter.TOS, filter.TOSMask = pick(t, flow.Both, flow.Both, flow.Uplink, flow.Downlink), 0x20, pick[uint8](t, 0, 0, 0, 0xe0)
	return Rule{
		Filters: []flow.Filter{filter}, Open: pick(t, flow.Both, flow.Both, flow.Both, flow.Uplink, 0), Counted: pick(t, true, true, false),
		Bucket: pick[meter.Bucket](t, 0, 1, 2), Bearer: pick(t, 0, 0, 2, 3), DSCP: pick[uint8](t, 0, 46), Monitors: pick[uint8](t, 0, 1, 6),
	}
}

func randomPacket(t *rapid.T, isUplink bool) []byte {
	far := netip.MustParseAddr(pick(t, "203.0.113.9", "2001:db8:9::9", "203.0.113.200", "2001:db8:9::1:0:9", "2001:db8:9:0:8000::9", "2001:db9::1", "2a00::1", "192.0.2.2", "2001:db8:6::1", "224.0.0.1"))
	near := netip.MustParseAddr(pick(t, "10.45.0.7", "10.45.0.7", "10.45.0.7", "10.45.0.8"))
	if far.Is6() {
		near = netip.MustParseAddr(pick(t, "2001:db8:4500:7::2", "2001:db8:4500:7:aaaa::", "2001:db8:4500:7::3", "2001:db8:4500:8::2"))
	}
	ports := [2]uint16{pick[uint16](t, 40000, 5), pick[uint16](t, 443, 80, 9000, gtp.UserPort)}
	if !isUplink {
		near, far, ports = far, near, [2]uint16{ports[1], ports[0]}
	}
	protocol, options := pick[uint8](t, flow.UDP, flow.TCP, flow.TCP, flow.ICMP), pick(t, "\x02\x04\x05\xb4\x00\x00\x00\x00", "\x01\x02\x04\xff\xff\x01\x01\x01", "\x04\x02\x02\x04\x01\x00\x00\x00")
	payload := append(must(binary.Append(nil, binary.BigEndian, ports)), 0, 0, 0, 1, 0, 0, 0, 0, 0x70, pick[byte](t, 0x10, 2), 0, 9, 0, 0, 0, 0)
	payload = append(append(payload, options...), bytes.Repeat([]byte{0xa7}, pick(t, 0, 1, 228, 777, 1400))...)
	ip := packet.AppendIP(nil, protocol, near, far, payload, 16)
	if extension := pick[byte](t, 59, 59, 0, 60, 43); far.Is6() && extension != 59 {
		ip = packet.AppendIP(nil, extension, near, far, append([]byte{protocol, 0, 1, 4, 0, 0, 0, 0}, ip[packet.IPv6Size:]...), -1)
	} else if extension != 59 {
		ip = slices.Insert(packet.AppendIP(nil, protocol, near, far, append(payload, 0, 0, 0, 0), -1), packet.IPv4Size, 1, 1, 1, 0)
		ip[0], ip[10], ip[11] = 0x46, 0, 0
		binary.BigEndian.PutUint16(ip[10:], packet.Checksum(ip[:24]))
	}
	parsed, _ := packet.Parse(ip)
	parsed.Mark(pick[uint8](t, 0, 8))
	return ip[:len(ip)-pick(t, 0, 0, 0, 0, 0, 0, 0, 5)]
}

func TestTheProgramAndTheSlowPathAgree(t *testing.T) {
	peers := func(c *Config) {
		c.Peers = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}
	}
	kernel, user := newFixture(t, peers), newFixture(t, peers, func(c *Config) { c.Userspace = true })
	seen := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		rules, tunnel := rapid.SliceOfN(rapid.Custom(randomRule), 1, 8).Draw(t, "rules"), mobile.Tunnel{Address: pick(t, lab.SGWAddress, lab.SGWAddress6), TEID: 5}
		limits, mtu := upTo(pick[mobile.Octets](t, 3000, mobile.Unlimited)), pick(t, 0, 1400)
		limits.Stop.Down, limits.Refusal = pick[mobile.Octets](t, mobile.Unlimited, 900), pick(t, meter.Drop, meter.Restrict)
		for _, f := range []*fixture{kernel, user} {
			f.attach()
			f.enforce(rules...)
			f.session.AllowFree(must(f.plane.Compile(addresses, rules[len(rules)-1:])))
			f.session.SetBearer(0, f.teid, tunnel)
			f.session.SetBearer(2, 1, mobile.Tunnel{Address: tunnel.Address, TEID: 6})
			f.session.Set(0, limits)
			f.session.ClampTo(mtu)
		}
		for range 40 {
			isUplink := pick(t, true, false)
			ip := randomPacket(t, isUplink)
			got, want := kernel.viaXDP(t, isUplink, tunnel.Address, ip), user.viaGo(isUplink, ip)
			if seen[fmt.Sprint(got.Outcome, ip[0]>>4)]++; !reflect.DeepEqual(got, want) {
				t.Fatalf("uplink %v: %x\nXDP: %x\nGo:  %x\n%s, %s", isUplink, ip, got.IP, want.IP, got.Outcome, want.Outcome)
			}
		}
		for i := range uint8(3) {
			if got, want := kernel.session.Read(meter.Bucket(i)), user.session.Read(meter.Bucket(i)); got.Volume != want.Volume || got.Exhausted != want.Exhausted ||
				kernel.session.Monitored(i) != user.session.Monitored(i) {
				t.Fatalf("counters %d: %+v and %+v", i, got, want)
			}
		}
	})
	for _, outcome := range []string{"forwarded", "no_credit", "no_rule", "gate_closed", "forged_source", "malformed", "forbidden_destination"} {
		if seen[outcome+"4"] == 0 || seen[outcome+"6"] == 0 {
			t.Errorf("%s was not met in both families: %v", outcome, seen)
		}
	}
}

func TestVLANTagsAreMatchedAndWritten(t *testing.T) {
	f := newFixture(t)
	f.plane.vlans = [2]uint32{100, 200} // as if the two interfaces were VLANs on these trunks
	must(0, f.plane.configure())
	tagged := func(id byte, frame []byte) []byte { return slices.Insert(frame, 12, 0x81, 0, 0, id) }
	ip := lab.Datagram(handset, remote, 100)
	if outcome, out := f.run(f.AccessIndex, tagged(100, f.up(ip))); outcome != "forwarded" || !bytes.Equal(out[12:], tagged(200, lab.Frame(edited(ip, 8, 63)))[12:]) {
		t.Errorf("uplink: %s, %x", outcome, out)
	}
	if outcome, out := f.run(f.SGiIndex, tagged(200, lab.Frame(lab.Datagram(remote, handset, 100)))); outcome != "forwarded" || !bytes.Equal(out[12:19], []byte{0x81, 0, 0, 100, 8, 0, 0x45}) {
		t.Errorf("downlink: %s, %x", outcome, out)
	}
	for _, frame := range [][]byte{f.up(ip), tagged(200, f.up(ip))} {
		if outcome, _ := f.run(f.AccessIndex, frame); outcome != "passed" {
			t.Errorf("another VLAN's frame: %s", outcome)
		}
	}
	f.expectCount(0, 100, 100)
}

func TestEachFlowHasASourcePortOfItsOwn(t *testing.T) {
	f := newFixture(t)
	ports := map[uint16]int{}
	for i := range uint16(100) {
		_, out := f.run(f.SGiIndex, lab.Frame(lab.Datagram(remote, netip.AddrPortFrom(handset.Addr(), 1000+i/2), 100)))
		ports[binary.BigEndian.Uint16(out[lab.EthernetSize+packet.IPv4Size:])]++
	}
	if len(ports) != 50 {
		t.Errorf("50 flows of two packets had the ports %v", ports)
	}
}
