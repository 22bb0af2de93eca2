package serviceaddr

import (
	"context"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// announcementPauses come before each announcement. Together they outlast the addresses of a host that has died.
var announcementPauses = []time.Duration{
	0, 100 * time.Millisecond, 400 * time.Millisecond, 500 * time.Millisecond,
	time.Second, time.Second, 2 * time.Second,
}

func (s *Addresses) announceRepeatedly(ctx context.Context) {
	for _, pause := range announcementPauses {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}

		for _, a := range s.addresses {
			if err := announce(a); err != nil {
				s.log.Warn("cannot announce a service address", "address", a.Address, "error", err)
			}
		}
	}
}

const macSize = 6

// allNodesMAC is where ff02::1 is sent on Ethernet (RFC 2464, 7).
var allNodesMAC = net.HardwareAddr{0x33, 0x33, 0, 0, 0, 1}

// announcement is an Ethernet frame, less the header that the kernel adds.
type announcement struct {
	destination net.HardwareAddr
	etherType   layers.EthernetType
	layers      []gopacket.SerializableLayer
}

func announce(a config.ServiceAddress) error {
	link, err := net.InterfaceByName(a.Interface)
	if err != nil {
		return err
	}
	if len(link.HardwareAddr) != macSize { // an interface without link addresses has no neighbours to tell
		return nil
	}

	if a.Address.Is6() {
		return neighbourAdvertisement(link.HardwareAddr, a.Address).send(link.Index)
	}
	return gratuitousARP(link.HardwareAddr, a.Address).send(link.Index)
}

// gratuitousARP is the ARP Announcement of RFC 5227, 2.3.
func gratuitousARP(mac net.HardwareAddr, address netip.Addr) announcement {
	request := &layers.ARP{
		AddrType:          layers.LinkTypeEthernet,
		Protocol:          layers.EthernetTypeIPv4,
		Operation:         layers.ARPRequest,
		SourceHwAddress:   mac,
		SourceProtAddress: address.AsSlice(),
		DstHwAddress:      make([]byte, macSize),
		DstProtAddress:    address.AsSlice(),
	}
	return announcement{
		destination: layers.EthernetBroadcast,
		etherType:   layers.EthernetTypeARP,
		layers:      []gopacket.SerializableLayer{request},
	}
}

// neighbourAdvertisement is the unsolicited one of RFC 4861, 7.2.6.
func neighbourAdvertisement(mac net.HardwareAddr, address netip.Addr) announcement {
	const routerFlag, overrideFlag = 0x80, 0x20

	ip := &layers.IPv6{
		Version:    6,
		NextHeader: layers.IPProtocolICMPv6,
		HopLimit:   255,
		SrcIP:      address.AsSlice(),
		DstIP:      net.IPv6linklocalallnodes,
	}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // fails only for a layer that is not IP
	advertisement := &layers.ICMPv6NeighborAdvertisement{
		Flags:         routerFlag | overrideFlag,
		TargetAddress: address.AsSlice(),
		Options:       layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: mac}},
	}
	return announcement{
		destination: allNodesMAC,
		etherType:   layers.EthernetTypeIPv6,
		layers:      []gopacket.SerializableLayer{ip, icmp, advertisement},
	}
}

func (a announcement) payload() ([]byte, error) {
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	err := gopacket.SerializeLayers(buffer, options, a.layers...)
	return buffer.Bytes(), err
}

func (a announcement) send(interfaceIndex int) error {
	payload, err := a.payload()
	if err != nil {
		return err
	}

	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("it needs CAP_NET_RAW: %w", err)
	}
	// Closing such a socket waits for the kernel, and the next address should not.
	defer func() { go unix.Close(socket) }()

	to := &unix.SockaddrLinklayer{
		Protocol: bits.ReverseBytes16(uint16(a.etherType)), // in network order
		Ifindex:  interfaceIndex,
		Halen:    macSize,
	}
	copy(to.Addr[:], a.destination)
	return unix.Sendto(socket, payload, 0, to)
}
