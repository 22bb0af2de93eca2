package gtp

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
)

// Options is what a handset asked for in its protocol configuration options (TS 24.008, clause 10.5.6.3).
type Options struct {
	Present     bool    `cbor:"1,keyasint,omitzero"`
	DNS         bool    `cbor:"2,keyasint,omitzero"`
	IPCP        uint8   `cbor:"3,keyasint,omitzero"` // the identifier of an IPCP Configure-Request
	IPCPServers [2]bool `cbor:"4,keyasint,omitzero"` // whether it asked for the primary and the secondary DNS server
	// The rest is not stored: a request that a restart has interrupted is refused.
	DNS6, PCSCF, PCSCF6, BearerControl bool  `cbor:"-"`
	Carrier                            Tag   `cbor:"-"` // the element that they came in
	Login                              Login `cbor:"-"`
}

// Login is the handset's PAP or CHAP credentials, if it gave any.
type Login struct {
	Protocol  uint16
	ID        uint8
	Name      string
	Password  []byte // or with CHAP the response
	Challenge []byte
}

// The protocols of a login.
const (
	PAP  = 0xc023
	CHAP = 0xc223
)

const (
	configurationProtocol  = 0x80
	containerPCSCF6        = 0x0001
	containerDNS6          = 0x0003
	containerBearerControl = 0x0005
	containerPCSCF         = 0x000c
	containerDNS           = 0x000d
	containerMTU           = 0x0010
	protocolIPCP           = 0x8021
	pppRequest             = 1 // also a CHAP challenge
	chapResponse           = 2
	ipcpNak                = 3
	maxOptions             = 251
)

var ipcpServerOptions = [2]byte{129, 131} // RFC 1877

func (ies IEs) options() (options Options) {
	for _, carrier := range [...]Tag{ExtendedPCO, PCO, AdditionalPCO} {
		if b := ies.Find(carrier); len(b) > 0 {
			options = parseOptions(b)
			options.Carrier = carrier
			break
		}
	}
	return options
}

func parseOptions(b []byte) (options Options) {
	if len(b) == 0 {
		return options
	}
	options.Present = true
	containers := [...]uint16{containerDNS, containerDNS6, containerPCSCF, containerPCSCF6, containerBearerControl}
	asked := [...]*bool{&options.DNS, &options.DNS6, &options.PCSCF, &options.PCSCF6, &options.BearerControl}
	for b = b[1:]; len(b) >= 3 && len(b) >= 3+int(b[2]); b = b[3+int(b[2]):] {
		id, content := binary.BigEndian.Uint16(b), b[3:3+int(b[2])]
		switch i := slices.Index(containers[:], id); {
		case i >= 0:
			*asked[i] = true
		case len(content) < 4:
		case id == protocolIPCP:
			options.parseIPCP(content)
		case id == PAP || id == CHAP:
			options.Login.parse(id, content)
		}
	}
	return options
}

func (o *Options) parseIPCP(b []byte) {
	if b[0] != pppRequest {
		return
	}
	o.IPCP = b[1]
	for b = b[4:]; len(b) >= 2 && b[1] >= 2 && len(b) >= int(b[1]); b = b[b[1]:] {
		if i := bytes.IndexByte(ipcpServerOptions[:], b[0]); i >= 0 {
			o.IPCPServers[i] = true
		}
	}
}

// counted splits off a field that begins with its length.
func counted(b []byte) (field, rest []byte) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return nil, nil
	}
	return bytes.Clone(b[1:][:b[0]]), b[1:][b[0]:]
}

func (l *Login) parse(protocol uint16, b []byte) {
	switch first, rest := counted(b[4:max(4, min(len(b), int(binary.BigEndian.Uint16(b[2:]))))]); {
	case protocol == PAP && b[0] == pppRequest:
		password, _ := counted(rest)
		*l = Login{Protocol: PAP, ID: b[1], Name: string(first), Password: password}
	case protocol == CHAP && b[0] == pppRequest:
		l.Challenge = first
	case protocol == CHAP && b[0] == chapResponse:
		l.Protocol, l.ID, l.Name, l.Password = CHAP, b[1], string(rest), first
	}
}

// appendContainer leaves out a container for which there is no room.
func appendContainer(b []byte, id uint16, content ...byte) []byte {
	if len(b)+3+len(content) > maxOptions {
		return b
	}
	return append(append(binary.BigEndian.AppendUint16(b, id), byte(len(content))), content...)
}

func (o Options) request() []byte {
	if !o.DNS {
		return nil
	}
	return appendContainer(appendContainer([]byte{configurationProtocol}, containerDNS), containerMTU)
}

// Answer returns the options for a response that accepts, or nil if the request had none.
// The MTU is given unasked: a handset that ignores it loses nothing.
func (o Options) Answer(dns, pcscf []netip.Addr, mtu int) []byte {
	const papAck, chapSuccess, handsetAndNetwork = 2, 3, 2
	if !o.Present {
		return nil
	}
	b := appendContainer([]byte{configurationProtocol}, containerMTU, byte(mtu>>8), byte(mtu))
	switch o.Login.Protocol {
	case PAP:
		b = appendContainer(b, PAP, papAck, o.Login.ID, 0, 5, 0)
	case CHAP:
		b = appendContainer(b, CHAP, chapSuccess, o.Login.ID, 0, 4)
	}
	if o.BearerControl {
		b = appendContainer(b, containerBearerControl, handsetAndNetwork)
	}
	nak := []byte{ipcpNak, o.IPCP, 0, 0}
	for i, server := range slices.DeleteFunc(slices.Clone(dns), netip.Addr.Is6) {
		if i < len(o.IPCPServers) && o.IPCPServers[i] {
			nak = append(append(nak, ipcpServerOptions[i], 6), server.AsSlice()...)
		}
	}
	if nak[3] = byte(len(nak)); len(nak) > 4 {
		b = appendContainer(b, protocolIPCP, nak...)
	}
	give := func(asked bool, id uint16, servers []netip.Addr, ofFamily func(netip.Addr) bool) {
		for _, server := range servers {
			if asked && ofFamily(server) {
				b = appendContainer(b, id, server.AsSlice()...)
			}
		}
	}
	give(o.DNS, containerDNS, dns, netip.Addr.Is4)
	give(o.PCSCF, containerPCSCF, pcscf, netip.Addr.Is4)
	give(o.DNS6, containerDNS6, dns, netip.Addr.Is6)
	give(o.PCSCF6, containerPCSCF6, pcscf, netip.Addr.Is6)
	return b
}
