package gn

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Upgrade returns the version 2 message that stands for a datagram. Its errors are those of gtp.Parse.
func Upgrade(datagram []byte) (gtp.Message, error) {
	m, ok := gtp.ParseUser(datagram) // which has the same header
	e, whole := parseElements(m.Payload)
	kind, known := map[gtp.UserType]gtp.Type{
		echoRequest: gtp.EchoRequest, echoResponse: gtp.EchoResponse, createRequest: gtp.CreateSessionRequest, updateRequest: gtp.ModifyBearerRequest,
		updateRequest + 1: gtp.UpdateBearerResponse, deleteRequest: gtp.DeleteSessionRequest, deleteRequest + 1: gtp.DeleteBearerResponse,
	}[m.Type]
	if !ok || !known {
		return gtp.Message{}, gtp.ErrUnreadable
	}
	b := gtp.Begin(gtp.Header{Type: kind, TEID: m.TEID, Sequence: gtp.Sequence(m.Sequence)}).Octets(gtp.Recovery, e.first(recovery)...)
	switch kind {
	case gtp.CreateSessionRequest:
		e.create(b)
	case gtp.ModifyBearerRequest:
		e.tunnels(b, gtp.FTEID.Instance(1))
	case gtp.DeleteSessionRequest:
		b.Octets(gtp.EBI, e.first(nsapi)...)
	case gtp.UpdateBearerResponse, gtp.DeleteBearerResponse:
		b.Cause(e.outcome())
	}
	upgraded, err := gtp.Parse(b.Access(e.access(kind)).Bytes())
	switch {
	case !whole:
		err = &gtp.Rejection{Cause: gtp.InvalidLength}
	case kind == gtp.CreateSessionRequest && len(e[nsapi]) > 1: // a secondary context
		err = &gtp.Rejection{Cause: gtp.ServiceNotSupported}
	}
	return upgraded, err
}

func (e elements) outcome() gtp.Cause {
	switch value := e.first(cause); {
	case len(value) == 1 && value[0]>>6 == 2:
		return gtp.Accepted
	case len(value) == 1 && value[0] == causes[gtp.ContextNotFound]:
		return gtp.ContextNotFound
	}
	return gtp.RequestRejected
}

func (e elements) create(b *gtp.Builder) {
	number := e.first(msisdn)
	b.Octets(gtp.IMSI, e.first(imsi)...).Octets(gtp.MSISDN, number[min(1, len(number)):]...).Octets(gtp.MEI, e.first(mei)...).
		Octets(gtp.APN, e.first(apn)...).Octets(gtp.SelectionMode, e.first(selectionMode)...).Octets(gtp.Characteristics, e.first(characteristics)...).
		Octets(gtp.PCO, e.first(options)...)
	if flags := e.first(commonFlags); len(flags) > 0 {
		b.Octets(gtp.Indication, flags[0]&byte(gtp.DualAddressBearer), 0) // the same bit in both
	}
	families, addresses := 0, flow.UE{}
	if value := e.first(endUserAddress); len(value) >= 2 && value[0]&15 == 1 {
		families, value = max(0, bytes.IndexByte(flow.PDPTypes, value[1])), value[2:]
		if len(value)%16 == 4 {
			addresses.Address, value = netip.AddrFrom4([4]byte(value)), value[4:]
		}
		if len(value) == 16 {
			addresses.Prefix = netip.PrefixFrom(netip.AddrFrom16([16]byte(value)), 64)
		}
	}
	b.Octets(gtp.PDNType, byte(families)).Addresses(addresses)
	if _, rates := readProfile(e.first(qosProfile)); len(e.first(ambr)) < 8 {
		b.AMBR(rates)
	} else {
		b.Octets(gtp.AMBR, e.first(ambr)...)
	}
	e.tunnels(b, gtp.DialectOf(mobile.Gn).Asked)
}

// tunnels appends the SGSN's two tunnels and its bearer. A control TEID that an update leaves out becomes zero.
func (e elements) tunnels(b *gtp.Builder, user gtp.Tag) {
	dialect := gtp.DialectOf(mobile.Gn)
	tunnel := func(tag gtp.Tag, interfaceType uint8, address, teid []byte) {
		if node, valid := netip.AddrFromSlice(address); valid {
			b.Tunnel(tag, interfaceType, mobile.Tunnel{Address: node, TEID: mobile.TEID(binary.BigEndian.Uint32(slices.Concat(teid, make([]byte, 4))))})
		}
	}
	tunnel(gtp.FTEID, dialect.PeerControl, e.nth(nodeAddress, 0), e.first(controlTEID))
	b.Group(gtp.BearerContext, func() {
		if b.Octets(gtp.EBI, e.first(nsapi)...); e.first(userTEID) != nil {
			tunnel(user, dialect.PeerUser, e.nth(nodeAddress, 1), e.first(userTEID))
		}
		if class, _ := readProfile(e.first(qosProfile)); class.QCI != 0 {
			if arp := e.first(evolvedARP); len(arp) > 0 && arp[0]>>2&15 != 0 {
				class.Priority, class.MayPreempt, class.Preemptable = arp[0]>>2&15, arp[0]&0x40 == 0, arp[0]&1 == 0
			}
			b.QoS(mobile.QoS{Class: class})
		}
	})
}

func (e elements) access(kind gtp.Type) (access mobile.Access) {
	if rat := e.first(ratType); len(rat) > 0 {
		access.RAT = mobile.RAT(rat[0])
	} else if kind == gtp.CreateSessionRequest { // an SGSN from before the element existed
		access.RAT = mobile.UTRAN
	}
	access.Network, access.TimeZone = mobile.ParsePLMN(e.first(routingArea)), mobile.Binary(e.first(timeZone))
	if value := e.first(location); len(value) >= 8 && value[0] <= 2 { // a cell, a service area or a routing area
		access.Location = mobile.ParseLocation(append([]byte{1 << value[0]}, value[1:]...))
	}
	return access
}
