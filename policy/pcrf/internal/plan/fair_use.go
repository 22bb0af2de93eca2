package plan

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	fairUseKey   = "fair-use" // the Monitoring-Key
	sessionLevel = 0          // a Usage-Monitoring-Level
)

// HasFairUse reports whether the plan throttles a subscriber who has moved some volume within a period.
func (p *Plan) HasFairUse() bool { return p.configured.FairUse != nil }

// Period returns the length of a period of fair use. The plan must have fair use.
func (p *Plan) Period() time.Duration { return p.configured.FairUse.Period }

// Monitors reports whether usage has to be monitored: the plan has fair use, and some of its volume is left.
func (p *Plan) Monitors(used mobile.Octets) bool { return p.HasFairUse() && !p.throttles(used) }

func (p *Plan) throttles(used mobile.Octets) bool {
	return p.HasFairUse() && used >= p.configured.FairUse.Volume
}

// AppendThreshold asks a PCEF to report when one of a subscriber's sessions has moved its share, rounded up, of the
// volume that is left (TS 29.212, 4.5.16). Monitors must be true.
func (p *Plan) AppendThreshold(b *diameter.Builder, used mobile.Octets, sessions int) {
	left := p.configured.FairUse.Volume - used
	shares := mobile.Octets(max(1, sessions))
	threshold := (left + shares - 1) / shares

	b.Group(avp.UsageMonitoringInformation, func() {
		b.Text(avp.MonitoringKey, fairUseKey)
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, threshold) })
		b.Uint32(avp.UsageMonitoringLevel, sessionLevel)
	})
}

// AddUsage adds what a CCR reports of fair use (TS 29.212, 4.5.17), and says whether it has such a report.
func AddUsage(used mobile.Octets, request diameter.AVPs) (total mobile.Octets, reported bool) {
	for information := range request.All(avp.UsageMonitoringInformation) {
		if information.Text(avp.MonitoringKey) != fairUseKey {
			continue
		}
		_, octets := tgpp.ReadUsed(information.Find(avp.UsedServiceUnit))
		used = min(used+octets, mobile.Unlimited)
		reported = true
	}
	return used, reported
}
