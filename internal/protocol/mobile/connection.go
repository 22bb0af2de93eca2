package mobile

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Connection describes one subscriber's connection to one APN: all that a
// PCRF, an OCS or a charging record is told about it.
type Connection struct {
	IMSI            IMSI            `cbor:"1,keyasint,omitzero"` // empty only in an emergency session
	MSISDN          MSISDN          `cbor:"2,keyasint,omitzero"`
	MEI             MEI             `cbor:"3,keyasint,omitzero"`
	APN             APN             `cbor:"4,keyasint,omitzero"`
	Address         netip.Addr      `cbor:"5,keyasint,omitzero"` // the handset's IPv4 address
	Gateway         netip.Addr      `cbor:"6,keyasint,omitzero"`
	ChargingID      uint32          `cbor:"7,keyasint,omitzero"`
	Bearer          EBI             `cbor:"8,keyasint,omitzero"` // the default bearer
	Characteristics Characteristics `cbor:"9,keyasint,omitzero"`
	SelectionMode   uint8           `cbor:"10,keyasint,omitzero"`
	Access          Access          `cbor:"11,keyasint,omitzero"`
	QoS             QoS             `cbor:"12,keyasint,omitzero"` // of the default bearer
	AMBR            Rates           `cbor:"13,keyasint,omitzero"`
	Home            PLMN            `cbor:"14,keyasint,omitzero"`
	Roaming         Roaming         `cbor:"15,keyasint,omitzero"`
	Emergency       bool            `cbor:"16,keyasint,omitzero"`
	Started         Time            `cbor:"17,keyasint,omitzero"`
	GatewayNetwork  PLMN            `cbor:"18,keyasint,omitzero"`
	Prefix          netip.Prefix    `cbor:"19,keyasint,omitzero"` // the handset's IPv6 /64; it has this, an Address, or both
}

// UE returns the connection's addresses.
func (c *Connection) UE() flow.UE {
	return flow.UE{Address: c.Address, Prefix: c.Prefix}
}

// Characteristics are the two octets of charging characteristics as four
// upper-case hex digits, or empty.
type Characteristics string

// UnmarshalText reads four hex digits.
func (c *Characteristics) UnmarshalText(text []byte) error {
	if octets, err := hex.DecodeString(string(text)); err != nil || len(octets) != 2 {
		return fmt.Errorf("%q is not a charging characteristics value: write four hex digits, such as 0400", text)
	}
	*c = Characteristics(bytes.ToUpper(text))
	return nil
}

// Roaming says whose subscriber is in whose network.
type Roaming uint8

// The roaming states.
const (
	AtHome   Roaming = iota
	Inbound          // another network's subscriber
	Outbound         // our subscriber, served by another network
)

func (r Roaming) String() string {
	return map[Roaming]string{AtHome: "home", Inbound: "inbound", Outbound: "outbound"}[r]
}

// RAT is a radio access type, numbered as in TS 29.274, clause 8.17.
type RAT uint8

// The radio access types that are told apart by name.
const (
	UTRAN  RAT = 1
	GERAN  RAT = 2
	WLAN   RAT = 3
	EUTRAN RAT = 6
	NBIoT  RAT = 8
	LTEM   RAT = 9
)

// Access is where and how a handset is attached. It changes as the handset moves.
type Access struct {
	RAT       RAT        `cbor:"1,keyasint,omitzero"`
	Network   PLMN       `cbor:"2,keyasint,omitzero"`
	Node      netip.Addr `cbor:"3,keyasint,omitzero"` // the serving gateway's control address
	Location  Location   `cbor:"4,keyasint,omitzero"`
	TimeZone  Binary     `cbor:"5,keyasint,omitzero"` // two octets, TS 29.274 clause 8.44
	Interface Interface  `cbor:"6,keyasint,omitzero"`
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

// IsWiFi reports whether the access is not the 3GPP's.
func (i Interface) IsWiFi() bool { return i == S2a || i == S2b }

// Binary is an immutable, comparable run of octets that is not text.
type Binary string

// Location holds the parts of a User Location Information element, each as it
// is on the wire, or empty.
type Location struct {
	CGI  Binary `cbor:"1,keyasint,omitzero"`
	SAI  Binary `cbor:"2,keyasint,omitzero"`
	RAI  Binary `cbor:"3,keyasint,omitzero"`
	TAI  Binary `cbor:"4,keyasint,omitzero"`
	ECGI Binary `cbor:"5,keyasint,omitzero"`
}

var locationSizes = [...]int{7, 7, 7, 5, 7}

func (l *Location) parts() [5]*Binary { return [...]*Binary{&l.CGI, &l.SAI, &l.RAI, &l.TAI, &l.ECGI} }

// ParseLocation reads the form of TS 29.274, clause 8.21, as far as it is whole.
func ParseLocation(b []byte) (location Location) {
	if len(b) == 0 {
		return location
	}
	present, rest := b[0], Binary(b[1:])
	for i, part := range location.parts() {
		if present>>i&1 == 0 {
			continue
		}
		if len(rest) < locationSizes[i] {
			break
		}
		*part, rest = rest[:locationSizes[i]], rest[locationSizes[i]:]
	}
	return location
}

// Octets returns the form that ParseLocation reads, or nil for no location.
func (l Location) Octets() []byte {
	if l == (Location{}) {
		return nil
	}
	b := []byte{0}
	for i, part := range l.parts() {
		if *part != "" {
			b[0] |= 1 << i
			b = append(b, *part...)
		}
	}
	return b
}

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
	note := func(change Changes, differs bool) {
		if differs {
			changes |= change
		}
	}
	here, there := a.Location, old.Location
	note(NodeChanged, a.Node != old.Node)
	note(InterfaceChanged, a.Interface != old.Interface)
	note(RATChanged, a.RAT != old.RAT)
	note(CountryChanged, head(a.Network, 3) != head(old.Network, 3))
	note(NetworkChanged, a.Network != old.Network)
	note(TimeZoneChanged, a.TimeZone != old.TimeZone)
	note(RoutingAreaChanged, here.RAI != there.RAI)
	note(LocationAreaChanged, head(here.CGI+here.SAI+here.RAI, 5) != head(there.CGI+there.SAI+there.RAI, 5))
	note(CellChanged, here.CGI != there.CGI || here.SAI != there.SAI)
	note(TrackingAreaChanged, here.TAI != there.TAI)
	note(ECGIChanged, here.ECGI != there.ECGI)
	return changes
}

func head[Text ~string](text Text, size int) Text { return text[:min(size, len(text))] }

// Class is what makes traffic share a bearer: its QCI and its ARP.
type Class struct {
	QCI         uint8 `cbor:"1,keyasint,omitzero"`
	Priority    uint8 `cbor:"2,keyasint,omitzero"` // the ARP level: 1 is the highest, 15 the lowest
	MayPreempt  bool  `cbor:"3,keyasint,omitzero"`
	Preemptable bool  `cbor:"4,keyasint,omitzero"`
}

// QoS is the quality of service of a bearer or a rule.
type QoS struct {
	Class      Class `cbor:"1,keyasint,omitzero"`
	Maximum    Rates `cbor:"2,keyasint,omitzero"`
	Guaranteed Rates `cbor:"3,keyasint,omitzero"`
}

// Tunnel is one end of a GTP tunnel.
type Tunnel struct {
	Address netip.Addr `cbor:"1,keyasint,omitzero"`
	TEID    TEID       `cbor:"2,keyasint,omitzero"`
}
