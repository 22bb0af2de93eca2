package charging

// What the owner needs to evict an idle session, to load it again, and to survive the loss of the meter.

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// IsIdle reports whether no request is out. The session may then be evicted: replaced by its stored form.
func (s *Session) IsIdle() bool {
	return !slices.ContainsFunc(s.gySessions, func(g *gySession) bool { return g.Session.Pending != nil })
}

// Snapshot returns what Observe has seen of the meter, by which the owner tells that an evicted session has news.
func (s *Session) Snapshot() meter.Snapshot {
	var seen meter.Snapshot
	for _, b := range s.buckets {
		seen.Total += b.Counted.Volume.Total()
		seen.Buckets |= 1 << b.Index
		if b.State != stateBlocked || b.Grant.RetryAfter != 0 {
			seen.NotExhausted |= 1 << b.Index
		}
		if b.hasTimeQuota() {
			seen.TimeRunning = true
		}
	}
	return seen
}

// Loaded tells a session that has just been decoded that the meter has its limits already.
func (s *Session) Loaded() {
	for _, b := range s.buckets {
		b.programmed = true
	}
}

// Checkpoint reads the meter and decides nothing.
func (s *Session) Checkpoint(env Env) {
	for _, b := range s.buckets {
		b.sync(env)
	}
}

// PresetMeter gives each bucket's stored volume and busy clock to a meter that has lost them.
// The time for which the meter was gone is not charged.
func (s *Session) PresetMeter(preset func(meter.Bucket, mobile.Volume, time.Duration)) {
	for _, b := range s.buckets {
		preset(b.Index, b.Counted.Volume, b.Busy)
		if b.hasTimeQuota() {
			b.SyncedAt = 0
		}
	}
}
