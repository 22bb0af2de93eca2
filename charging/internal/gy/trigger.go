package gy

import (
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Triggers is a list of Trigger-Types (TS 32.299): the changes on which a server wants a report.
type Triggers []uint8

// triggerChanges says which changes fire each Trigger-Type that applies to an EPS bearer.
var triggerChanges = map[uint8]mobile.Changes{
	1:  mobile.NodeChanged,                             // CHANGE_IN_SGSN_IP_ADDRESS
	2:  mobile.QoSChanged | mobile.AMBRChanged,         // CHANGE_IN_QOS
	3:  mobile.LocationChanged | mobile.NetworkChanged, // CHANGE_IN_LOCATION
	4:  mobile.RATChanged,                              // CHANGE_IN_RAT
	5:  mobile.TimeZoneChanged,                         // CHANGE_IN_UE_TIMEZONE
	10: mobile.QoSChanged,                              // CHANGEINQOS_TRAFFIC_CLASS
	24: mobile.AMBRChanged,                             // CHANGEINQOS_APN_AGGREGATE_MAXIMUM_BIT_RATE
	30: mobile.CountryChanged,                          // CHANGEINLOCATION_MCC
	31: mobile.NetworkChanged,                          // CHANGEINLOCATION_MNC
	32: mobile.RoutingAreaChanged,                      // CHANGEINLOCATION_RAC
	33: mobile.LocationAreaChanged,                     // CHANGEINLOCATION_LAC
	34: mobile.CellChanged,                             // CHANGEINLOCATION_CellId
	35: mobile.TrackingAreaChanged,                     // CHANGEINLOCATION_TAC
	36: mobile.ECGIChanged,                             // CHANGEINLOCATION_ECGI
	61: mobile.NodeChanged,                             // CHANGE_IN_SERVING_NODE
}

// FiredBy returns the triggers that some changes fire.
func (t Triggers) FiredBy(changes mobile.Changes) Triggers {
	var fired Triggers
	for _, trigger := range t {
		if triggerChanges[trigger]&changes != 0 {
			fired = append(fired, trigger)
		}
	}
	return fired
}

// Changes returns all the changes that fire any of the triggers.
func (t Triggers) Changes() mobile.Changes {
	var changes mobile.Changes
	for _, trigger := range t {
		changes |= triggerChanges[trigger]
	}
	return changes
}

// Union returns the triggers of both lists, in order and once each.
func (t Triggers) Union(other Triggers) Triggers {
	both := slices.Concat(t, other)
	slices.Sort(both)
	return slices.Compact(both)
}

// readTriggers reads the members of a Trigger, each type once.
func readTriggers(trigger diameter.AVPs) Triggers {
	var types Triggers
	for member := range trigger.All(avp.TriggerType) {
		value, ok := member.Number()
		if ok && value <= math.MaxUint8 && !slices.Contains(types, uint8(value)) {
			types = append(types, uint8(value))
		}
	}
	return types
}

func (t Triggers) append(b *diameter.Builder) {
	b.Group(avp.Trigger, func() {
		for _, trigger := range t {
			b.Uint32(avp.TriggerType, uint32(trigger))
		}
	})
}
