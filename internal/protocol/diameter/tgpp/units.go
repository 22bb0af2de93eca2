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
	bounds := meter.Bounds{
		Total: readBound(unit, avp.CCTotalOctets),
		Up:    readBound(unit, avp.CCInputOctets),
		Down:  readBound(unit, avp.CCOutputOctets),
	}

	directionsAreZero := bounds.Up == 0 && bounds.Down == 0
	grantsADirection := isGrant(bounds.Up) || isGrant(bounds.Down)
	switch {
	case isGrant(bounds.Total) && directionsAreZero:
		bounds.Up, bounds.Down = mobile.Unlimited, mobile.Unlimited
	case bounds.Total == 0 && grantsADirection:
		bounds.Total = mobile.Unlimited
	}
	return bounds
}

func readBound(unit diameter.AVPs, member *avp.Definition) mobile.Octets {
	if amount, given := unit.Octets(member); given {
		return amount
	}
	return mobile.Unlimited
}

// isGrant reports whether a bound is set, and to more than nothing.
func isGrant(amount mobile.Octets) bool { return amount != 0 && amount != mobile.Unlimited }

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
