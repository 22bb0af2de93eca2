package codec

import (
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// These types have the shape of a gateway session, which this package cannot import. As there, most fields are zero
// most of the time. Everything is exported, since the library stores nothing else.

type session struct {
	Key         uint32            `cbor:"1,keyasint,omitzero"`
	Phase       uint8             `cbor:"2,keyasint,omitzero"`
	Connection  mobile.Connection `cbor:"3,keyasint,omitzero"`
	Slot        uint32            `cbor:"4,keyasint,omitzero"`
	Control     mobile.Tunnel     `cbor:"5,keyasint,omitzero"`
	PathEpoch   mobile.Time       `cbor:"6,keyasint,omitzero"`
	Bearers     []*bearer         `cbor:"7,keyasint,omitzero"`
	Policy      policySession     `cbor:"8,keyasint,omitzero"`
	Charging    chargingSession   `cbor:"9,keyasint,omitzero"`
	Opening     *request          `cbor:"10,keyasint,omitzero"`
	Call        *request          `cbor:"11,keyasint,omitzero"`
	Command     *request          `cbor:"12,keyasint,omitzero"`
	Binding     *request          `cbor:"13,keyasint,omitzero"`
	Departure   *request          `cbor:"14,keyasint,omitzero"`
	Account     *request          `cbor:"15,keyasint,omitzero"`
	Suspended   bool              `cbor:"16,keyasint,omitzero"`
	AdvertiseAt mobile.Time       `cbor:"17,keyasint,omitzero"`
	Idle        bool              `cbor:"18,keyasint,omitzero"`
}

type bearer struct {
	Number     int           `cbor:"1,keyasint,omitzero"`
	EBI        mobile.EBI    `cbor:"2,keyasint,omitzero"`
	TEID       mobile.TEID   `cbor:"3,keyasint,omitzero"`
	Peer       mobile.Tunnel `cbor:"4,keyasint,omitzero"`
	QoS        mobile.QoS    `cbor:"5,keyasint,omitzero"`
	AMBR       mobile.Rates  `cbor:"6,keyasint,omitzero"`
	ChargingID uint32        `cbor:"7,keyasint,omitzero"`
	Filters    []flow.Filter `cbor:"8,keyasint,omitzero"`
	State      uint8         `cbor:"9,keyasint,omitzero"`
	Unsure     bool          `cbor:"10,keyasint,omitzero"`
	RetryAt    mobile.Time   `cbor:"11,keyasint,omitzero"`
}

type diameterSession struct {
	ID          string   `cbor:"1,keyasint,omitzero"`
	Application uint32   `cbor:"2,keyasint,omitzero"`
	Servers     []host   `cbor:"3,keyasint,omitzero"`
	Server      host     `cbor:"4,keyasint,omitzero"`
	RemoteHost  host     `cbor:"5,keyasint,omitzero"`
	RemoteRealm host     `cbor:"6,keyasint,omitzero"`
	Open        bool     `cbor:"7,keyasint,omitzero"`
	Failover    bool     `cbor:"8,keyasint,omitzero"`
	Persistent  bool     `cbor:"9,keyasint,omitzero"`
	Next        uint32   `cbor:"10,keyasint,omitzero"`
	Pending     *request `cbor:"11,keyasint,omitzero"`
}

type request struct {
	Type uint32 `cbor:"1,keyasint,omitzero"`
	Body []byte `cbor:"2,keyasint,omitzero"`
}

type policySession struct {
	Gx            diameterSession `cbor:"1,keyasint,omitzero"`
	Rules         []*rule         `cbor:"2,keyasint,omitzero"`
	Update        *request        `cbor:"3,keyasint,omitzero"`
	Inbox         []*request      `cbor:"4,keyasint,omitzero"`
	Verdict       uint8           `cbor:"5,keyasint,omitzero"`
	Decided       bool            `cbor:"6,keyasint,omitzero"`
	OCS           []host          `cbor:"7,keyasint,omitzero"`
	Online        uint8           `cbor:"8,keyasint,omitzero"`
	Offline       uint8           `cbor:"9,keyasint,omitzero"`
	Features      uint32          `cbor:"10,keyasint,omitzero"`
	Armed         uint64          `cbor:"11,keyasint,omitzero"`
	Events        uint64          `cbor:"12,keyasint,omitzero"`
	Revalidation  mobile.Time     `cbor:"13,keyasint,omitzero"`
	Threshold     meter.Bounds    `cbor:"14,keyasint,omitzero"`
	Subscribed    *mobile.QoS     `cbor:"15,keyasint,omitzero"`
	LastPush      request         `cbor:"16,keyasint,omitzero"`
	AccessGateway string          `cbor:"17,keyasint,omitzero"`
}

type rule struct {
	Name          string             `cbor:"1,keyasint,omitzero"`
	Precedence    uint32             `cbor:"2,keyasint,omitzero"`
	Filters       []flow.Filter      `cbor:"3,keyasint,omitzero"`
	RatingGroup   mobile.RatingGroup `cbor:"4,keyasint,omitzero"`
	Online        uint8              `cbor:"5,keyasint,omitzero"`
	QoS           mobile.QoS         `cbor:"6,keyasint,omitzero"`
	MonitoringKey string             `cbor:"7,keyasint,omitzero"`
	Activates     mobile.Time        `cbor:"8,keyasint,omitzero"`
	Deactivates   mobile.Time        `cbor:"9,keyasint,omitzero"`
}

type chargingSession struct {
	Servers  []host             `cbor:"1,keyasint,omitzero"`
	Gy       []*diameterSession `cbor:"2,keyasint,omitzero"`
	Services []*service         `cbor:"3,keyasint,omitzero"`
	Record   *request           `cbor:"4,keyasint,omitzero"`
	Verdict  uint8              `cbor:"5,keyasint,omitzero"`
}

type service struct {
	RatingGroup  mobile.RatingGroup `cbor:"1,keyasint,omitzero"`
	Bucket       meter.Bucket       `cbor:"2,keyasint,omitzero"`
	State        uint8              `cbor:"3,keyasint,omitzero"`
	Counted      usage              `cbor:"4,keyasint,omitzero"`
	Synced       mobile.Time        `cbor:"5,keyasint,omitzero"`
	Busy         time.Duration      `cbor:"6,keyasint,omitzero"`
	Reported     usage              `cbor:"7,keyasint,omitzero"`
	Base         usage              `cbor:"8,keyasint,omitzero"`
	Granted      meter.Bounds       `cbor:"9,keyasint,omitzero"`
	Validity     time.Duration      `cbor:"10,keyasint,omitzero"`
	GrantedAt    mobile.Time        `cbor:"11,keyasint,omitzero"`
	Warned       bool               `cbor:"12,keyasint,omitzero"`
	Owes         bool               `cbor:"13,keyasint,omitzero"`
	Due          uint8              `cbor:"14,keyasint,omitzero"`
	Asked        bool               `cbor:"15,keyasint,omitzero"`
	Triggers     uint32             `cbor:"16,keyasint,omitzero"`
	Fired        uint32             `cbor:"17,keyasint,omitzero"`
	TariffChange mobile.Time        `cbor:"18,keyasint,omitzero"`
	Overdraft    mobile.Octets      `cbor:"19,keyasint,omitzero"`
	Offline      bool               `cbor:"20,keyasint,omitzero"`
	Recorded     mobile.Volume      `cbor:"21,keyasint,omitzero"`
	Wanted       bool               `cbor:"22,keyasint,omitzero"`
	RecordAt     mobile.Octets      `cbor:"23,keyasint,omitzero"`
}

type usage struct {
	Volume mobile.Volume `cbor:"1,keyasint,omitzero"`
	Time   time.Duration `cbor:"2,keyasint,omitzero"`
}

// typicalSession has a default bearer, two PCC rules and two rating groups that have been reported on.
func typicalSession() *session {
	const now = mobile.Time(1_790_000_000_000)
	sgw := netip.MustParseAddr("192.0.2.2")
	qos := mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 8, Preemptable: true}}
	ambr := mobile.Rates{Up: 50e6, Down: 150e6}
	web := flow.End{Network: netip.MustParsePrefix("198.51.100.0/24"), Ports: []flow.Ports{{First: 443, Last: 443}}}

	return &session{
		Key:   0x1234567,
		Phase: 2,
		Connection: mobile.Connection{
			IMSI:       "001010000000001",
			MSISDN:     "15550100001",
			MEI:        "0012345678901201",
			APN:        "internet",
			Address:    netip.MustParseAddr("10.45.0.2"),
			Gateway:    netip.MustParseAddr("192.0.2.1"),
			ChargingID: 0x2345678,
			Bearer:     5,
			Access: mobile.Access{
				RAT:      mobile.EUTRAN,
				Network:  "00101",
				Node:     sgw,
				Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x01", ECGI: "\x00\xf1\x10\x00\x00\x01\x01"},
			},
			QoS:     qos,
			AMBR:    ambr,
			Home:    "00101",
			Started: now,
		},
		Slot:      70_000,
		Control:   mobile.Tunnel{Address: sgw, TEID: 0x3456789},
		PathEpoch: now,
		Bearers: []*bearer{
			{EBI: 5, TEID: 0x456789a, Peer: mobile.Tunnel{Address: sgw, TEID: 0x56789ab}, QoS: qos, AMBR: ambr},
		},
		Policy: policySession{
			Gx: *openDiameterSession(16777238, "pcrf"),
			Rules: []*rule{
				{Name: "web", Precedence: 100, RatingGroup: 2, Filters: []flow.Filter{{Protocol: 6, Remote: web}}},
				{Name: "default", Precedence: 1000, RatingGroup: 1, Filters: []flow.Filter{{Directions: flow.Both}}},
			},
			Decided:  true,
			Features: 11,
			Armed:    0x2006,
		},
		Charging: chargingSession{
			Gy:       []*diameterSession{openDiameterSession(4, "ocs")},
			Services: []*service{grantedService(1, now), grantedService(2, now)},
		},
		Idle: true,
	}
}

func openDiameterSession(application uint32, server host) *diameterSession {
	return &diameterSession{
		ID:          "pgw.example;1790000000;1234567",
		Application: application,
		Servers:     []host{server},
		Server:      server,
		RemoteHost:  server,
		RemoteRealm: "example",
		Open:        true,
		Next:        3,
	}
}

func grantedService(group mobile.RatingGroup, now mobile.Time) *service {
	used := usage{Volume: mobile.Volume{Up: 1_200_000, Down: 18_000_000}}
	return &service{
		RatingGroup: group,
		Bucket:      meter.Bucket(group),
		State:       2,
		Counted:     used,
		Reported:    used,
		Granted:     meter.Bounds{Total: 10_000_000},
		Validity:    time.Hour,
		GrantedAt:   now,
	}
}
