// Package agreement restricts what an H-PCRF decides for a visitor to what the roaming agreement allows (TS 29.215,
// 4.5.3). It knows nothing of Diameter sessions.
//
// A rule beyond the agreement is refused whole, so that the H-PCRF hears of it. The APN-AMBR is capped instead.
package agreement

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// Limits is how much a partner's subscribers may have. What is zero is not limited.
type Limits struct {
	qcis       []uint8
	guaranteed config.Rates // to one rule
	ambr       config.Rates
}

// LimitsOf returns an agreement's limits. The agreement is nil if a reload has removed it, and then there are none.
func LimitsOf(a *config.PolicyAgreement) Limits {
	if a == nil {
		return Limits{}
	}
	return Limits{qcis: a.QCIs, guaranteed: a.Guaranteed, ambr: a.AMBR}
}

// Allows reports whether a rule, or the default bearer, may have a QoS.
func (l Limits) Allows(qos mobile.QoS) bool {
	qci := qos.Class.QCI // zero stands for the default bearer's
	if qci != 0 && len(l.qcis) > 0 && !slices.Contains(l.qcis, qci) {
		return false
	}
	return !exceeds(qos.Guaranteed.Up, l.guaranteed.Up) && !exceeds(qos.Guaranteed.Down, l.guaranteed.Down)
}

func exceeds(rate, limit mobile.Bitrate) bool { return limit != 0 && rate > limit }

// SessionQoS returns a visitor's APN-AMBR and default bearer. What the H-PCRF has not decided is as subscribed.
func (l Limits) SessionQoS(decided, subscribed pcc.SessionQoS) pcc.SessionQoS {
	return pcc.SessionQoS{
		AMBR: mobile.Rates{
			Up:   capped(cmp.Or(decided.AMBR.Up, subscribed.AMBR.Up), l.ambr.Up),
			Down: capped(cmp.Or(decided.AMBR.Down, subscribed.AMBR.Down), l.ambr.Down),
		},
		Class: cmp.Or(decided.Class, subscribed.Class),
	}
}

// capped returns the lower of two rates, of which zero is the highest.
func capped(rate, limit mobile.Bitrate) mobile.Bitrate {
	if rate == 0 || exceeds(rate, limit) {
		return limit
	}
	return rate
}
