package gtp

import (
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/mobile"
)

// CreateSession is what a Create Session Request asks for.
type CreateSession struct {
	Connection mobile.Connection
	Control    mobile.Tunnel // the S-GW's
	User       mobile.Tunnel // the S-GW's, for the default bearer
	PDNType    uint8
	Options    Options
}

// required names the elements without which there can be no session.
type required struct {
	tag    Tag
	size   int
	absent Cause
}

func (ies IEs) require(elements ...required) *Rejection {
	for _, element := range elements {
		if value := ies.Find(element.tag); value == nil {
			return &Rejection{element.absent, element.tag}
		} else if len(value) < element.size {
			return &Rejection{InvalidLength, element.tag}
		}
	}
	return nil
}

// Reachable reports whether a tunnel ends at a unicast address.
func Reachable(tunnel mobile.Tunnel) bool {
	return tunnel.Address.IsGlobalUnicast() || tunnel.Address.IsLoopback()
}

// ParseCreateSession reads a Create Session Request. Unknown elements are
// skipped, and optional ones that are malformed count as absent.
func ParseCreateSession(ies IEs) (CreateSession, *Rejection) {
	r := CreateSession{Control: ies.Tunnel(FTEID), PDNType: PDNIPv4, Options: parseOptions(ies.Find(PCO))}
	if fault := ies.require(required{FTEID, 9, MandatoryIEMissing}, required{RATType, 1, MandatoryIEMissing},
		required{APN, 0, MandatoryIEMissing}, required{BearerContext, 0, MandatoryIEMissing}); fault != nil {
		return r, fault
	}
	bearer := ies.defaultBearer()
	if fault := bearer.require(required{EBI, 1, MandatoryIEMissing}, required{BearerQoS, 22, MandatoryIEMissing},
		required{FTEID.Instance(2), 9, ConditionalIEMissing}); fault != nil {
		return r, fault
	}
	r.User = bearer.Tunnel(FTEID.Instance(2))
	if kind, ok := ies.Octet(PDNType); ok {
		r.PDNType = kind & 7
	}
	r.Connection = ies.connection(bearer)
	r.Connection.Access.Node = r.Control.Address
	switch {
	case !Reachable(r.Control):
		return r, &Rejection{MandatoryIEIncorrect, FTEID}
	case !Reachable(r.User):
		return r, &Rejection{MandatoryIEIncorrect, FTEID.Instance(2)}
	case r.Connection.Bearer == 0:
		return r, &Rejection{MandatoryIEIncorrect, EBI}
	case ies.Find(IMSI) != nil && !r.Connection.IMSI.Valid():
		return r, &Rejection{MandatoryIEIncorrect, IMSI}
	}
	return r, nil
}

// defaultBearer returns the bearer context that the linked EBI names, or else the first.
func (ies IEs) defaultBearer() IEs {
	for bearer := range ies.All(BearerContext) {
		if bearer.EBI() == ies.EBI() {
			return bearer
		}
	}
	return ies.Find(BearerContext)
}

func (ies IEs) connection(bearer IEs) mobile.Connection {
	c := mobile.Connection{
		IMSI:   mobile.IMSI(mobile.ParseTBCD(ies.Find(IMSI))),
		MSISDN: mobile.MSISDN(mobile.ParseTBCD(ies.Find(MSISDN))),
		MEI:    mobile.MEI(mobile.ParseTBCD(ies.Find(MEI))),
		APN:    parseAPN(ies.Find(APN)),
		Bearer: bearer.EBI(),
	}
	c.QoS, _ = bearer.QoS()
	c.AMBR, _ = ies.AMBR()
	c.SelectionMode, _ = ies.Octet(SelectionMode)
	c.SelectionMode &= 3
	if value := ies.Find(Characteristics); len(value) >= 2 {
		c.Characteristics = mobile.Characteristics(strings.ToUpper(hex.EncodeToString(value[:2])))
	}
	ies.Update(&c.Access)
	return c
}

// Request builds the message as an S-GW sends it.
func (r *CreateSession) Request(sequence Sequence, restarts uint8) []byte {
	c := &r.Connection
	characteristics, _ := hex.DecodeString(string(c.Characteristics))
	b := Begin(Header{Type: CreateSessionRequest, Sequence: sequence})
	b.Octets(IMSI, mobile.AppendTBCD(nil, c.IMSI)...).Octets(MSISDN, mobile.AppendTBCD(nil, c.MSISDN)...).
		Octets(MEI, mobile.AppendTBCD(nil, c.MEI)...).Access(c.Access).Tunnel(FTEID, SGWControl, r.Control).
		APN(c.APN).Octets(SelectionMode, c.SelectionMode).Octets(PDNType, r.PDNType).
		Address(netip.IPv4Unspecified()).AMBR(c.AMBR).Octets(PCO, r.Options.request()...)
	return b.Group(BearerContext, func() {
		b.Octets(EBI, byte(c.Bearer)).Tunnel(FTEID.Instance(2), SGWUser, r.User).QoS(c.QoS)
	}).Octets(Recovery, restarts).Octets(Characteristics, characteristics...).Bytes()
}
