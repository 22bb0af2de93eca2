package gtp

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// timeZoneSize is the time zone and the daylight saving time (TS 29.274, 8.44).
const timeZoneSize = 2

// UpdateAccess overwrites the parts of an access that these IEs give: RAT Type, Serving Network, ULI and UE Time Zone.
// Without Serving Network, the ULI says whose network it is.
func (ies IEs) UpdateAccess(access *mobile.Access) {
	if rat, _ := ies.Octet(RATType); rat != 0 {
		access.RAT = mobile.RAT(rat)
	}
	location := mobile.ParseLocation(ies.Find(ULI))
	if network := mobile.ParsePLMN(ies.Find(ServingNetwork)); network != "" {
		access.Network = network
	} else {
		access.Network = access.NetworkAt(location)
	}
	access.Location = cmp.Or(location, access.Location)
	if zone := ies.Find(TimeZone); len(zone) >= timeZoneSize {
		access.TimeZone = mobile.Binary(zone[:timeZoneSize])
	}
}

// Access appends the IEs for the parts of an access that are set.
func (b *Builder) Access(access mobile.Access) *Builder {
	if access.RAT != 0 {
		b.Octets(RATType, byte(access.RAT))
	}
	b.Octets(ULI, access.Location.Octets()...)
	b.Octets(ServingNetwork, access.Network.Octets()...)
	b.Octets(TimeZone, []byte(access.TimeZone)...)
	return b
}
