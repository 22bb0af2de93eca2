package proxy

// Topology hiding. A request to home is built from the second leg's Parameters, into which only listed AVPs are
// copied. So no Origin-Host, Session-Id or Route-Record of a first leg can reach the partner.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	// parametersSize is the room that the parameters start with, in octets.
	parametersSize = 512
	// maxParametersSize bounds what a client's later requests can have us store and send on.
	maxParametersSize = 4096
)

// changeable are the parameters that follow the UE. The others name the session, which to home stays one.
var changeable = []*avp.Definition{
	avp.SGSNAddress, avp.SGSNMCCMNC, avp.MSTimeZone, avp.UserLocationInfo, avp.TGPPRATType, avp.QoSInformation,
}

// updateParameters keeps what home may be told of a first leg's request.
// After the first request, only the changeable parameters that a request has are replaced.
func (l *secondLeg) updateParameters(c *config.Config, request diameter.AVPs) {
	listed := listedParameters(c, l.Partner)
	b := diameter.NewBuilder(parametersSize)
	if l.Parameters == nil {
		gy.CopyParameters(b, request, listed)
		l.Parameters = b.AVPs()
		return
	}

	gy.CopyParameters(b, mergeParameters(l.Parameters, request), listed)
	if len(b.AVPs()) <= maxParametersSize {
		l.Parameters = b.AVPs()
	}
}

// listedParameters returns the charging parameters that a network's OCS may be told.
func listedParameters(c *config.Config, plmn mobile.PLMN) []config.Parameter {
	for i := range c.Roaming.Partners {
		if partner := &c.Roaming.Partners[i]; partner.PLMN == plmn {
			return partner.Parameters
		}
	}
	return c.Roaming.AbroadParameters
}

// mergeParameters returns the old parameters, with the changeable ones of a request in their place.
func mergeParameters(old, request diameter.AVPs) diameter.AVPs {
	latest := gy.PSInformation(request)
	given := slices.DeleteFunc(slices.Clone(changeable), func(d *avp.Definition) bool { return !latest.Has(d) })

	b := new(diameter.Builder)
	b.Raw(old.Without(avp.ServiceInformation))
	b.Group(avp.ServiceInformation, func() {
		b.Group(avp.PSInformation, func() {
			b.Raw(gy.PSInformation(old).Without(given...))
			for _, d := range given {
				b.Copy(latest, d)
			}
		})
	})
	return b.AVPs()
}
