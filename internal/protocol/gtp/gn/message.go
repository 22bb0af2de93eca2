// Package gn translates between GTPv1-C (TS 29.060) and GTPv2-C, so that one
// state machine serves SGSNs and S-GWs. A primary PDP context is a default bearer.
package gn

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

// The message types. A response's type is its request's plus one.
const (
	echoRequest   = 1
	echoResponse  = 2
	createRequest = 16
	updateRequest = 18
	deleteRequest = 20
)

// The elements. Those below 128 have no length field.
const (
	cause           = 1
	imsi            = 2
	routingArea     = 3
	reordering      = 8
	recovery        = 14
	selectionMode   = 15
	userTEID        = 16
	controlTEID     = 17
	teardown        = 19
	nsapi           = 20
	characteristics = 26
	chargingID      = 127
	endUserAddress  = 128
	apn             = 131
	options         = 132
	nodeAddress     = 133
	msisdn          = 134
	qosProfile      = 135
	commonFlags     = 148
	ratType         = 151
	location        = 152
	timeZone        = 153
	mei             = 154
	evolvedARP      = 191
	ambr            = 198
)

// fixedSizes is TS 29.060, table 37.
var fixedSizes = map[byte]int{
	1: 1, 2: 8, 3: 6, 4: 4, 5: 4, 8: 1, 9: 28, 11: 1, 12: 3, 13: 1, 14: 1, 15: 1, 16: 4, 17: 4, 18: 5, 19: 1, 20: 1, 21: 1, 22: 9,
	23: 1, 24: 1, 25: 2, 26: 2, 27: 2, 28: 2, 29: 1, 127: 4,
}

const lead = 0x32 // version 1, with a sequence number

// Is reports whether a datagram is GTP version 1.
func Is(datagram []byte) bool { return len(datagram) > 0 && datagram[0]&0xf0 == lead&0xf0 }

// elements holds the values of each element, in the order of their coming.
type elements map[byte][][]byte

func (e elements) nth(kind byte, n int) []byte {
	if n < len(e[kind]) {
		return e[kind][n]
	}
	return nil
}

func (e elements) first(kind byte) []byte { return e.nth(kind, 0) }

func (e elements) add(kind byte, value ...byte) {
	if len(value) > 0 {
		e[kind] = append(e[kind], value)
	}
}

// parseElements reports whether the elements were whole.
func parseElements(b []byte) (elements, bool) {
	e := elements{}
	for len(b) > 0 {
		start, size := 1, fixedSizes[b[0]]
		if b[0] >= 128 && len(b) >= 3 {
			start, size = 3, int(binary.BigEndian.Uint16(b[1:]))
		}
		if start == 1 && size == 0 || start+size > len(b) {
			return e, false
		}
		e.add(b[0], b[start:start+size:start+size]...)
		b = b[start+size:]
	}
	return e, true
}

// message returns a datagram with the elements in the order of their types, as the protocol demands.
func (e elements) message(kind byte, h gtp.Header) []byte {
	b := append(binary.BigEndian.AppendUint32([]byte{lead, kind, 0, 0}, uint32(h.TEID)), byte(h.Sequence>>8), byte(h.Sequence), 0, 0)
	for _, element := range slices.Sorted(maps.Keys(e)) {
		for _, value := range e[element] {
			if b = append(b, element); element >= 128 {
				b = binary.BigEndian.AppendUint16(b, uint16(len(value)))
			}
			b = append(b, value...)
		}
	}
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)-8))
	return b
}

// causes pairs each cause with its nearest in version 1.
var causes = map[gtp.Cause]byte{
	gtp.Accepted: 128, gtp.AcceptedPartially: 128, gtp.NewPDNType: 129, gtp.SingleAddressOnly: 130, gtp.ContextNotFound: 192, gtp.InvalidLength: 193,
	gtp.NoResources: 199, gtp.ServiceNotSupported: 200, gtp.MandatoryIEIncorrect: 201, gtp.InvalidPeer: 201, gtp.MandatoryIEMissing: 202,
	gtp.ConditionalIEMissing: 202, gtp.AuthenticationFailed: 209, gtp.NotAuthorisedByOCS: 209, gtp.AllAddressesOccupied: 211, gtp.UnknownAPN: 219,
	gtp.PDNTypeNotSupported: 220, gtp.NoSubscription: 222,
}

const systemFailure = 204
