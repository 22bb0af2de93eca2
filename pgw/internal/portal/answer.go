// Package portal sends a handset that is out of credit to its top-up page.
package portal

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"net/url"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The TCP flags.
const (
	fin = 1 << iota
	syn
	rst
	psh
	ack
)

var cookieSeed = maphash.MakeSeed()

// Answer plays the web server for one packet that a handset sent, and
// returns the reply, if there is one. It keeps no state: the handshake is
// completed, the first data gets a 302 and a FIN, and the rest is acknowledged.
func Answer(request *packet.Packet, page *url.URL) []byte {
	segment := request.Octets[request.Transport:]
	if request.Protocol != flow.TCP || request.Fragment || len(segment) < packet.TCPSize {
		return nil
	}
	flags, data := segment[13], len(segment)-int(segment[12]>>4)*4
	theirs, ours := binary.BigEndian.Uint32(segment[4:]), binary.BigEndian.Uint32(segment[8:])
	first := uint32(maphash.Bytes(cookieSeed, slices.Concat(request.Source.AsSlice(), request.Destination.AsSlice(), segment[:4])))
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

func reply(request *packet.Packet, segment []byte, flags byte, sequence, acknowledged uint32, data string) []byte {
	const checksumAt = 16
	b := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32([]byte{segment[2], segment[3], segment[0], segment[1]}, sequence), acknowledged)
	b = append(append(b, packet.TCPSize/4<<4, flags, 0xff, 0xff, 0, 0, 0, 0), data...)
	return packet.AppendIP(nil, flow.TCP, request.Destination, request.Source, b, checksumAt)
}
