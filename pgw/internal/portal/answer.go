// Package portal sends a handset that is out of credit to its top-up page.
package portal

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"net/url"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/flow"
	"github.com/tollgate-pgw/tollgate/internal/packet"
)

// The TCP flags.
const (
	fin = 1 << iota
	syn
	rst
	psh
	ack
)

const tcpSize = 20

var cookieSeed = maphash.MakeSeed()

// Answer plays the web server for one IPv4 packet that a handset sent, and
// returns the reply, if there is one. It keeps no state: the handshake is
// completed, the first data gets a 302 and a FIN, and the rest is acknowledged.
func Answer(request []byte, page *url.URL) []byte {
	if len(request) < packet.IPv4Size {
		return nil
	}
	start, end := int(request[0]&15)*4, int(binary.BigEndian.Uint16(request[2:]))
	if end > len(request) || end < start+tcpSize || start < packet.IPv4Size || request[9] != flow.TCP {
		return nil
	}
	segment := request[start:end]
	flags, data := segment[13], len(segment)-int(segment[12]>>4)*4
	theirs, ours := binary.BigEndian.Uint32(segment[4:]), binary.BigEndian.Uint32(segment[8:])
	first := uint32(maphash.Bytes(cookieSeed, slices.Concat(request[12:20], segment[:4])))
	switch {
	case flags&rst != 0 || data < 0:
		return nil
	case flags&syn != 0:
		return reply(request, segment, syn|ack, first, theirs+1, "")
	case data > 0 && (ours == first+1 || isRequest(segment[len(segment)-data:])): // the latter on a connection from before the credit ran out
		response := "HTTP/1.1 302 Found\r\nLocation: " + page.String() + "\r\nCache-Control: no-store\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
		return reply(request, segment, psh|ack|fin, ours, theirs+uint32(data), response)
	case data > 0 || flags&fin != 0:
		return reply(request, segment, ack, ours, theirs+uint32(data)+uint32(flags&fin), "")
	}
	return nil
}

func isRequest(data []byte) bool {
	return bytes.HasPrefix(data, []byte("GET /")) || bytes.HasPrefix(data, []byte("POST /")) || bytes.HasPrefix(data, []byte("HEAD /"))
}

func reply(request, segment []byte, flags byte, sequence, acknowledged uint32, data string) []byte {
	handset, server := netip.AddrFrom4([4]byte(request[12:])), netip.AddrFrom4([4]byte(request[16:]))
	size := tcpSize + len(data)
	b := append(packet.AppendIPv4(nil, flow.TCP, server, handset, size), segment[2], segment[3], segment[0], segment[1])
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, sequence), acknowledged)
	b = append(append(b, tcpSize/4<<4, flags, 0xff, 0xff, 0, 0, 0, 0), data...)
	binary.BigEndian.PutUint16(b[packet.IPv4Size+16:], packet.Checksum([]byte{0, flow.TCP, byte(size >> 8), byte(size)}, b[12:]))
	return b
}
