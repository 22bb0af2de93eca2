package gtp

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// CreateSession is what a Create Session Request asks for.
type CreateSession struct {
	Connection                           mobile.Connection
	Control                              mobile.Tunnel // the S-GW's
	User                                 mobile.Tunnel // the S-GW's, for the default bearer
	Families                             flow.Families
	Static                               flow.UE // the addresses in the subscriber's profile
	Handover, DualBearer, ReportsChanges bool
	Options                              Options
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
	r := CreateSession{Control: ies.Tunnel(FTEID), Families: flow.IPv4, Options: ies.options(), Static: ies.Addresses()}
	dialect := DialectOf(ies.Interface())
	// An access that is not the 3GPP's has no nodes that could lose one family.
	r.Handover, r.DualBearer, r.ReportsChanges = ies.Indicates(Handover), ies.Indicates(DualAddressBearer) || ies.Interface().IsWiFi(), ies.Indicates(ChangeReporting)
	if fault := ies.require(required{FTEID, 9, MandatoryIEMissing}, required{RATType, 1, MandatoryIEMissing},
		required{APN, 0, MandatoryIEMissing}, required{BearerContext, 0, MandatoryIEMissing}); fault != nil {
		return r, fault
	}
	bearer := ies.defaultBearer()
	if fault := bearer.require(required{EBI, 1, MandatoryIEMissing}, required{BearerQoS, 22, MandatoryIEMissing},
		required{dialect.Asked, 9, ConditionalIEMissing}); fault != nil {
		return r, fault
	}
	r.User = bearer.Tunnel(dialect.Asked)
	// Wi-Fi accesses give the type only with the addresses.
	if kind, ok := ies.Octet(PDNType); ok {
		r.Families = flow.Families(kind & 7)
	} else if kind, ok := ies.Octet(PAA); ok {
		r.Families = flow.Families(kind & 7)
	}
	r.Connection = ies.connection(bearer)
	r.Connection.Access.Node, r.Connection.Access.Interface = r.Control.Address, ies.Interface()
	switch {
	case !Reachable(r.Control):
		return r, &Rejection{MandatoryIEIncorrect, FTEID}
	case !Reachable(r.User):
		return r, &Rejection{MandatoryIEIncorrect, dialect.Asked}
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
	c, dialect := &r.Connection, DialectOf(r.Connection.Access.Interface)
	static, flags := r.Static, Flag(0)
	if r.Families&flow.IPv4 != 0 {
		static.Address = cmp.Or(static.Address, netip.IPv4Unspecified())
	}
	if r.Families&flow.IPv6 != 0 {
		static.Prefix = cmp.Or(static.Prefix, netip.PrefixFrom(netip.IPv6Unspecified(), 64))
	}
	if r.Handover {
		flags |= Handover
	}
	if r.DualBearer {
		flags |= DualAddressBearer
	}
	characteristics, _ := hex.DecodeString(string(c.Characteristics))
	b := Begin(Header{Type: CreateSessionRequest, Sequence: sequence})
	b.Octets(IMSI, mobile.AppendTBCD(nil, c.IMSI)...).Octets(MSISDN, mobile.AppendTBCD(nil, c.MSISDN)...).
		Octets(MEI, mobile.AppendTBCD(nil, c.MEI)...).Access(c.Access).Tunnel(FTEID, dialect.PeerControl, r.Control).
		APN(c.APN).Octets(SelectionMode, c.SelectionMode).Octets(PDNType, byte(r.Families)).
		Octets(Indication, byte(flags), 0).Addresses(static).AMBR(c.AMBR).Octets(PCO, r.Options.request()...)
	return b.Group(BearerContext, func() {
		b.Octets(EBI, byte(c.Bearer)).Tunnel(dialect.Asked, dialect.PeerUser, r.User).QoS(c.QoS)
	}).Octets(Recovery, restarts).Octets(Characteristics, characteristics...).Bytes()
}
