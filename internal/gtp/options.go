package gtp

import (
	"bytes"
	"encoding/binary"
	"net/netip"
)

// Options is what a handset asked for in its protocol configuration options
// (TS 24.008, clause 10.5.6.3).
type Options struct {
	Present     bool    `cbor:"1,keyasint,omitzero"`
	DNS         bool    `cbor:"2,keyasint,omitzero"`
	IPCP        uint8   `cbor:"3,keyasint,omitzero"` // the identifier of an IPCP Configure-Request
	IPCPServers [2]bool `cbor:"4,keyasint,omitzero"` // whether it asked for the primary and the secondary DNS server
}

const (
	configurationProtocol = 0x80
	containerDNS          = 0x000d
	containerMTU          = 0x0010
	protocolIPCP          = 0x8021
	ipcpRequest           = 1
	ipcpNak               = 3
)

var ipcpServerOptions = [2]byte{129, 131} // RFC 1877

func parseOptions(b []byte) (options Options) {
	if len(b) == 0 {
		return options
	}
	options.Present = true
	for b = b[1:]; len(b) >= 3 && len(b) >= 3+int(b[2]); b = b[3+int(b[2]):] {
		switch content := b[3 : 3+int(b[2])]; binary.BigEndian.Uint16(b) {
		case containerDNS:
			options.DNS = true
		case protocolIPCP:
			options.parseIPCP(content)
		}
	}
	return options
}

func (o *Options) parseIPCP(b []byte) {
	if len(b) < 4 || b[0] != ipcpRequest {
		return
	}
	o.IPCP = b[1]
	for b = b[4:]; len(b) >= 2 && b[1] >= 2 && len(b) >= int(b[1]); b = b[b[1]:] {
		if i := bytes.IndexByte(ipcpServerOptions[:], b[0]); i >= 0 {
			o.IPCPServers[i] = true
		}
	}
}

func appendContainer(b []byte, id uint16, content ...byte) []byte {
	return append(append(binary.BigEndian.AppendUint16(b, id), byte(len(content))), content...)
}

func (o Options) request() []byte {
	if !o.DNS {
		return nil
	}
	return appendContainer(appendContainer([]byte{configurationProtocol}, containerDNS), containerMTU)
}

// Answer returns the options for the response, or nil if the request had none.
// The MTU is given unasked: a handset that ignores it loses nothing.
func (o Options) Answer(servers []netip.Addr, mtu int) []byte {
	if !o.Present {
		return nil
	}
	b := []byte{configurationProtocol}
	nak := []byte{ipcpNak, o.IPCP, 0, 0}
	for i, server := range servers {
		if o.DNS {
			b = appendContainer(b, containerDNS, server.AsSlice()...)
		}
		if i < len(o.IPCPServers) && o.IPCPServers[i] {
			nak = append(append(nak, ipcpServerOptions[i], 6), server.AsSlice()...)
		}
	}
	if nak[3] = byte(len(nak)); len(nak) > 4 {
		b = appendContainer(b, protocolIPCP, nak...)
	}
	return appendContainer(b, containerMTU, byte(mtu>>8), byte(mtu))
}
