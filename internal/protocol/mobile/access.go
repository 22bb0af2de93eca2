package mobile

import (
	"cmp"
	"net/netip"
	"slices"
)

// RAT is a radio access type, numbered as in TS 29.274, 8.17.
type RAT uint8

// The radio access types that are told apart by name.
const (
	UTRAN         RAT = 1
	GERAN         RAT = 2
	WLAN          RAT = 3
	gan           RAT = 4
	hspaEvolution RAT = 5
	EUTRAN        RAT = 6
	NBIoT         RAT = 8
	LTEM          RAT = 9
)

// Is2GOr3G reports whether an SGSN serves it, so that it has routing areas and not tracking areas.
func (r RAT) Is2GOr3G() bool { return slices.Contains([]RAT{UTRAN, GERAN, gan, hspaEvolution}, r) }

// Access is where and how a UE is attached. It changes as the UE moves.
type Access struct {
	RAT       RAT        `cbor:"1,keyasint,omitzero"`
	Network   PLMN       `cbor:"2,keyasint,omitzero"`
	Node      netip.Addr `cbor:"3,keyasint,omitzero"` // the serving gateway's control address
	Location  Location   `cbor:"4,keyasint,omitzero"`
	TimeZone  Binary     `cbor:"5,keyasint,omitzero"` // two octets, TS 29.274, 8.44
	Interface Interface  `cbor:"6,keyasint,omitzero"`
}

// NetworkAt returns the serving network after a move to a location, for a message that does not name it. A tracking or
// routing area has the serving operator's PLMN. The cell of a shared network may have another operator's (TS 29.274,
// 7.2.1, note 10), so a cell alone overrules the known network only from another country.
func (a Access) NetworkAt(next Location) PLMN {
	network := next.network()
	if network == "" || a.Network == "" {
		return cmp.Or(network, a.Network)
	}

	hasArea := next.TAI != "" || next.RAI != ""
	isNews := network != a.Location.network()
	if isNews && (hasArea || network.mcc() != a.Network.mcc()) {
		return network
	}
	return a.Network
}

// Interface is how the serving node reaches the gateway.
type Interface uint8

// The interfaces: from an S-GW, an SGSN, a trusted WLAN and an ePDG.
const (
	S5 Interface = iota
	Gn
	S2a
	S2b
)

// IsWiFi reports whether it is a non-3GPP access.
func (i Interface) IsWiFi() bool { return i == S2a || i == S2b }

// Binary is an immutable, comparable run of octets that is not text.
type Binary string

// Changes is a set of ways in which a connection has changed.
type Changes uint16

// The changes that a PCRF or an OCS can ask to be told of.
const (
	NodeChanged Changes = 1 << iota
	RATChanged
	CountryChanged
	NetworkChanged
	TimeZoneChanged
	RoutingAreaChanged
	LocationAreaChanged
	CellChanged
	TrackingAreaChanged
	ECGIChanged
	QoSChanged
	AMBRChanged
	InterfaceChanged

	LocationChanged = RoutingAreaChanged | LocationAreaChanged | CellChanged | TrackingAreaChanged | ECGIChanged
)

// ChangesFrom compares an access with an earlier one.
func (a Access) ChangesFrom(old Access) (changes Changes) {
	addIf := func(change Changes, differs bool) {
		if differs {
			changes |= change
		}
	}

	addIf(NodeChanged, a.Node != old.Node)
	addIf(InterfaceChanged, a.Interface != old.Interface)
	addIf(RATChanged, a.RAT != old.RAT)
	addIf(CountryChanged, a.Network.mcc() != old.Network.mcc())
	addIf(NetworkChanged, a.Network != old.Network)
	addIf(TimeZoneChanged, a.TimeZone != old.TimeZone)

	now, before := a.Location, old.Location
	addIf(RoutingAreaChanged, now.RAI != before.RAI)
	addIf(LocationAreaChanged, now.lai() != before.lai())
	addIf(CellChanged, now.CGI != before.CGI || now.SAI != before.SAI)
	addIf(TrackingAreaChanged, now.TAI != before.TAI)
	addIf(ECGIChanged, now.ECGI != before.ECGI)
	return changes
}
