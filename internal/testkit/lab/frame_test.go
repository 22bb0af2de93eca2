package lab

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func TestFramesAreWhatGopacketReads(t *testing.T) {
	server := netip.AddrPortFrom(InternetAddress, 5001)
	ue := netip.MustParseAddrPort("10.45.0.1:5002")
	server6 := netip.AddrPortFrom(InternetAddress6, 5001)
	frames := map[string][]byte{
		"Ethernet IPv4 UDP GTPv1U IPv4 UDP Payload: 72": Tunnelled(GPDU(7, Datagram(ue, server, 100))),
		"Ethernet IPv6 UDP Payload: 52":                 Frame(Datagram(server6, server6, 100)),
	}
	for want, frame := range frames {
		decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).Layers()
		var names []string
		for _, layer := range decoded {
			names = append(names, layer.LayerType().String())
		}
		payload := decoded[len(decoded)-1].LayerContents()
		if got := fmt.Sprintf("%s: %d", strings.Join(names, " "), len(payload)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
