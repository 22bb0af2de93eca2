package gn

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// This file is the SGSN's side, as far as a load generator needs it.

const sgsnNSAPI = 5

// CreateContext returns a Create PDP Context Request for an IPv4 address. The tunnel is the SGSN's, for both planes.
func CreateContext(sequence gtp.Sequence, imsi mobile.IMSI, apn mobile.APN, sgsn mobile.Tunnel) []byte {
	const (
		imsiDigits        = 16           // the IE has a fixed size
		filler            = "??????????" // '?' packs as the filler of TBCD
		internationalE164 = 0x91
	)

	ies := ieSet{}
	ies.add(ieIMSI, mobile.AppendTBCD(nil, (imsi + filler)[:imsiDigits])...)
	ies.add(ieSelectionMode, subscriptionVerified)
	ies.addTEID(ieTEIDData, sgsn.TEID)
	ies.addTEID(ieTEIDControl, sgsn.TEID)
	ies.add(ieNSAPI, sgsnNSAPI)
	ies.add(ieEndUserAddress, flow.IPv4.PDPType()...)
	ies.add(ieAPN, encodeAPN(apn)...)
	ies.add(ieGSNAddress, sgsn.Address.AsSlice()...)
	ies.add(ieGSNAddress, sgsn.Address.AsSlice()...)
	ies.add(ieMSISDN, mobile.AppendTBCD([]byte{internationalE164}, imsi)...)
	ies.add(ieQoSProfile, 2, 0x0b, 0x92, 0x1f) // best effort, as Release 97 says it
	return ies.message(createPDPContextRequest, gtp.Header{Sequence: sequence})
}

// encodeAPN takes the value from a version 2 IE, which has the same form.
func encodeAPN(apn mobile.APN) []byte {
	m, _ := gtp.Parse(gtp.Begin(gtp.Header{}).APN(apn).Bytes())
	return m.IEs.Find(gtp.APN)
}

// DeleteContext returns the Delete PDP Context Request for such a context.
func DeleteContext(sequence gtp.Sequence, control mobile.TEID) []byte {
	ies := ieSet{}
	ies.add(ieTeardownInd, teardown)
	ies.add(ieNSAPI, sgsnNSAPI)
	return ies.message(deletePDPContextRequest, gtp.Header{TEID: control, Sequence: sequence})
}

// Response is a GGSN's response to either request.
type Response struct {
	Sequence      gtp.Sequence
	Cause         gtp.Cause // Accepted or RequestRejected
	Control, User mobile.TEID
	Address       netip.Addr
}

// ReadResponse reads a datagram. It returns zero if that is no such response.
func ReadResponse(datagram []byte) Response {
	const pdpTypeSize = 2
	if !Is(datagram) || len(datagram) < headerSize {
		return Response{}
	}
	if datagram[1] != createPDPContextResponse && datagram[1] != deletePDPContextResponse {
		return Response{}
	}
	ies, _ := parseIEs(datagram[headerSize:])

	r := Response{
		Sequence: gtp.Sequence(binary.BigEndian.Uint16(datagram[mandatoryHeaderSize:])),
		Cause:    gtp.RequestRejected,
	}
	if cause := ies.first(ieCause); cause != nil && cause[0] < firstRejectionCause {
		r.Cause = gtp.Accepted
	}

	address := ies.first(ieEndUserAddress)
	hasTunnels := ies.first(ieTEIDControl) != nil && ies.first(ieTEIDData) != nil
	if hasTunnels && len(address) == pdpTypeSize+net.IPv4len {
		r.Control = ies.teid(ieTEIDControl)
		r.User = ies.teid(ieTEIDData)
		r.Address = netip.AddrFrom4([4]byte(address[pdpTypeSize:]))
	}
	return r
}
