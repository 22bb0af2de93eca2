package media

import (
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// The Flow-Usage values in use.
const (
	usageRTCP       = 1
	usageSignalling = 2
)

// The QCIs that do not come from the media type (TS 23.203, 6.1.7).
const (
	lastGuaranteedQCI = 4
	signallingQCI     = 5
	defaultQCI        = 9
)

// qciByMediaType gives the QCI of audio, video, data, application and control, in the order of their Media-Types.
var qciByMediaType = []uint8{1, 2, 8, 2, 6}

// rtcpShare divides a medium's bit rate into that of its RTCP, which is 5% (TS 29.213, 6.3).
const rtcpShare = 20

// flowSettings is all that the AF has said about one flow.
type flowSettings struct {
	own       diameter.AVPs
	component diameter.AVPs
	all       diameter.AVPs // both, with the flow's own first, so that those are the ones found
}

// rule returns a flow's rule. It has no filters if the flow has no Flow-Description yet.
func (s *Service) rule(f *subComponent, name string, c *config.Media) pcc.Rule {
	settings := flowSettings{own: f.settings, component: s.componentSettings(f.component)}
	settings.all = slices.Concat(settings.own, settings.component)

	rule := pcc.Rule{
		Name:       name,
		Precedence: c.Precedence,
		Rated:      true,
		Group:      c.RatingGroup,
		Online:     pcc.ChoiceOf(c.Online),
		Offline:    pcc.ChoiceOf(c.Offline),
	}
	rule.Filters, _ = f.filters() // mergeFlow has checked them

	// RTCP runs also while its medium is on hold (TS 29.214, 4.4.3).
	if settings.usage() != usageRTCP {
		rule.Closed = pcc.ClosedBy(settings.all.Uint32Or(avp.FlowStatus, statusEnabled))
	}

	qos := &rule.QoS
	qos.Class = mobile.Class{QCI: settings.qci(), Priority: c.Priority, MayPreempt: true}
	if hasDirection(rule.Filters, flow.Uplink) {
		qos.Maximum.Up = settings.maximum(avp.MaxRequestedBandwidthUL)
		qos.Guaranteed.Up = settings.guaranteed(avp.MinRequestedBandwidthUL, qos.Maximum.Up)
	}
	if hasDirection(rule.Filters, flow.Downlink) {
		qos.Maximum.Down = settings.maximum(avp.MaxRequestedBandwidthDL)
		qos.Guaranteed.Down = settings.guaranteed(avp.MinRequestedBandwidthDL, qos.Maximum.Down)
	}
	return rule
}

func hasDirection(filters []flow.Filter, direction flow.Directions) bool {
	return slices.ContainsFunc(filters, func(f flow.Filter) bool { return f.Directions == direction })
}

func (s flowSettings) usage() uint32 { return s.all.Uint32Or(avp.FlowUsage, 0) }

func (s flowSettings) qci() uint8 {
	if s.usage() == usageSignalling {
		return signallingQCI
	}
	if kind, given := s.all.Uint32(avp.MediaType); given && kind < uint32(len(qciByMediaType)) {
		return qciByMediaType[kind]
	}
	return defaultQCI
}

// maximum returns the MBR of one direction, given the Max-Requested-Bandwidth AVP of that direction.
func (s flowSettings) maximum(maxRequested *avp.Definition) mobile.Bitrate {
	requested := mobile.Bitrate(s.all.Uint32Or(maxRequested, 0))
	if s.usage() != usageRTCP || s.own.Has(maxRequested) {
		return requested
	}

	// An RTCP flow with no rate of its own gets what senders and receivers asked for, or else a share of its medium's.
	senders := mobile.Bitrate(s.component.Uint32Or(avp.RSBandwidth, 0))
	receivers := mobile.Bitrate(s.component.Uint32Or(avp.RRBandwidth, 0))
	if s.component.Has(avp.RSBandwidth) && s.component.Has(avp.RRBandwidth) {
		return senders + receivers
	}
	return max(senders+receivers, requested/rtcpShare)
}

// guaranteed returns the GBR of one direction, given the Min-Requested-Bandwidth AVP and the MBR of that direction.
func (s flowSettings) guaranteed(minRequested *avp.Definition, maximum mobile.Bitrate) mobile.Bitrate {
	if s.qci() > lastGuaranteedQCI {
		return 0
	}
	return min(maximum, mobile.Bitrate(s.all.Uint32Or(minRequested, math.MaxUint32)))
}
