package portal

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math"
	"net/url"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The TCP header (RFC 9293, 3.1).
const (
	destinationPortAt = 2
	sequenceAt        = 4
	acknowledgmentAt  = 8
	dataOffsetAt      = 12 // in words, in the high half of the octet
	flagsAt           = 13
	checksumAt        = 16

	wordSize = 4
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

// Answer plays the web server for one packet that a UE sent, and returns the reply, if there is one. The handshake is
// completed, the first data gets a 302 and a FIN, and the rest is acknowledged.
func Answer(request *packet.Packet, page *url.URL) []byte {
	segment := request.Octets[request.Transport:]
	if request.Protocol != flow.TCP || request.Fragment || len(segment) < packet.TCPSize {
		return nil
	}
	flags := segment[flagsAt]
	headerSize := int(segment[dataOffsetAt]>>4) * wordSize
	if flags&rst != 0 || headerSize > len(segment) {
		return nil
	}

	data := segment[headerSize:]
	theirs := binary.BigEndian.Uint32(segment[sequenceAt:])
	ours := binary.BigEndian.Uint32(segment[acknowledgmentAt:])
	initial := initialSequence(request, segment)
	afterData := theirs + uint32(len(data))

	// A connection from before the credit ran out has the real server's numbers, so its request is known by its text.
	isFirstData := len(data) > 0 && (ours == initial+1 || isHTTPRequest(data))
	switch {
	case flags&syn != 0:
		return reply(request, syn|ack, initial, theirs+1, "")
	case isFirstData:
		return reply(request, psh|ack|fin, ours, afterData, redirectTo(page))
	case flags&fin != 0:
		return reply(request, ack, ours, afterData+1, "")
	case len(data) > 0:
		return reply(request, ack, ours, afterData, "")
	}
	return nil
}

// initialSequence derives our first sequence number from the addresses and ports, so that none need be kept.
func initialSequence(request *packet.Packet, segment []byte) uint32 {
	connection := slices.Concat(request.Source.AsSlice(), request.Destination.AsSlice(), segment[:sequenceAt])
	return uint32(maphash.Bytes(cookieSeed, connection))
}

func isHTTPRequest(data []byte) bool {
	return bytes.HasPrefix(data, []byte("GET /")) ||
		bytes.HasPrefix(data, []byte("POST /")) ||
		bytes.HasPrefix(data, []byte("HEAD /"))
}

func redirectTo(page *url.URL) string {
	return "HTTP/1.1 302 Found\r\n" +
		"Location: " + page.String() + "\r\n" +
		"Cache-Control: no-store\r\n" +
		"Content-Length: 0\r\n" +
		"Connection: close\r\n" +
		"\r\n"
}

func reply(request *packet.Packet, flags byte, sequence, acknowledgment uint32, data string) []byte {
	theirs := request.Octets[request.Transport:]

	segment := make([]byte, 0, packet.TCPSize+len(data))
	segment = append(segment, theirs[destinationPortAt:sequenceAt]...)
	segment = append(segment, theirs[:destinationPortAt]...)
	segment = binary.BigEndian.AppendUint32(segment, sequence)
	segment = binary.BigEndian.AppendUint32(segment, acknowledgment)
	segment = append(segment, packet.TCPSize/wordSize<<4, flags)
	segment = binary.BigEndian.AppendUint16(segment, math.MaxUint16) // the window
	segment = binary.BigEndian.AppendUint32(segment, 0)              // the checksum and the urgent pointer
	segment = append(segment, data...)
	return packet.AppendIP(nil, flow.TCP, request.Destination, request.Source, segment, checksumAt)
}
