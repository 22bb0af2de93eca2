package tgpp

import (
	"cmp"
	"math"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type rateAVPs [2]*avp.Definition

var (
	maximum    = rateAVPs{avp.MaxRequestedBandwidthUL, avp.MaxRequestedBandwidthDL}
	guaranteed = rateAVPs{avp.GuaranteedBitrateUL, avp.GuaranteedBitrateDL}
	aggregate  = rateAVPs{avp.AMBRUplink, avp.AMBRDownlink}
	// Rates beyond 32 bits are given again in kbit/s.
	extendedAggregate = rateAVPs{avp.ExtendedAPNAMBRUL, avp.ExtendedAPNAMBRDL}
)

func (r rateAVPs) append(b *diameter.Builder, rates mobile.Rates, unit, above mobile.Bitrate) {
	for i, rate := range [...]mobile.Bitrate{rates.Up, rates.Down} {
		if rate > above {
			b.Uint32(r[i], uint32(min(rate/unit, math.MaxUint32)))
		}
	}
}

func (r rateAVPs) read(avps diameter.AVPs, rates *mobile.Rates, unit mobile.Bitrate) {
	for i, rate := range [...]*mobile.Bitrate{&rates.Up, &rates.Down} {
		if value, given := avps.Uint32(r[i]); given {
			*rate = mobile.Bitrate(value) * unit
		}
	}
}

// Class appends a QCI and an ARP, each if it is set.
func Class(b *diameter.Builder, class mobile.Class) {
	if class.QCI != 0 {
		b.Uint32(avp.QoSClassIdentifier, uint32(class.QCI))
	}
	if class.Priority != 0 {
		b.Group(avp.AllocationRetentionPriority, func() {
			b.Uint32(avp.PriorityLevel, uint32(class.Priority)).
				Bool(avp.PreemptionCapability, !class.MayPreempt).Bool(avp.PreemptionVulnerability, !class.Preemptable)
		})
	}
}

// ReadClass overwrites the parts of a class that are given, and reports whether they are lawful.
func ReadClass(avps diameter.AVPs, class *mobile.Class) (valid bool) {
	qci, hasQCI := avps.Uint32(avp.QoSClassIdentifier)
	arp := avps.Find(avp.AllocationRetentionPriority)
	priority := arp.Uint32Or(avp.PriorityLevel, 0)
	if hasQCI && (qci < 1 || qci > 254) || arp != nil && (priority < 1 || priority > 15) {
		return false
	}
	class.QCI = cmp.Or(uint8(qci), class.QCI)
	if arp != nil {
		class.Priority = uint8(priority)
		class.MayPreempt, class.Preemptable = arp.Uint32Or(avp.PreemptionCapability, 1) == 0, arp.Uint32Or(avp.PreemptionVulnerability, 0) == 0
	}
	return true
}

// QoS appends QoS-Information with whatever is set, unless nothing is.
func QoS(b *diameter.Builder, qos mobile.QoS, ambr mobile.Rates) {
	if qos == (mobile.QoS{}) && ambr == (mobile.Rates{}) {
		return
	}
	b.Group(avp.QoSInformation, func() {
		Class(b, qos.Class)
		maximum.append(b, qos.Maximum, 1, 0)
		guaranteed.append(b, qos.Guaranteed, 1, 0)
		aggregate.append(b, ambr, 1, 0)
		extendedAggregate.append(b, ambr, 1000, math.MaxUint32)
	})
}

// ReadQoS overwrites the parts of a QoS that QoS-Information gives, and reports whether they are lawful.
func ReadQoS(information diameter.AVPs, qos *mobile.QoS) (valid bool) {
	maximum.read(information, &qos.Maximum, 1)
	guaranteed.read(information, &qos.Guaranteed, 1)
	exceeds := func(rate, limit mobile.Bitrate) bool { return limit != 0 && rate > limit }
	return ReadClass(information, &qos.Class) && !exceeds(qos.Guaranteed.Up, qos.Maximum.Up) && !exceeds(qos.Guaranteed.Down, qos.Maximum.Down)
}

// SessionQoS appends the APN-AMBR and the default bearer's class, each if it is set.
func SessionQoS(b *diameter.Builder, ambr mobile.Rates, class mobile.Class) {
	if QoS(b, mobile.QoS{}, ambr); class != (mobile.Class{}) {
		b.Group(avp.DefaultEPSBearerQoS, func() { Class(b, class) })
	}
}

// ReadSessionQoS overwrites what a message gives of the APN-AMBR and the default bearer's class.
func ReadSessionQoS(avps diameter.AVPs, ambr *mobile.Rates, class *mobile.Class) (validClass bool) {
	for information := range avps.All(avp.QoSInformation) {
		aggregate.read(information, ambr, 1)
		extendedAggregate.read(information, ambr, 1000)
	}
	return ReadClass(avps.Find(avp.DefaultEPSBearerQoS), class)
}
