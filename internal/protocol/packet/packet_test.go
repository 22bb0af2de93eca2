package packet

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

var (
	ue4     = netip.MustParseAddr("10.0.0.1")
	server4 = netip.MustParseAddr("192.0.2.1")
	ue6     = netip.MustParseAddr("2001:db8::1")
	server6 = netip.MustParseAddr("2001:db8::2")
)

// verify has gopacket decode a packet and check its checksums.
func verify(t *testing.T, ip []byte) gopacket.Packet {
	t.Helper()
	type hasPseudoHeader interface {
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	}

	decoded := gopacket.NewPacket(ip, layers.LinkTypeRaw, gopacket.Default)
	for _, layer := range decoded.Layers() {
		if transport, ok := layer.(hasPseudoHeader); ok {
			_ = transport.SetNetworkLayerForChecksum(decoded.NetworkLayer())
		}
	}
	if err, wrong := decoded.VerifyChecksums(); err != nil || len(wrong) > 0 || decoded.ErrorLayer() != nil {
		t.Fatalf("%x: %v, %v", ip, err, wrong)
	}
	return decoded
}

func mustParse(t *testing.T, ip []byte) *Packet {
	t.Helper()
	p, ok := Parse(ip)
	if !ok {
		t.Fatalf("%x is refused", ip)
	}
	return &p
}

// syn goes from port 1 to port 2. It offers a segment size of 8960, at an odd offset.
func syn(from, to netip.Addr) []byte {
	header := [TCPSize]byte{1: 1, 3: 2, tcpDataOffset: 0x70, tcpFlags: tcpSYN}
	options := []byte{optionNOP, optionMSS, 4, 0x23, 0, optionNOP, optionNOP, optionNOP}
	return AppendIP(nil, flow.TCP, from, to, append(header[:], options...), tcpChecksum)
}

// with returns a copy of a packet with some octets replaced.
func with(ip []byte, at int, octets ...byte) []byte {
	ip = slices.Clone(ip)
	copy(ip[at:], octets)
	return ip
}

func TestTheChecksumOfRFC1071sExample(t *testing.T) {
	if got := Checksum([]byte{0x00, 0x01, 0xf2, 0x03}, []byte{0xf4, 0xf5, 0xf6, 0xf7}); got != ^uint16(0xddf2) {
		t.Errorf("got %#x", got)
	}
}

func TestWhatIsRewrittenHasRightChecksums(t *testing.T) {
	for wantMSS, ip := range map[uint16][]byte{1360: syn(ue4, server4), 1340: syn(ue6, server6)} {
		p := mustParse(t, ip)
		ttl := p.TTL
		p.DecrementTTL()
		p.SetDSCP(46)
		p.ClampMSS(1400)

		options := verify(t, ip).Layer(layers.LayerTypeTCP).(*layers.TCP).Options
		if binary.BigEndian.Uint16(options[1].OptionData) != wantMSS {
			t.Errorf("the options are %v, want a segment size of %d", options, wantMSS)
		}
		if again := mustParse(t, ip); again.TTL != ttl-1 || again.TOS != 0xb8 {
			t.Errorf("the TTL went from %d to %d, and the TOS is %#x", ttl, again.TTL, again.TOS)
		}
	}
}

func TestMarkingKeepsECN(t *testing.T) {
	ip := with(syn(ue4, server4), ipv4TOS, 0xff)
	mustParse(t, ip).SetDSCP(0)
	if ip[ipv4TOS] != 0x03 {
		t.Errorf("the TOS is %#x", ip[ipv4TOS])
	}
}

func TestClampLeavesOtherSegmentsAlone(t *testing.T) {
	const options = IPv4Size + TCPSize
	base := syn(ue4, server4)
	for name, ip := range map[string][]byte{
		"a small segment size":   with(base, options+3, 0x02, 0x18),
		"no SYN":                 with(base, IPv4Size+tcpFlags, 0x10),
		"the options at an end":  with(base, options, optionEnd),
		"an option of no length": with(base, options, 8, 0),
		"a header that overruns": with(base, IPv4Size+tcpDataOffset, 0xf0),
		"a fragment offset":      with(base, ipv4Fragment, 0, 1),
	} {
		before := slices.Clone(ip)
		mustParse(t, ip).ClampMSS(1400)
		if !bytes.Equal(ip, before) {
			t.Errorf("a segment with %s was changed", name)
		}
	}
}

func TestOnlyTheFirstIPv4FragmentHasPorts(t *testing.T) {
	base := with(syn(ue4, server4), ipv4ID, 0x12, 0x34)
	first := mustParse(t, with(base, ipv4Fragment, 0x20, 0))
	if !first.Fragment || first.LaterFragment || first.Ports != [2]uint16{1, 2} {
		t.Errorf("the first reads as %+v", first)
	}
	last := mustParse(t, with(base, ipv4Fragment, 0, 1))
	if !last.LaterFragment || last.HasPorts || last.ID != first.ID {
		t.Errorf("the last reads as %+v", last)
	}
	if whole := mustParse(t, base); whole.Fragment || whole.MayFragment {
		t.Errorf("a whole packet reads as %+v", whole)
	}
}

func TestExtensionHeadersAreSkipped(t *testing.T) {
	payload := slices.Concat(
		[]byte{authenticationHeader, 1, 15: 0}, // hop-by-hop options, 16 octets
		[]byte{fragmentHeader, 1, 11: 0},       // 12 octets
		[]byte{flow.UDP, 0, 0, 1, 0, 0, 0, 7},  // the first fragment of packet 7
		[]byte{0, 1, 0, 2, 0, 8, 0, 0},
	)
	p := mustParse(t, AppendIP(nil, hopByHopHeader, ue6, server6, payload, noChecksum))
	if p.Protocol != flow.UDP || p.Transport != 76 || p.Ports != [2]uint16{1, 2} {
		t.Errorf("the transport header reads as %+v", p)
	}
	if !p.Fragment || p.LaterFragment || p.ID != 7 {
		t.Errorf("the fragment header reads as %+v", p)
	}
}

func TestMalformedPacketsAreRefused(t *testing.T) {
	base := syn(ue4, server4)
	for name, ip := range map[string][]byte{
		"version 5":              with(base, 0, 0x55),
		"a header of 16 octets":  with(base, 0, 0x44),
		"a header that overruns": with(base, 0, 0x4f),
		"an octet missing":       base[:len(base)-1],
		"half of its ports":      with(base, ipv4TotalLength, 0, 22),
		"an IPv4-mapped source":  syn(netip.AddrFrom16(ue4.As16()), server6),
		"too many extensions":    AppendIP(nil, hopByHopHeader, ue6, server6, make([]byte, 80), noChecksum),
	} {
		if _, ok := Parse(ip); ok {
			t.Errorf("a packet with %s was read", name)
		}
	}
}

func TestUDPHasAChecksumOnlyOverIPv6(t *testing.T) {
	for address, wantChecksum := range map[netip.Addr]bool{ue4: false, ue6: true} {
		ip := AppendUDP(nil, netip.AddrPortFrom(address, 1), netip.AddrPortFrom(address, 2), []byte("odd"))
		udp := verify(t, ip).Layer(layers.LayerTypeUDP).(*layers.UDP)
		if udp.SrcPort != 1 || udp.DstPort != 2 || string(udp.Payload) != "odd" {
			t.Errorf("gopacket read %+v", udp)
		}
		if hasChecksum := udp.Checksum != 0; hasChecksum != wantChecksum {
			t.Errorf("from %s the checksum is %#x", address, udp.Checksum)
		}
	}
}

func TestIPv6NetworksAreCountedInPrefixes(t *testing.T) {
	for text, want := range map[string]string{"10.45.0.0/16": "10.45.1.2", "2001:db8::/48": "2001:db8:0:102::"} {
		network := netip.MustParsePrefix(text)
		if got := Nth(network, 258); got.String() != want || Count(network) != 65536 {
			t.Errorf("%s has %d, and number 258 is %s", network, Count(network), got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(syn(ue4, server4))
	f.Add(AppendIP(nil, fragmentHeader, Router, Router, []byte{flow.ICMPv6, 8: 135, 40: 0}, noChecksum))
	f.Fuzz(func(t *testing.T, ip []byte) {
		p, ok := Parse(ip)
		if !ok {
			return
		}
		p.DecrementTTL()
		p.SetDSCP(1)
		p.ClampMSS(1280)
		p.TimeExceeded(p.Destination)
		p.AnswerSolicitation(netip.PrefixFrom(Router, 64), 1280)
		if again, ok := Parse(p.Octets); !ok || !reflect.DeepEqual(again, p) {
			t.Fatalf("%+v reads as %+v once it is rewritten", p, again)
		}
	})
}
