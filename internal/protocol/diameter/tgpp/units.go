package tgpp

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Granted appends the members of a service unit for the bounds that are set.
func Granted(b *diameter.Builder, bounds meter.Bounds) {
	for i, amount := range [...]mobile.Octets{bounds.Total, bounds.Up, bounds.Down} {
		if amount < mobile.Unlimited {
			b.Octets([...]*avp.Definition{avp.CCTotalOctets, avp.CCInputOctets, avp.CCOutputOctets}[i], amount)
		}
	}
}

// ReadGranted reads the octets of a service unit. Some servers fill the members
// that they do not mean with zeros, so a zero counts only if nothing contradicts it.
func ReadGranted(unit diameter.AVPs) meter.Bounds {
	read := func(d *avp.Definition) mobile.Octets {
		if amount, given := unit.Octets(d); given {
			return amount
		}
		return mobile.Unlimited
	}
	b := meter.Bounds{Total: read(avp.CCTotalOctets), Up: read(avp.CCInputOctets), Down: read(avp.CCOutputOctets)}
	meant := func(amount mobile.Octets) bool { return amount != 0 && amount != mobile.Unlimited }
	switch {
	case meant(b.Total) && b.Up == 0 && b.Down == 0:
		b.Up, b.Down = mobile.Unlimited, mobile.Unlimited
	case b.Total == 0 && (meant(b.Up) || meant(b.Down)):
		b.Total = mobile.Unlimited
	}
	return b
}

// Used appends the members of a service unit for a volume. Input is what the handset sent.
func Used(b *diameter.Builder, volume mobile.Volume) {
	b.Octets(avp.CCTotalOctets, volume.Total()).Octets(avp.CCInputOctets, volume.Up).Octets(avp.CCOutputOctets, volume.Down)
}

// ReadUsed reads a used service unit. The total may exceed the volume, if the directions were left out.
func ReadUsed(unit diameter.AVPs) (volume mobile.Volume, total mobile.Octets) {
	volume.Up, _ = unit.Octets(avp.CCInputOctets)
	volume.Down, _ = unit.Octets(avp.CCOutputOctets)
	total, _ = unit.Octets(avp.CCTotalOctets)
	return volume, max(total, volume.Total())
}
