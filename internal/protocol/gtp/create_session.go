package gtp

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// CreateSession is what a Create Session Request asks for (TS 29.274, 7.2.1).
type CreateSession struct {
	Connection mobile.Connection
	Control    mobile.Tunnel // the S-GW's
	User       mobile.Tunnel // the S-GW's, for the default bearer
	Families   flow.Families // the PDN type
	Static     flow.UE       // the addresses in the subscriber's profile
	Options    Options

	Handover       bool // the session exists on another access
	DualBearer     bool // one bearer may carry both families
	ReportsChanges bool // the peer supports change reporting
}

// ParseCreateSession reads a Create Session Request. Unknown IEs are skipped, and optional ones that are malformed
// count as absent. With a rejection it returns what it has read, which includes the peer's TEID for the response.
func ParseCreateSession(ies IEs) (CreateSession, *Rejection) {
	accessInterface := ies.Interface()
	userFTEID := FTEIDsOf(accessInterface).CreateSessionRequest
	r := CreateSession{
		Control:  ies.Tunnel(FTEID),
		Families: flow.IPv4,
		Static:   ies.Addresses(),
		Options:  ies.options(),
		Handover: ies.Indicates(Handover),
		// A non-3GPP access has no nodes that could lose one family.
		DualBearer:     ies.Indicates(DualAddressBearer) || accessInterface.IsWiFi(),
		ReportsChanges: ies.Indicates(ChangeReporting),
	}

	rejection := ies.require(
		requiredIE{tag: FTEID, minSize: fteidSizeV4, ifAbsent: MandatoryIEMissing},
		requiredIE{tag: RATType, minSize: 1, ifAbsent: MandatoryIEMissing},
		requiredIE{tag: APN, ifAbsent: MandatoryIEMissing},
		requiredIE{tag: BearerContext, ifAbsent: MandatoryIEMissing},
	)
	if rejection != nil {
		return r, rejection
	}
	bearer := ies.defaultBearer()
	rejection = bearer.require(
		requiredIE{tag: EBI, minSize: 1, ifAbsent: MandatoryIEMissing},
		requiredIE{tag: BearerQoS, minSize: bearerQoSSize, ifAbsent: MandatoryIEMissing},
		requiredIE{tag: userFTEID, minSize: fteidSizeV4, ifAbsent: ConditionalIEMissing},
	)
	if rejection != nil {
		return r, rejection
	}

	r.User = bearer.Tunnel(userFTEID)
	r.Families = ies.pdnType()
	r.Connection = ies.connection(bearer)
	r.Connection.Access.Node = r.Control.Address
	r.Connection.Access.Interface = accessInterface

	// TS 29.274, 7.7.8.
	switch {
	case !Reachable(r.Control):
		return r, &Rejection{Cause: MandatoryIEIncorrect, OffendingIE: FTEID}
	case !Reachable(r.User):
		return r, &Rejection{Cause: MandatoryIEIncorrect, OffendingIE: userFTEID}
	case r.Connection.Bearer == 0:
		return r, &Rejection{Cause: MandatoryIEIncorrect, OffendingIE: EBI}
	case ies.Find(IMSI) != nil && !r.Connection.IMSI.Valid():
		return r, &Rejection{Cause: MandatoryIEIncorrect, OffendingIE: IMSI}
	}
	return r, nil
}

// requiredIE is an IE without which there can be no session.
type requiredIE struct {
	tag      Tag
	minSize  int
	ifAbsent Cause
}

// require rejects the first IE that is missing or too short (TS 29.274, 7.7.6 and 7.7.7).
func (ies IEs) require(required ...requiredIE) *Rejection {
	for _, ie := range required {
		value := ies.Find(ie.tag)
		if value == nil {
			return &Rejection{Cause: ie.ifAbsent, OffendingIE: ie.tag}
		}
		if len(value) < ie.minSize {
			return &Rejection{Cause: InvalidLength, OffendingIE: ie.tag}
		}
	}
	return nil
}

// defaultBearer returns the bearer context that the Linked EPS Bearer ID names, or else the first.
func (ies IEs) defaultBearer() IEs {
	linked := ies.EBI()
	for bearer := range ies.All(BearerContext) {
		if bearer.EBI() == linked {
			return bearer
		}
	}
	return ies.Find(BearerContext)
}

// pdnType returns the families that are asked for, which are IPv4 if the request does not say.
func (ies IEs) pdnType() flow.Families {
	if pdnType, ok := ies.Octet(PDNType); ok {
		return flow.Families(pdnType & pdnTypeMask)
	}
	if pdnType, ok := ies.Octet(PAA); ok { // Wi-Fi accesses give the type only with the addresses
		return flow.Families(pdnType & pdnTypeMask)
	}
	return flow.IPv4
}

func (ies IEs) connection(bearer IEs) mobile.Connection {
	const (
		selectionModeMask   = 0x03 // TS 29.274, 8.58
		characteristicsSize = 2    // TS 29.274, 8.30
	)

	selectionMode, _ := ies.Octet(SelectionMode)
	c := mobile.Connection{
		IMSI:          mobile.IMSI(mobile.ParseTBCD(ies.Find(IMSI))),
		MSISDN:        mobile.MSISDN(mobile.ParseTBCD(ies.Find(MSISDN))),
		MEI:           mobile.MEI(mobile.ParseTBCD(ies.Find(MEI))),
		APN:           parseAPN(ies.Find(APN)),
		Bearer:        bearer.EBI(),
		SelectionMode: selectionMode & selectionModeMask,
	}
	c.QoS, _ = bearer.QoS()
	c.AMBR, _ = ies.AMBR()
	if value := ies.Find(Characteristics); len(value) >= characteristicsSize {
		c.Characteristics = mobile.Characteristics(strings.ToUpper(hex.EncodeToString(value[:characteristicsSize])))
	}
	ies.UpdateAccess(&c.Access)
	return c
}

// Request builds the message as an S-GW sends it.
func (r *CreateSession) Request(sequence Sequence, restartCounter uint8) []byte {
	c := &r.Connection
	fteids := FTEIDsOf(c.Access.Interface)
	characteristics, _ := hex.DecodeString(string(c.Characteristics))

	b := Begin(Header{Type: CreateSessionRequest, Sequence: sequence})
	b.Octets(IMSI, mobile.AppendTBCD(nil, c.IMSI)...)
	b.Octets(MSISDN, mobile.AppendTBCD(nil, c.MSISDN)...)
	b.Octets(MEI, mobile.AppendTBCD(nil, c.MEI)...)
	b.Access(c.Access)
	b.Tunnel(FTEID, fteids.PeerControl, r.Control)
	b.APN(c.APN)
	b.Octets(SelectionMode, c.SelectionMode)
	b.Octets(PDNType, byte(r.Families))
	b.Indication(Handover.If(r.Handover), DualAddressBearer.If(r.DualBearer), ChangeReporting.If(r.ReportsChanges))
	b.Addresses(r.requestedAddresses())
	b.AMBR(c.AMBR)
	b.Octets(PCO, r.Options.request()...)
	b.Group(BearerContext, func() {
		b.Octets(EBI, byte(c.Bearer))
		b.Tunnel(fteids.CreateSessionRequest, fteids.PeerUser, r.User)
		b.QoS(c.QoS)
	})
	b.Octets(Recovery, restartCounter)
	b.Octets(Characteristics, characteristics...)
	return b.Bytes()
}

// requestedAddresses returns the static addresses, and zeros for those that the gateway is to allocate.
func (r *CreateSession) requestedAddresses() flow.UE {
	ue := r.Static
	if r.Families&flow.IPv4 != 0 {
		ue.Address = cmp.Or(ue.Address, netip.IPv4Unspecified())
	}
	if r.Families&flow.IPv6 != 0 {
		ue.Prefix = cmp.Or(ue.Prefix, netip.PrefixFrom(netip.IPv6Unspecified(), uePrefixBits))
	}
	return ue
}
