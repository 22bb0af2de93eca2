package pcc

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Features is the first Feature-List of Gx (TS 29.212, 5.4.1).
type Features uint32

const featureListID = 1

// The features that we have: the base functions of three releases.
const (
	release8  Features = 1 << 0
	Release9  Features = 1 << 1
	release10 Features = 1 << 3

	Supported = release8 | Release9 | release10
)

// Append writes Supported-Features.
func (f Features) Append(b *diameter.Builder) {
	b.Group(avp.SupportedFeatures, func() {
		b.Uint32(avp.VendorID, avp.TGPP)
		b.Uint32(avp.FeatureListID, featureListID)
		b.Uint32(avp.FeatureList, uint32(f))
	})
}

// CommonFeatures returns the features that a message's sender shares with us, and whether it named any.
// One that names none is taken to have all of ours.
func CommonFeatures(avps diameter.AVPs) (Features, bool) {
	for list := range avps.All(avp.SupportedFeatures) {
		if list.Uint32Or(avp.FeatureListID, 0) == featureListID {
			return Features(list.Uint32Or(avp.FeatureList, 0)) & Supported, true
		}
	}
	return Supported, false
}
