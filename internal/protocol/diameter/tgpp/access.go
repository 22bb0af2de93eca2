package tgpp

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// servingNodeTypes gives the Serving-Node-Type (TS 32.299) of the node at the other end of each interface.
var servingNodeTypes = [...]uint32{
	mobile.Gn:  0, // SGSN
	mobile.S5:  2, // GTPSGW
	mobile.S2b: 3, // ePDG
	mobile.S2a: 6, // TWAN
}

// ServingNodeType returns the number that Diameter and CDRs both have for the node on an interface.
func ServingNodeType(i mobile.Interface) uint32 { return servingNodeTypes[i] }

// The Geographic Location Types, each the first octet of a 3GPP-User-Location-Info (TS 29.061, 16.4.7.2).
const (
	locationCGI        = "\x00"
	locationSAI        = "\x01"
	locationRAI        = "\x02"
	locationTAI        = "\x80"
	locationECGI       = "\x81"
	locationTAIAndECGI = "\x82"
)

// Location returns the value of 3GPP-User-Location-Info, in the most precise form that the location allows.
func Location(l mobile.Location) string {
	switch {
	case l.TAI != "" && l.ECGI != "":
		return string(locationTAIAndECGI + l.TAI + l.ECGI)
	case l.ECGI != "":
		return string(locationECGI + l.ECGI)
	case l.TAI != "":
		return string(locationTAI + l.TAI)
	case l.CGI != "":
		return string(locationCGI + l.CGI)
	case l.SAI != "":
		return string(locationSAI + l.SAI)
	case l.RAI != "":
		return string(locationRAI + l.RAI)
	}
	return ""
}

// ratTypes gives the RAT-Type (TS 29.212, 5.3.31) of each mobile.RAT, beginning with the one numbered 1.
var ratTypes = []uint32{
	1000, // UTRAN
	1001, // GERAN
	0,    // WLAN
	1002, // GAN
	1003, // HSPA Evolution
	1004, // E-UTRAN
	1,    // virtual
	1005, // NB-IoT
	1007, // LTE-M
	1006, // NR
}

// RAT appends RAT-Type, unless the RAT has none.
func RAT(b *diameter.Builder, rat mobile.RAT) {
	if rat >= 1 && int(rat) <= len(ratTypes) {
		b.Uint32(avp.RATType, ratTypes[rat-1])
	}
}

// ReadRAT reads RAT-Type, or returns zero.
func ReadRAT(avps diameter.AVPs) mobile.RAT {
	index := slices.Index(ratTypes, avps.Uint32Or(avp.RATType, absent))
	if index < 0 {
		return 0
	}
	return mobile.RAT(index + 1)
}
