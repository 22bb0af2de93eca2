package lab

import (
	"errors"
	"net"
	"net/netip"

	cilium "github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Rig runs frames through an XDP program as if they had come in on the gateway's interfaces.
type Rig struct {
	*Network
	AccessIndex, SGiIndex uint32
}

// The link addresses of the gateway's two neighbours in a Rig.
var (
	SGWLink      = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	InternetLink = net.HardwareAddr{2, 0, 0, 0, 0, 2}
)

// NewRig builds a network whose neighbours are already known.
func NewRig() (*Rig, error) {
	network, err := NewNetwork()
	if err != nil {
		return nil, err
	}
	know := func(name string, address netip.Addr, hardware net.HardwareAddr) uint32 {
		link, missing := network.Gateway.Links.LinkByName(name)
		if err = errors.Join(err, missing); err != nil {
			return 0
		}
		err = network.Gateway.Links.NeighAdd(&netlink.Neigh{
			LinkIndex: link.Attrs().Index, IP: address.AsSlice(), HardwareAddr: hardware, State: netlink.NUD_PERMANENT,
		})
		return uint32(link.Attrs().Index)
	}
	know(Access, SGWAddress6, SGWLink)
	know(SGi, InternetAddress6, InternetLink)
	rig := &Rig{network, know(Access, SGWAddress, SGWLink), know(SGi, InternetAddress, InternetLink)}
	return rig, err
}

// Verdict is what an XDP program returns.
type Verdict uint32

// The verdicts.
const (
	Dropped    Verdict = 1
	Passed     Verdict = 2
	Redirected Verdict = 4
)

// Run runs a frame through a program, repeat times over. It must be called inside Gateway.Do.
func Run(program *cilium.Program, ingress uint32, frame []byte, repeat uint32) (Verdict, []byte, error) {
	options := cilium.RunOptions{
		Data: frame, DataOut: make([]byte, len(frame)+256), Repeat: repeat,
		Context: [6]uint32{1: uint32(len(frame)), 3: ingress}, // struct xdp_md
	}
	verdict, err := program.Run(&options)
	return Verdict(verdict), options.DataOut, err
}

// Datagram returns a UDP packet of that many octets in all.
func Datagram(source, destination netip.AddrPort, size int) []byte {
	return packet.AppendUDP(nil, source, destination, make([]byte, size-packet.HeaderSize(source.Addr())-packet.UDPSize))
}

// EthernetSize is the size of an untagged frame's header.
const EthernetSize = 14

// Frame puts an IP packet in an Ethernet frame, with no addresses.
func Frame(ip []byte) []byte {
	if ip[0]>>4 == 6 {
		return append([]byte{12: 0x86, 13: 0xdd}, ip...)
	}
	return append([]byte{12: 0x08, 13: 0x00}, ip...)
}

// Tunnelled returns the frame in which the S-GW sends a GTP-U message to the gateway.
func Tunnelled(message []byte) []byte {
	return Frame(packet.AppendUDP(nil, netip.AddrPortFrom(SGWAddress, gtp.UserPort), netip.AddrPortFrom(GatewayAddress, gtp.UserPort), message))
}

// GPDU returns the GTP-U message that carries an IP packet.
func GPDU(teid mobile.TEID, ip []byte) []byte {
	return gtp.UserMessage{Type: gtp.GPDU, TEID: teid, Payload: ip}.Append(nil)
}
