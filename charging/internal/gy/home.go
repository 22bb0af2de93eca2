package gy

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// HomeOCS chooses a subscriber's OCS: those named with the PCC rules that are usable, else those of the partner's
// profile for the charging characteristics, else the partner's own.
func HomeOCS(
	partner *config.Partner,
	characteristics mobile.Characteristics,
	named []diameter.Host,
	isUsable func(diameter.Host) bool,
) []diameter.Host {
	usable := slices.DeleteFunc(slices.Clone(named), func(host diameter.Host) bool { return !isUsable(host) })
	if len(usable) > 0 {
		return usable
	}

	for _, profile := range partner.Profiles {
		if profile.Characteristics == characteristics {
			return profile.OCS
		}
	}
	return partner.OCS
}

// ChooseOCS chooses a subscriber's OCS: those named with the PCC rules that are usable, or else the configured ones.
func ChooseOCS(named []diameter.Host, isUsable func(diameter.Host) bool, configured []diameter.Host) []diameter.Host {
	usable := slices.DeleteFunc(slices.Clone(named), func(host diameter.Host) bool { return !isUsable(host) })
	if len(usable) > 0 {
		return usable
	}
	return configured
}
