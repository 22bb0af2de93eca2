package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
)

// Frames are written as Wireshark's exported PDUs: tags that name the protocol and the two ends, then the data.
// A tag is a type and a length of two octets each, and a value that is padded to four.
const (
	linkTypeUpperPDU = 252 // LINKTYPE_WIRESHARK_UPPER_PDU

	tagHeaderSize = 4

	tagEnd             = 0
	tagProtocol        = 12
	tagIPv4Source      = 20
	tagIPv4Destination = 21
	tagIPv6Source      = 22
	tagIPv6Destination = 23
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26

	portTypeTCP = 2
	portTypeUDP = 3
)

// PDU returns the frame as an exported PDU.
func (f Frame) PDU() []byte {
	b := appendTag(nil, tagProtocol, []byte(f.Protocol))

	if f.From.IsValid() && f.To.IsValid() {
		portType := uint32(portTypeUDP)
		if f.Protocol == ProtocolDiameter {
			portType = portTypeTCP
		}
		b = appendNumberTag(b, tagPortType, portType)
		b = appendAddressTag(b, tagIPv4Source, tagIPv6Source, f.From.Addr())
		b = appendNumberTag(b, tagSourcePort, uint32(f.From.Port()))
		b = appendAddressTag(b, tagIPv4Destination, tagIPv6Destination, f.To.Addr())
		b = appendNumberTag(b, tagDestinationPort, uint32(f.To.Port()))
	}

	b = appendTag(b, tagEnd, nil)
	return append(b, f.Data...)
}

func appendTag(b []byte, tag uint16, value []byte) []byte {
	padding := -len(value) & 3
	b = binary.BigEndian.AppendUint16(b, tag)
	b = binary.BigEndian.AppendUint16(b, uint16(len(value)+padding))
	b = append(b, value...)
	return append(b, make([]byte, padding)...)
}

func appendNumberTag(b []byte, tag uint16, number uint32) []byte {
	return appendTag(b, tag, binary.BigEndian.AppendUint32(nil, number))
}

func appendAddressTag(b []byte, ipv4Tag, ipv6Tag uint16, address netip.Addr) []byte {
	if address.Is4() {
		return appendTag(b, ipv4Tag, address.AsSlice())
	}
	return appendTag(b, ipv6Tag, address.AsSlice())
}

var errNotPDU = errors.New("a frame of the stream is not an exported PDU")

// parsePDU is the inverse of Frame.PDU. The frame's data is part of b.
func parsePDU(b []byte) (Frame, error) {
	var f Frame
	var source, destination netip.Addr
	var sourcePort, destinationPort uint16

	for len(b) >= tagHeaderSize {
		tag := binary.BigEndian.Uint16(b)
		end := tagHeaderSize + int(binary.BigEndian.Uint16(b[2:]))
		if end > len(b) {
			break
		}
		value := b[tagHeaderSize:end]
		b = b[end:]

		switch tag {
		case tagProtocol:
			f.Protocol = string(bytes.TrimRight(value, "\x00"))
		case tagIPv4Source, tagIPv6Source:
			source, _ = netip.AddrFromSlice(value)
		case tagIPv4Destination, tagIPv6Destination:
			destination, _ = netip.AddrFromSlice(value)
		case tagSourcePort:
			sourcePort = parsePort(value)
		case tagDestinationPort:
			destinationPort = parsePort(value)
		case tagEnd:
			f.From = netip.AddrPortFrom(source, sourcePort)
			f.To = netip.AddrPortFrom(destination, destinationPort)
			f.Data = b
			return f, nil
		}
	}
	return Frame{}, errNotPDU
}

func parsePort(value []byte) uint16 {
	if len(value) != 4 {
		return 0
	}
	return uint16(binary.BigEndian.Uint32(value))
}
