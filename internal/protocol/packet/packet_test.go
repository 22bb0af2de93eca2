package packet

import (
	"encoding/binary"
	"net/netip"
	"reflect"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

func verify(t *testing.T, ip []byte) gopacket.Packet {
	t.Helper()
	decoded := gopacket.NewPacket(ip, layers.LinkTypeRaw, gopacket.Default)
	for _, layer := range decoded.Layers() {
		if checked, ok := layer.(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}); ok {
			_ = checked.SetNetworkLayerForChecksum(decoded.NetworkLayer())
		}
	}
	if err, wrong := decoded.VerifyChecksums(); err != nil || len(wrong) > 0 || decoded.ErrorLayer() != nil {
		t.Fatalf("%x: %v, %v", ip, err, wrong)
	}
	return decoded
}

func syn(from, to string) []byte {
	return AppendIP(nil, flow.TCP, netip.MustParseAddr(from), netip.MustParseAddr(to), []byte{1: 1, 3: 2, 12: 0x70, 13: 2, 20: 1, 2, 4, 0x23, 0, 1, 1, 1}, 16)
}

func TestWhatIsMendedOrBuiltHasRightChecksums(t *testing.T) {
	for want, ip := range map[uint16][]byte{1360: syn("10.0.0.1", "192.0.2.1"), 1340: syn("2001:db8::1", "2001:db8::2")} {
		p, _ := Parse(ip)
		p.Age()
		p.Mark(46)
		p.Clamp(1400)
		if options := verify(t, ip).Layer(layers.LayerTypeTCP).(*layers.TCP).Options; binary.BigEndian.Uint16(options[1].OptionData) != want {
			t.Errorf("the options are %v, want a segment size of %d", options, want)
		}
		complaint, _ := Parse(p.TooBig(p.Destination, 1300))
		if verify(t, complaint.Octets); complaint.Expired(p.Source) != nil {
			t.Error("an error was sent about an error")
		}
	}
	verify(t, Advertisement(netip.MustParsePrefix("2001:db8::/64"), 1400))
}

func FuzzParse(f *testing.F) {
	f.Add(syn("10.0.0.1", "192.0.2.1"))
	f.Add(AppendIP(nil, fragment, Router, Router, []byte{flow.ICMPv6, 8: 135, 40: 0}, -1))
	f.Fuzz(func(t *testing.T, ip []byte) {
		p, ok := Parse(ip)
		if !ok {
			return
		}
		p.Age()
		p.Mark(1)
		p.Clamp(1280)
		p.Expired(p.Destination)
		p.Discover(netip.PrefixFrom(Router, 64), 1280)
		if again, ok := Parse(p.Octets); !ok || !reflect.DeepEqual(again, p) {
			t.Fatalf("%+v reads as %+v once it is mended", p, again)
		}
	})
}
