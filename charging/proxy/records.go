package proxy

// Usage that home has not confirmed. It goes to a CDR of the proxy's own, in the step that decides its fate.

import (
	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// settle takes the end of a request to home that had usage in it.
func (s *Server) settle(step *shard.Step, settlement *client.Settlement) {
	s.record(step, settlement.Request.Body, gy.Settle(settlement, s.network.Profile(settlement.Server)))
}

// recordNeverOffered records what first legs have reported since home said that it wants no credit control.
func (tx transaction) recordNeverOffered(second *secondLeg) {
	var settled []gy.SettledUsage
	for _, q := range second.Quotas {
		if !q.Unsent.IsEmpty() {
			settled = append(settled,
				gy.SettledUsage{Key: q.Key, Usage: q.Unsent.Sum(), Fate: gy.NeverOffered, Result: second.Refusal})
		}
	}
	tx.proxy.record(tx.Step, second.Parameters, settled)
}

// record writes and counts whatever is not confirmed of some usage. The parameters say whose it is.
func (s *Server) record(step *shard.Step, parameters diameter.AVPs, settled []gy.SettledUsage) {
	record := pgwcdr.FromRequest(s.config.Config(), step.Now, parameters, settled)
	if record == nil {
		return
	}

	var refused, inDoubt uint64
	for _, usage := range settled {
		switch usage.Fate {
		case gy.Refused, gy.NeverOffered:
			refused += uint64(usage.Usage.Total())
		case gy.InDoubt:
			inDoubt += uint64(usage.Usage.Total())
		}
	}
	s.metrics.refusedOctets.Add(refused)
	s.metrics.inDoubtOctets.Add(inDoubt)

	imsi := record.IMSI // the record is the spool's from here on
	s.records.Keep(step, record)
	step.Then(func() {
		s.logLimit.Do(func() {
			s.log.Warn("a home OCS has not confirmed some usage, which goes to a CDR",
				"imsi", imsi, "refused_octets", refused, "in_doubt_octets", inDoubt)
		})
	})
}
