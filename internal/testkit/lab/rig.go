package lab

import (
	"net"
	"net/netip"

	cilium "github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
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
	rig := &Rig{Network: network}
	rig.AccessIndex, err = network.Gateway.addNeighbour(Access, SGWLink, SGWAddress6, SGWAddress)
	if err != nil {
		return rig, err
	}
	rig.SGiIndex, err = network.Gateway.addNeighbour(SGi, InternetLink, InternetAddress6, InternetAddress)
	return rig, err
}

// addNeighbour makes permanent entries for a neighbour's addresses, and returns the index of the interface.
func (n *Namespace) addNeighbour(name string, hardware net.HardwareAddr, addresses ...netip.Addr) (uint32, error) {
	link, err := n.Links.LinkByName(name)
	if err != nil {
		return 0, err
	}
	index := link.Attrs().Index
	for _, ip := range addresses {
		entry := &netlink.Neigh{
			LinkIndex:    index,
			IP:           ip.AsSlice(),
			HardwareAddr: hardware,
			State:        netlink.NUD_PERMANENT,
		}
		if err := n.Links.NeighAdd(entry); err != nil {
			return 0, err
		}
	}
	return uint32(index), nil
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
