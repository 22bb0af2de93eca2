package service

import (
	"fmt"
	"math/bits"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// announce sends a gratuitous ARP request (RFC 5227, 2.3), or an unsolicited neighbour advertisement (RFC 4861, 7.2.6).
func announce(a config.ServiceAddress) error {
	link, err := net.InterfaceByName(a.Interface)
	if err != nil || len(link.HardwareAddr) != 6 { // an interface without link addresses has no neighbours to tell
		return err
	}
	protocol, to, message := layers.EthernetTypeARP, [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, arp(link.HardwareAddr, a.Address)
	if a.Address.Is6() {
		protocol, to, message = layers.EthernetTypeIPv6, [8]byte{0x33, 0x33, 0, 0, 0, 1}, advertisement(link.HardwareAddr, a.Address)
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, message...); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("it needs CAP_NET_RAW: %w", err)
	}
	// Closing such a socket waits for the kernel, and the next address should not.
	defer func() { go unix.Close(socket) }()
	return unix.Sendto(socket, buffer.Bytes(), 0, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(uint16(protocol)), Ifindex: link.Index, Halen: 6, Addr: to})
}

func arp(hardware net.HardwareAddr, address netip.Addr) []gopacket.SerializableLayer {
	return []gopacket.SerializableLayer{&layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
		SourceHwAddress: hardware, SourceProtAddress: address.AsSlice(), DstHwAddress: make([]byte, len(hardware)), DstProtAddress: address.AsSlice(),
	}}
}

func advertisement(hardware net.HardwareAddr, address netip.Addr) []gopacket.SerializableLayer {
	const router, override = 0x80, 0x20
	ip := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, HopLimit: 255, SrcIP: address.AsSlice(), DstIP: net.IPv6linklocalallnodes}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // fails only for a layer that is not IP
	return []gopacket.SerializableLayer{ip, icmp, &layers.ICMPv6NeighborAdvertisement{
		Flags: router | override, TargetAddress: address.AsSlice(), Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: hardware}},
	}}
}
