package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Charging is how the gateway uses Gy where the OCS does not say.
type Charging struct {
	Threshold       uint8          `key:"threshold_percent" default:"20" max:"99"`
	Requested       mobile.Octets  `key:"requested"`
	FirstUse        bool           `key:"first_use"`
	FailureHandling string         `key:"failure_handling" default:"terminate" of:"terminate continue retry_and_terminate"`
	Failover        bool           `key:"failover"`
	Allowance       mobile.Octets  `key:"allowance"`
	ContinueLimit   mobile.Octets  `key:"continue_limit" default:"100MB"`
	FirstLeg        string         `key:"first_leg" default:"session" of:"session bearer"`
	TopUp           []netip.Prefix `key:"top_up" max:"8"`
}

// Records is offline charging.
type Records struct {
	Formats     []string        `key:"formats" of:"ber json"` // nil: both, unless there is Rf
	Directory   string          `key:"directory"`
	FileRecords uint32          `key:"file_records" default:"10000" min:"1" max:"100000"`
	FileTime    time.Duration   `key:"file_time" default:"5m"`
	Rf          []diameter.Host `key:"rf"`
	TimeLimit   time.Duration   `key:"time_limit" default:"1h"`
	VolumeLimit mobile.Octets   `key:"volume_limit" default:"1GB" min:"1000"`
}

// Roaming lists the partners, and what each kind of OCS is told.
type Roaming struct {
	Partners []Partner `key:"partners" csv:"plmn"`
	// The lists are nil for their defaults.
	LocalParameters  []Parameter `key:"local_parameters"`
	AbroadParameters []Parameter `key:"abroad_parameters"`
}

// Partner is a network whose subscribers may visit.
type Partner struct {
	PLMN       mobile.PLMN     `key:"plmn,required"`
	OCS        []diameter.Host `key:"ocs"`
	Via        string          `key:"via" default:"direct" of:"direct proxy"`
	Profiles   []Profile       `key:"profiles"`
	Parameters []Parameter     `key:"parameters"`
	Policy     *Agreement      `key:"policy"`
}

// Profile gives the subscribers with some charging characteristics an OCS of their own.
type Profile struct {
	Characteristics mobile.Characteristics `key:"characteristics,required"`
	OCS             []diameter.Host        `key:"ocs,required"`
}

// Parameter is an AVP that a credit-control request may carry about the subscriber.
type Parameter struct{ *avp.Definition }

// The parameters that say who is charged for what, and those that give away
// the visited network's cells, nodes or handsets.
var (
	harmless = []*avp.Definition{
		avp.ChargingID, avp.PDPType, avp.PDPAddress, avp.QoSInformation, avp.IMSIMCCMNC, avp.GGSNMCCMNC, avp.SGSNMCCMNC,
		avp.NSAPI, avp.CalledStationID, avp.SelectionMode, avp.ChargingCharacteristics, avp.MSTimeZone, avp.TGPPRATType,
	}
	revealing = []*avp.Definition{avp.UserLocationInfo, avp.SGSNAddress, avp.GGSNAddress, avp.ServingNodeType, avp.UserEquipmentInfo}
)

func parameters(definitions ...*avp.Definition) (list []Parameter) {
	for _, definition := range definitions {
		list = append(list, Parameter{definition})
	}
	return list
}

// AllParameters reports whether a list is the default one of a local OCS, which leaves nothing out.
func AllParameters(list []Parameter) bool { return slices.Equal(list, allParameters) }

var allParameters = parameters(slices.Concat(harmless, revealing)...)

// UnmarshalText reads an AVP's name.
func (p *Parameter) UnmarshalText(text []byte) error {
	var names []string
	for _, definition := range slices.Concat(harmless, revealing) {
		if names = append(names, definition.Name); strings.EqualFold(definition.Name, string(text)) {
			p.Definition = definition
			return nil
		}
	}
	return fmt.Errorf("%q is not a charging parameter: choose from %s", text, strings.Join(names, ", "))
}

// Home finds a subscriber's network by the longest PLMN that the IMSI begins with.
// The partner is nil for our own subscribers, and the PLMN is empty for strangers.
func (c *Config) Home(imsi mobile.IMSI) (home mobile.PLMN, partner *Partner) {
	for _, plmn := range c.Node.PLMNs {
		if plmn.Issued(imsi) && len(plmn) > len(home) {
			home = plmn
		}
	}
	for i := range c.Roaming.Partners {
		if candidate := &c.Roaming.Partners[i]; candidate.PLMN.Issued(imsi) && len(candidate.PLMN) > len(home) {
			home, partner = candidate.PLMN, candidate
		}
	}
	return home, partner
}

// Whereabouts returns a subscriber's network, and its roaming status while a network serves it.
func (c *Config) Whereabouts(imsi mobile.IMSI, serving mobile.PLMN) (mobile.PLMN, mobile.Roaming) {
	switch home, partner := c.Home(imsi); {
	case partner != nil || home == "" && imsi != "" && len(c.Node.PLMNs) > 0:
		return home, mobile.Inbound
	case home != "" && serving != "" && !slices.Contains(c.Node.PLMNs, serving):
		return home, mobile.Outbound
	default:
		return home, mobile.AtHome
	}
}

// ProxyOCS stands between the gateways of this network and the partners' OCSs.
type ProxyOCS struct {
	Slice       mobile.Octets `key:"slice" default:"1MB" min:"1500"`
	TimeSlice   time.Duration `key:"time_slice" default:"5m"`
	IdleTimeout time.Duration `key:"idle_timeout" default:"24h"`
	MaxSessions uint32        `key:"max_sessions" default:"2097152" min:"1"`
}

// OCS is the built-in online charging system.
type OCS struct {
	Grant          mobile.Octets `key:"grant" default:"10MB" min:"1500"`
	Validity       time.Duration `key:"validity" default:"1h"`
	DefaultBalance mobile.Octets `key:"default_balance" default:"1GB"`
	KnownOnly      bool          `key:"known_only"`
	Redirect       string        `key:"redirect"`
	Accounts       []Account     `key:"accounts" csv:"imsi" reload:""`
	MaxSessions    uint32        `key:"max_sessions" default:"2097152" min:"1"`
}

// Account is all the credit that a subscriber has been given in one rating group. Raising it is a top-up.
type Account struct {
	IMSI        mobile.IMSI        `key:"imsi,required"`
	RatingGroup mobile.RatingGroup `key:"rating_group" default:"1"`
	Balance     mobile.Octets      `key:"balance,required"`
}
