package portal

import (
	"net/netip"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

func FuzzAnswer(f *testing.F) {
	handset, server := netip.MustParseAddr("10.45.0.1"), netip.MustParseAddr("198.51.100.2")
	for _, segment := range [][]byte{{3: 80, 12: 0x50, 13: syn, 19: 0}, append([]byte{3: 80, 12: 0x50, 13: ack, 19: 0}, "GET / HTTP/1.1\r\n\r\n"...)} {
		f.Add(packet.AppendIP(nil, flow.TCP, handset, server, segment, -1))
		f.Add(packet.AppendIP(nil, flow.TCP, netip.IPv6Loopback(), netip.IPv6Loopback(), segment, -1))
	}
	page := &url.URL{Scheme: "http", Host: "top.example"}
	f.Fuzz(func(t *testing.T, request []byte) {
		parsed, ok := packet.Parse(request)
		if !ok {
			return
		}
		if reply := Answer(&parsed, page); reply != nil {
			decoded := gopacket.NewPacket(reply, layers.LinkTypeRaw, gopacket.Default)
			tcp, _ := decoded.Layer(layers.LayerTypeTCP).(*layers.TCP)
			if tcp == nil || tcp.SetNetworkLayerForChecksum(decoded.NetworkLayer()) != nil {
				t.Fatalf("%x is not TCP", reply)
			}
			if err, sum := tcp.VerifyChecksum(); err != nil || !sum.Valid {
				t.Fatalf("%x has a wrong checksum: %v", reply, err)
			}
		}
	})
}

func TestAPagesNameIsResolvedInTheBackground(t *testing.T) {
	var r Resolver
	addresses, settled := r.Addresses("localhost")
	if settled {
		t.Fatal("settled before it was looked up")
	}
	for ; !settled; time.Sleep(time.Millisecond) {
		addresses, settled = r.Addresses("localhost")
	}
	if !slices.Contains(addresses, netip.MustParseAddr("127.0.0.1")) {
		t.Errorf("found %v", addresses)
	}
}
