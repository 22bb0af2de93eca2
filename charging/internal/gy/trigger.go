package gy

import (
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Triggers is a list of Trigger-Types.
type Triggers []uint8

// triggerChanges says which changes fire each Trigger-Type that applies to an EPS bearer.
var triggerChanges = map[uint8]mobile.Changes{
	1: mobile.NodeChanged, 2: mobile.QoSChanged | mobile.AMBRChanged, 3: mobile.LocationChanged | mobile.NetworkChanged,
	4: mobile.RATChanged, 5: mobile.TimeZoneChanged, 10: mobile.QoSChanged, 24: mobile.AMBRChanged,
	30: mobile.CountryChanged, 31: mobile.NetworkChanged, 32: mobile.RoutingAreaChanged, 33: mobile.LocationAreaChanged,
	34: mobile.CellChanged, 35: mobile.TrackingAreaChanged, 36: mobile.ECGIChanged, 61: mobile.NodeChanged,
}

// FiredBy returns the triggers that some changes fire.
func (t Triggers) FiredBy(changes mobile.Changes) (fired Triggers) {
	for _, trigger := range t {
		if triggerChanges[trigger]&changes != 0 {
			fired = append(fired, trigger)
		}
	}
	return fired
}

// With returns the triggers of both lists.
func (t Triggers) With(other Triggers) Triggers {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(t, other))))
}

func readTriggers(trigger diameter.AVPs) (t Triggers) {
	for kind := range trigger.All(avp.TriggerType) {
		if value, ok := kind.Number(); ok && value <= math.MaxUint8 && !slices.Contains(t, uint8(value)) {
			t = append(t, uint8(value))
		}
	}
	return t
}

func (t Triggers) append(b *diameter.Builder) {
	b.Group(avp.Trigger, func() {
		for _, trigger := range t {
			b.Uint32(avp.TriggerType, uint32(trigger))
		}
	})
}
