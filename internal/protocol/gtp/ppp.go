package gtp

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
)

// The PPP protocols whose packets a UE can put in its protocol configuration options.
const (
	PAP          = 0xc023 // RFC 1334
	CHAP         = 0xc223 // RFC 1994
	protocolIPCP = 0x8021 // RFC 1332
)

// A packet of each begins with a code, an identifier, and two octets of length that count these too.
const pppHeaderSize = 4

// The codes.
const (
	papAuthenticateRequest = 1
	papAuthenticateAck     = 2

	chapChallenge = 1
	chapResponse  = 2
	chapSuccess   = 3

	ipcpConfigureRequest = 1
	ipcpConfigureNak     = 3
)

// An IPCP option begins with a type, and a length that counts these two octets too.
const ipcpOptionHeaderSize = 2

// ipcpDNSOptions is the types of the options for the primary and the secondary DNS server (RFC 1877).
var ipcpDNSOptions = [2]byte{129, 131}

func (o *Options) readIPCP(packet []byte) {
	if len(packet) < pppHeaderSize || packet[0] != ipcpConfigureRequest {
		return
	}
	o.IPCP = packet[1]

	rest := packet[pppHeaderSize:]
	for len(rest) >= ipcpOptionHeaderSize {
		optionType, size := rest[0], int(rest[1])
		if size < ipcpOptionHeaderSize || size > len(rest) {
			return
		}
		if i := bytes.IndexByte(ipcpDNSOptions[:], optionType); i >= 0 {
			o.IPCPServers[i] = true
		}
		rest = rest[size:]
	}
}

// appendIPCPNak gives the DNS servers that were asked for by IPCP, which does so in a Configure-Nak.
func (o Options) appendIPCPNak(b []byte, dns []netip.Addr) []byte {
	nak := []byte{ipcpConfigureNak, o.IPCP, 0, 0}
	rank := 0 // among the IPv4 servers
	for _, server := range dns {
		if server.Is6() {
			continue
		}
		if rank < len(o.IPCPServers) && o.IPCPServers[rank] {
			nak = append(nak, ipcpDNSOptions[rank], ipcpOptionHeaderSize+net.IPv4len)
			nak = append(nak, server.AsSlice()...)
		}
		rank++
	}
	if len(nak) == pppHeaderSize {
		return b
	}

	binary.BigEndian.PutUint16(nak[2:], uint16(len(nak)))
	return appendContainer(b, protocolIPCP, nak...)
}

// Credentials is the UE's PAP or CHAP credentials.
type Credentials struct {
	Protocol  uint16 // PAP, CHAP, or zero if it gave none
	ID        uint8  // the identifier of the PPP packet
	Name      string
	Password  []byte // or with CHAP the response
	Challenge []byte
}

func (l *Credentials) readPAP(packet []byte) {
	if len(packet) < pppHeaderSize || packet[0] != papAuthenticateRequest {
		return
	}
	name, rest := cutField(pppData(packet))
	password, _ := cutField(rest)
	*l = Credentials{Protocol: PAP, ID: packet[1], Name: string(name), Password: password}
}

// readCHAP takes both the challenge and the response, since the UE has made them both.
func (l *Credentials) readCHAP(packet []byte) {
	if len(packet) < pppHeaderSize {
		return
	}
	value, name := cutField(pppData(packet))
	switch packet[0] {
	case chapChallenge:
		l.Challenge = value
	case chapResponse:
		l.Protocol = CHAP
		l.ID = packet[1]
		l.Name = string(name)
		l.Password = value
	}
}

// appendSuccess appends the container that accepts the credentials, if there were any.
func (l *Credentials) appendSuccess(b []byte) []byte {
	switch l.Protocol {
	case PAP:
		return appendContainer(b, PAP, papAuthenticateAck, l.ID, 0, pppHeaderSize+1, 0) // with an empty message
	case CHAP:
		return appendContainer(b, CHAP, chapSuccess, l.ID, 0, pppHeaderSize)
	}
	return b
}

// pppData returns what follows a packet's header, as far as both its length and its container reach.
func pppData(packet []byte) []byte {
	end := min(len(packet), int(binary.BigEndian.Uint16(packet[2:])))
	return packet[pppHeaderSize:max(pppHeaderSize, end)]
}

// cutField splits off a copy of a field that follows its length. Both results are nil if it is cut short.
func cutField(b []byte) (field, rest []byte) {
	if len(b) == 0 {
		return nil, nil
	}
	end := 1 + int(b[0])
	if end > len(b) {
		return nil, nil
	}
	return bytes.Clone(b[1:end]), b[end:]
}
