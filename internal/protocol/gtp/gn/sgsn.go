package gn

import (
	"encoding/binary"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The SGSN's side, as far as a load generator needs it.

const sgsnNSAPI = 5

// CreateContext returns a Create PDP Context Request for an IPv4 address. The tunnel is the SGSN's, for both planes.
func CreateContext(sequence gtp.Sequence, subscriber mobile.IMSI, name mobile.APN, own mobile.Tunnel) []byte {
	teid, e := binary.BigEndian.AppendUint32(nil, uint32(own.TEID)), elements{}
	e.add(imsi, mobile.AppendTBCD(nil, (subscriber + "??????????")[:16])...) // '?' packs as the filler
	e.add(selectionMode, 0xfc)
	e.add(userTEID, teid...)
	e.add(controlTEID, teid...)
	e.add(nsapi, sgsnNSAPI)
	e.add(endUserAddress, flow.IPv4.PDPType()...)
	encoded, _ := gtp.Parse(gtp.Begin(gtp.Header{}).APN(name).Bytes())
	e.add(apn, encoded.IEs.Find(gtp.APN)...)
	e.add(nodeAddress, own.Address.AsSlice()...)
	e.add(nodeAddress, own.Address.AsSlice()...)
	e.add(msisdn, mobile.AppendTBCD([]byte{0x91}, subscriber)...)
	e.add(qosProfile, 2, 0x0b, 0x92, 0x1f) // best effort, as Release 97 says it
	return e.message(createRequest, gtp.Header{Sequence: sequence})
}

// DeleteContext returns the request that ends such a context.
func DeleteContext(sequence gtp.Sequence, control mobile.TEID) []byte {
	return elements{teardown: {{0xff}}, nsapi: {{sgsnNSAPI}}}.message(deleteRequest, gtp.Header{TEID: control, Sequence: sequence})
}

// Response is a GGSN's response to either. Its cause is Accepted, RequestRejected, or zero if it is no such response.
type Response struct {
	Sequence      gtp.Sequence
	Cause         gtp.Cause
	Control, User mobile.TEID
	Address       netip.Addr
}

// ReadResponse reads a datagram.
func ReadResponse(datagram []byte) (r Response) {
	const headerSize, firstRefusal = 12, 192
	if !Is(datagram) || len(datagram) < headerSize || datagram[1] != createRequest+1 && datagram[1] != deleteRequest+1 {
		return r
	}
	e, _ := parseElements(datagram[headerSize:])
	r.Sequence, r.Cause = gtp.Sequence(binary.BigEndian.Uint16(datagram[8:])), gtp.RequestRejected
	if given := e.first(cause); given != nil && given[0] < firstRefusal {
		r.Cause = gtp.Accepted
	}
	if control, user, address := e.first(controlTEID), e.first(userTEID), e.first(endUserAddress); control != nil && user != nil && len(address) == 6 {
		r.Control, r.User, r.Address = mobile.TEID(binary.BigEndian.Uint32(control)), mobile.TEID(binary.BigEndian.Uint32(user)), netip.AddrFrom4([4]byte(address[2:]))
	}
	return r
}
