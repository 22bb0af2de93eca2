package config

import (
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// preset is the profile of a product that has been run against the gateway. docs/connecting.md lists the versions.
type preset struct {
	productName string // how its Product-Name begins
	profile     diameter.Profile
}

// presets are named in the tag of PeerProfile.Preset too.
var presets = []preset{
	{
		productName: "Tollgate",
		profile:     diameter.Profile{Preset: "tollgate", Duplicates: diameter.DuplicatesDetected},
	},
	{
		productName: "SigScale",
		profile: diameter.Profile{
			Preset:     "sigscale",
			Duplicates: diameter.DuplicatesDebited,
			// It sends no Credit-Control-Failure-Handling, so a pause beyond the Tx timer ends the session. This is
			// the timer of RFC 8506, 13.
			AnswerTimeout: 10 * time.Second,
			// It sends no Re-Auth-Request after a top-up.
			RetryRefusedAfter: 30 * time.Second,
			Results: map[diameter.Result]diameter.ResultHandling{
				diameter.EndUserServiceDenied: {Debited: new(false)},
			},
			// Under a time tariff it answers 5031 to octets, and debits nothing.
			TimeWithoutOctets: true,
			// Its PCRF does not answer a request that has one of these.
			Omit: []avp.Key{
				avp.AccessNetworkChargingIdentifierGx.Key,
				avp.ChargingRuleReport.Key,
				avp.EventTrigger.Key,
				avp.FramedIPv6Prefix.Key,
			},
		},
	},
}

// choosePreset returns the preset of a name, or without a name that of a Product-Name, or else the zero profile.
func choosePreset(name, productName string) diameter.Profile {
	for _, p := range presets {
		isAnnounced := name == "" && strings.HasPrefix(productName, p.productName)
		if isAnnounced || name == p.profile.Preset {
			return p.profile
		}
	}
	return diameter.Profile{}
}
