package gy

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// ChooseOCS chooses a subscriber's OCS: those named with the PCC rules that are usable, or else the configured ones.
func ChooseOCS(named []diameter.Host, isUsable func(diameter.Host) bool, configured []diameter.Host) []diameter.Host {
	usable := slices.DeleteFunc(slices.Clone(named), func(host diameter.Host) bool { return !isUsable(host) })
	if len(usable) > 0 {
		return usable
	}
	return configured
}
