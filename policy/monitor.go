package policy

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// monitor is the usage under one Monitoring-Key. Amounts are cumulative.
type monitor struct {
	Key          string        `cbor:"1,keyasint,omitzero"`
	Index        uint8         `cbor:"2,keyasint,omitzero"`
	WholeSession bool          `cbor:"3,keyasint,omitzero"`
	Watching     bool          `cbor:"4,keyasint,omitzero"` // the PCRF has given a threshold since the last report
	Threshold    meter.Bounds  `cbor:"5,keyasint,omitzero"`
	Counted      mobile.Volume `cbor:"6,keyasint,omitzero"`
	Reported     mobile.Volume `cbor:"7,keyasint,omitzero"`
	Due          bool          `cbor:"8,keyasint,omitzero"`

	programmed bool
}

const sessionLevel = 0

func (s *Session) readMonitors(env Env, avps diameter.AVPs, isAnswer bool) {
	for information := range avps.All(avp.UsageMonitoringInformation) {
		key, unit := information.Text(avp.MonitoringKey), information.Find(avp.GrantedServiceUnit)
		if threshold := tgpp.ReadGranted(unit); threshold != meter.Unbounded && !information.Has(avp.UsageMonitoringSupport) {
			s.watch(env, key, information, threshold)
		}
		for _, m := range s.Monitors {
			if (key == "" || m.Key == key) && m.Watching && (information.Has(avp.UsageMonitoringReport) || information.Has(avp.UsageMonitoringSupport)) {
				m.Due, s.Events = true, s.Events|pcc.UsageReport
			}
		}
	}
	// A key that the answer to its report does not renew is no longer monitored (TS 29.212, 4.5.17).
	if isAnswer {
		s.Monitors = slices.DeleteFunc(s.Monitors, func(m *monitor) bool { return !m.Watching && !m.Due })
	}
}

func (s *Session) watch(env Env, key string, information diameter.AVPs, threshold meter.Bounds) {
	i := slices.IndexFunc(s.Monitors, func(m *monitor) bool { return m.Key == key })
	if i < 0 {
		m := &monitor{Key: key}
		for slices.ContainsFunc(s.Monitors, func(other *monitor) bool { return other.Index == m.Index }) {
			m.Index++
		}
		if m.Index == meter.Monitors || len(key) > 255 {
			return
		}
		m.Counted = env.Monitor.Monitored(m.Index)
		m.Reported, i, s.Monitors = m.Counted, len(s.Monitors), append(s.Monitors, m)
	}
	m := s.Monitors[i]
	if level, given := information.Uint32(avp.UsageMonitoringLevel); given {
		m.WholeSession = level == sessionLevel
	}
	m.Threshold, m.Watching, m.programmed = threshold.After(m.Reported), true, false
	m.program(env)
}

func (m *monitor) program(env Env) {
	if !m.programmed {
		m.programmed = true
		env.Monitor.Watch(m.Index, m.Threshold)
	}
}

// observe reads the counters, and reports whether the threshold has just been reached.
func (m *monitor) observe(env Env) bool {
	m.program(env)
	m.Counted = env.Monitor.Monitored(m.Index)
	reached := m.Watching && !m.Due && m.Counted != m.Reported && m.Threshold.ReachedBy(m.Counted)
	m.Due = m.Due || reached
	return reached
}

func (m *monitor) report(b *diameter.Builder) {
	b.Group(avp.UsageMonitoringInformation, func() {
		b.Text(avp.MonitoringKey, m.Key).Group(avp.UsedServiceUnit, func() { tgpp.Used(b, m.Counted.Less(m.Reported)) })
		b.Bool(avp.UsageMonitoringLevel, !m.WholeSession)
	})
	m.Reported, m.Watching, m.Due = m.Counted, false, false
}

// releaseMonitors reports the keys whose last rule the update has removed.
func (s *Session) releaseMonitors() {
	for _, m := range s.Monitors {
		used := slices.ContainsFunc(s.Rules, func(r Rule) bool { return r.MonitoringKey == m.Key })
		if !used && !m.WholeSession && m.Watching && m.Counted != m.Reported {
			m.Due, s.Events = true, s.Events|pcc.UsageReport
		}
	}
}

// MonitorsOf returns the set of monitors that count a rule's traffic.
func (s *Session) MonitorsOf(r *Rule) (set uint8) {
	for _, m := range s.Monitors {
		if m.WholeSession || m.Key == r.MonitoringKey {
			set |= 1 << m.Index
		}
	}
	return set
}

// Snapshot adds what Observe has seen of the monitors.
func (s *Session) Snapshot(seen meter.Snapshot) meter.Snapshot {
	for _, m := range s.Monitors {
		seen.Total, seen.Monitors = seen.Total+m.Counted.Total(), seen.Monitors|1<<m.Index
	}
	return seen
}

// Loaded tells a session that has just been decoded that the monitors have their thresholds already.
func (s *Session) Loaded() {
	for _, m := range s.Monitors {
		m.programmed = true
	}
}

// Checkpoints yields each monitor's counters as they were stored, for a data plane that has lost them.
func (s *Session) Checkpoints(preset func(index uint8, volume mobile.Volume)) {
	for _, m := range s.Monitors {
		preset(m.Index, m.Counted)
	}
}
