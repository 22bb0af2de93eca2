package gtp

import (
	"encoding/binary"
	"net/netip"
)

// Options is what a UE asked for in its protocol configuration options (TS 24.008, 10.5.6.3).
type Options struct {
	Present     bool    `cbor:"1,keyasint,omitzero"`
	DNS         bool    `cbor:"2,keyasint,omitzero"`
	IPCP        uint8   `cbor:"3,keyasint,omitzero"` // the identifier of an IPCP Configure-Request
	IPCPServers [2]bool `cbor:"4,keyasint,omitzero"` // whether that asked for the primary and the secondary DNS server

	// The rest is not stored: a request that a restart has interrupted is refused.
	DNS6          bool        `cbor:"-"`
	PCSCF         bool        `cbor:"-"`
	PCSCF6        bool        `cbor:"-"`
	BearerControl bool        `cbor:"-"`
	Carrier       Tag         `cbor:"-"` // the IE that they came in
	Credentials   Credentials `cbor:"-"`
}

// The options are an octet that names PPP as the configuration protocol, and then containers. Each has an identifier
// of two octets and a length of one.
const (
	configurationProtocol = 0x80
	containerHeaderSize   = 3
	maxOptionsSize        = 251
)

// The identifiers of the containers that hold no PPP packet.
const (
	containerPCSCF6        = 0x0001
	containerDNS6          = 0x0003
	containerBearerControl = 0x0005
	containerPCSCF         = 0x000c
	containerDNS           = 0x000d
	containerMTU           = 0x0010
)

// bearerControlUEAndNetwork is the Selected Bearer Control Mode that is called MS/NW.
const bearerControlUEAndNetwork = 2

// options reads the first of the three IEs that can carry them.
func (ies IEs) options() Options {
	for _, carrier := range [...]Tag{ExtendedPCO, PCO, AdditionalPCO} {
		if value := ies.Find(carrier); len(value) > 0 {
			options := Options{Present: true, Carrier: carrier}
			options.readContainers(value[1:])
			return options
		}
	}
	return Options{}
}

// readContainers skips those that it does not know, and stops at one that is cut short.
func (o *Options) readContainers(b []byte) {
	for len(b) >= containerHeaderSize {
		end := containerHeaderSize + int(b[2])
		if end > len(b) {
			return
		}
		content := b[containerHeaderSize:end]

		switch binary.BigEndian.Uint16(b) {
		case containerDNS:
			o.DNS = true
		case containerDNS6:
			o.DNS6 = true
		case containerPCSCF:
			o.PCSCF = true
		case containerPCSCF6:
			o.PCSCF6 = true
		case containerBearerControl:
			o.BearerControl = true
		case protocolIPCP:
			o.readIPCP(content)
		case PAP:
			o.Credentials.readPAP(content)
		case CHAP:
			o.Credentials.readCHAP(content)
		}
		b = b[end:]
	}
}

// request returns the options that a UE sends to ask for DNS servers and the MTU, or nil if it does not.
func (o Options) request() []byte {
	if !o.DNS {
		return nil
	}
	b := []byte{configurationProtocol}
	b = appendContainer(b, containerDNS)
	return appendContainer(b, containerMTU)
}

// Answer returns the options for a response that accepts, or nil if the request had none. The MTU is given unasked: a
// UE that ignores it loses nothing.
func (o Options) Answer(dns, pcscf []netip.Addr, mtu int) []byte {
	if !o.Present {
		return nil
	}

	b := []byte{configurationProtocol}
	b = appendContainer(b, containerMTU, byte(mtu>>8), byte(mtu))
	b = o.Credentials.appendSuccess(b)
	if o.BearerControl {
		b = appendContainer(b, containerBearerControl, bearerControlUEAndNetwork)
	}
	b = o.appendIPCPNak(b, dns)
	if o.DNS {
		b = appendServers(b, containerDNS, dns, netip.Addr.Is4)
	}
	if o.PCSCF {
		b = appendServers(b, containerPCSCF, pcscf, netip.Addr.Is4)
	}
	if o.DNS6 {
		b = appendServers(b, containerDNS6, dns, netip.Addr.Is6)
	}
	if o.PCSCF6 {
		b = appendServers(b, containerPCSCF6, pcscf, netip.Addr.Is6)
	}
	return b
}

// appendServers appends a container for each server of one family.
func appendServers(b []byte, id uint16, servers []netip.Addr, inFamily func(netip.Addr) bool) []byte {
	for _, server := range servers {
		if inFamily(server) {
			b = appendContainer(b, id, server.AsSlice()...)
		}
	}
	return b
}

// appendContainer leaves out a container for which there is no room.
func appendContainer(b []byte, id uint16, content ...byte) []byte {
	if len(b)+containerHeaderSize+len(content) > maxOptionsSize {
		return b
	}
	b = binary.BigEndian.AppendUint16(b, id)
	b = append(b, byte(len(content)))
	return append(b, content...)
}
