package gn

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Downgrade returns the version 1 datagram for a message of ours, or nil if it has no counterpart.
func Downgrade(datagram []byte) []byte {
	m, _ := gtp.Parse(datagram)
	kind, known := map[gtp.Type]byte{
		gtp.EchoRequest: echoRequest, gtp.EchoResponse: echoResponse, gtp.CreateSessionResponse: createRequest + 1, gtp.ModifyBearerResponse: updateRequest + 1,
		gtp.DeleteSessionResponse: deleteRequest + 1, gtp.UpdateBearerRequest: updateRequest, gtp.DeleteBearerRequest: deleteRequest,
	}[m.Type]
	if !known {
		return nil
	}
	e, bearer := elements{}, m.IEs.Find(gtp.BearerContext)
	switch m.Type {
	case gtp.EchoRequest:
	case gtp.EchoResponse:
		e.add(recovery, m.IEs.Find(gtp.Recovery)...)
	case gtp.DeleteBearerRequest:
		e.add(teardown, 0xff)
		e.add(nsapi, byte(m.IEs.EBI()))
	case gtp.UpdateBearerRequest:
		e.add(nsapi, byte(bearer.EBI()))
	default:
		e.add(cause, cmp.Or(causes[m.IEs.Cause()], systemFailure))
		e.add(recovery, m.IEs.Find(gtp.Recovery)...)
		e.add(chargingID, bearer.Find(gtp.ChargingID)...)
		e.add(options, m.IEs.Find(gtp.PCO)...)
	}
	if control, user := m.IEs.Tunnel(gtp.FTEID.Instance(1)), bearer.Tunnel(gtp.DialectOf(mobile.Gn).Given); control.Address.IsValid() {
		e.add(controlTEID, binary.BigEndian.AppendUint32(nil, uint32(control.TEID))...)
		e.add(userTEID, binary.BigEndian.AppendUint32(nil, uint32(user.TEID))...)
		e.add(nodeAddress, control.Address.AsSlice()...)
		e.add(nodeAddress, user.Address.AsSlice()...)
	}
	if value := m.IEs.Find(gtp.PAA); value != nil {
		given, interfaceAddress := m.IEs.Addresses(), []byte(nil)
		if given.Prefix.IsValid() {
			interfaceAddress = value[2:18]
		}
		e.add(reordering, 0xfe)
		e.add(endUserAddress, slices.Concat(given.Families().PDPType(), given.Address.AsSlice(), interfaceAddress)...)
	}
	if qos, given := bearer.QoS(); given {
		rates, _ := m.IEs.AMBR()
		e.add(qosProfile, profile(qos.Class, rates)...)
	}
	return e.message(kind, m.Header)
}
