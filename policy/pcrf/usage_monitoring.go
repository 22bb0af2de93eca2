package pcrf

// Usage monitoring (TS 29.212, 4.5.16 and 4.5.17), by which a plan's fair use is enforced.
//
//	PCEF                                  PCRF
//	 |<-- CCA or RAR: threshold ------------|  this session's share of what is left; the period begins
//	 |-- CCR: usage ----------------------->|  add it to the subscriber's
//	 |<-- CCA: threshold, or lower AMBR ----|
//	 |<-- RAR: threshold, former AMBR ------|  when the period ends
//
// A visitor's thresholds are its H-PCRF's. They pass through, and so do the reports (s9_local_breakout.go).

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/policy/pcrf/internal/plan"
)

// needsMonitoring reports whether the PCEF has to be given a threshold, or anything else that the H-PCRF has for it.
func (t transaction) needsMonitoring(gx *gxSession, source policySource) bool {
	if source.home != nil {
		return len(source.home.PassThrough) > 0
	}
	return source.plan.Monitors(t.Record.Used) && !gx.Monitored
}

// provisionMonitoring appends a threshold, if the PCEF needs one.
func (t transaction) provisionMonitoring(b *diameter.Builder, gx *gxSession, source policySource) {
	if !t.needsMonitoring(gx, source) {
		return
	}
	if source.home != nil {
		b.Raw(source.home.PassThrough)
		source.home.PassThrough = nil
		return
	}

	source.plan.AppendThreshold(b, t.Record.Used, t.Record.openGxSessions())
	gx.Monitored = true
	t.startFairUsePeriod(source.plan)
}

// countUsage adds what a CCR reports to the subscriber's usage.
func (t transaction) countUsage(gx *gxSession, request diameter.AVPs) {
	used, reported := plan.AddUsage(t.Record.Used, request)
	if reported {
		t.Record.Used = used
		gx.Monitored = false
	}

	// A report may come after the end of the period in which its threshold was given. It counts towards the next.
	source, _ := t.policySource(gx)
	hasFairUse := source.plan != nil && source.plan.HasFairUse()
	if hasFairUse && t.Record.Used > 0 {
		t.startFairUsePeriod(source.plan)
	}
}

// startFairUsePeriod begins a period, unless one is running.
func (t transaction) startFairUsePeriod(p *plan.Plan) {
	if t.Record.PeriodEnds == 0 {
		t.Record.PeriodEnds = t.Step.Now.Add(p.Period())
	}
}

// expireFairUsePeriod forgets the usage of a period that has ended.
func (t transaction) expireFairUsePeriod() {
	if t.Record.PeriodEnds.Due(t.Step.Now) {
		t.Record.Used = 0
		t.Record.PeriodEnds = 0
	}
}
