package tgpp

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Granted appends the members of a Granted-Service-Unit for the bounds that are set.
func Granted(b *diameter.Builder, bounds meter.Bounds) {
	appendBound(b, avp.CCTotalOctets, bounds.Total)
	appendBound(b, avp.CCInputOctets, bounds.Up)
	appendBound(b, avp.CCOutputOctets, bounds.Down)
}

func appendBound(b *diameter.Builder, member *avp.Definition, amount mobile.Octets) {
	if amount < mobile.Unlimited {
		b.Octets(member, amount)
	}
}

// ReadGranted reads the octets of a Granted-Service-Unit. Some servers fill the members that they do not mean with
// zeros, so a zero counts only if nothing contradicts it.
func ReadGranted(unit diameter.AVPs) meter.Bounds {
	total, hasTotal := unit.Octets(avp.CCTotalOctets)
	up, hasUp := unit.Octets(avp.CCInputOctets)
	down, hasDown := unit.Octets(avp.CCOutputOctets)

	grantsADirection := up != 0 || down != 0
	directionsArePadding := total != 0 && !grantsADirection
	totalIsPadding := total == 0 && grantsADirection

	bounds := meter.Unbounded
	if hasTotal && !totalIsPadding {
		bounds.Total = total
	}
	if hasUp && !directionsArePadding {
		bounds.Up = up
	}
	if hasDown && !directionsArePadding {
		bounds.Down = down
	}
	return bounds
}

// GrantsOctets reports whether a Granted-Service-Unit has any amount of octets above zero. Its bounds do not tell,
// since a huge amount is no bound.
func GrantsOctets(unit diameter.AVPs) bool {
	for _, member := range [...]*avp.Definition{avp.CCTotalOctets, avp.CCInputOctets, avp.CCOutputOctets} {
		if amount, _ := unit.Octets(member); amount != 0 {
			return true
		}
	}
	return false
}

// Used appends the members of a Used-Service-Unit for a volume. Input is what the UE sent (RFC 8506, 8.24).
func Used(b *diameter.Builder, volume mobile.Volume) {
	b.Octets(avp.CCTotalOctets, volume.Total())
	b.Octets(avp.CCInputOctets, volume.Up)
	b.Octets(avp.CCOutputOctets, volume.Down)
}

// ReadUsed reads a Used-Service-Unit. The total may exceed the volume, if the directions were left out.
func ReadUsed(unit diameter.AVPs) (volume mobile.Volume, total mobile.Octets) {
	volume.Up, _ = unit.Octets(avp.CCInputOctets)
	volume.Down, _ = unit.Octets(avp.CCOutputOctets)
	total, _ = unit.Octets(avp.CCTotalOctets)
	return volume, max(total, volume.Total())
}
