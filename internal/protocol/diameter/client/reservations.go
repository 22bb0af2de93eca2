package client

import (
	"bytes"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const (
	// reasonFinal is the Reporting-Reason FINAL (TS 32.299, 7.2.175).
	reasonFinal = 2
	// maxFinalReports bounds what one message can add to a termination.
	maxFinalReports = 64
)

// withFinalReports returns the body of a termination that gives back what the OCS may have reserved (TS 32.299,
// 6.3.5). For each MSCC of another message that has such units, it has an MSCC too, with no usage if it had none.
func withFinalReports(body, message diameter.AVPs, units *avp.Definition) diameter.AVPs {
	added := 0
	for mscc := range message.All(avp.MSCC) {
		if !mscc.Has(units) || reportsOn(body, mscc) || added == maxFinalReports {
			continue
		}
		b := new(diameter.Builder)
		b.Group(avp.MSCC, func() {
			b.Group(avp.UsedServiceUnit, func() {
				if mscc.Find(units).Has(avp.CCTime) {
					b.Uint32(avp.CCTime, 0)
				}
				b.Octets(avp.CCTotalOctets, 0)
			})
			if service, named := mscc.Uint32(avp.ServiceIdentifier); named {
				b.Uint32(avp.ServiceIdentifier, service)
			}
			if group, named := mscc.Uint32(avp.RatingGroup); named {
				b.Uint32(avp.RatingGroup, group)
			}
			b.Uint32(avp.ReportingReason, reasonFinal)
		})
		body = slices.Concat(body, b.AVPs())
		added++
	}
	return body
}

// reportsOn reports whether a body has an MSCC for the rating group and the service of another. Either may leave the
// service out, and the other its rating group.
func reportsOn(body, other diameter.AVPs) bool {
	group, service := other.Find(avp.RatingGroup), other.Find(avp.ServiceIdentifier)
	for mscc := range body.All(avp.MSCC) {
		ownService := mscc.Find(avp.ServiceIdentifier)
		sameGroup := group == nil || bytes.Equal(group, mscc.Find(avp.RatingGroup))
		sameService := service == nil || ownService == nil || bytes.Equal(service, ownService)
		if sameGroup && sameService {
			return true
		}
	}
	return false
}
