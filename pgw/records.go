package pgw

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// deliverSettlements takes the fate of the reports that have left the outbox to their CDRs. Those may be a live
// session's: a bearer's Gy session ends in the outbox, and so does usage that is reported again.
func (m *machine) deliverSettlements(step *shard.Step) {
	m.records.Deliver(step, func(key uint32) bool {
		s := m.loadByKey(step, key)
		if s == nil || s.Phase >= releasing {
			return false
		}
		m.with(step, s).advance()
		return true
	})
}

// recordAbroad has all the traffic of a subscriber who is not at home recorded, from the moment that is known.
func (s sessionStep) recordAbroad() {
	if s.Connection.Roaming == mobile.AtHome || s.Phase != active {
		return
	}

	needs := s.needs(s.Policy.InForce(), s.Connection.QoS.Class)
	hasNewBuckets := s.Charging.RecordAll(s.chargingEnv(), needs)
	if !hasNewBuckets {
		return
	}
	if err := s.enforceRules(); err != nil {
		s.pendingRelease = kernelFull
		s.wakeBy(s.step.Now + 1)
	}
}
