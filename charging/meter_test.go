package charging_test

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// fakeMeter is a meter.Meter that does in Go what the data plane does for each packet.
type fakeMeter struct {
	now     func() mobile.Time
	buckets [meter.Buckets]fakeBucket
	pools   [meter.Pools + 1]struct{ spent, limit uint64 }
}

type fakeBucket struct {
	volume     mobile.Volume
	busy       time.Duration // at the last packet
	lastPacket mobile.Time

	limits    meter.Limits
	setAt     mobile.Time
	sealed    bool
	exhausted bool
	warned    bool
}

func (m *fakeMeter) Read(index meter.Bucket) meter.Reading {
	b := &m.buckets[index]
	reading := meter.Reading{
		Volume:    b.volume,
		Busy:      b.busy,
		Idle:      meter.Never,
		Exhausted: b.exhausted,
		Serial:    b.limits.Serial,
	}
	if b.lastPacket != 0 {
		reading.Idle = m.now().Sub(b.lastPacket)
		reading.Busy += min(reading.Idle, b.limits.IdleGap)
	}
	return reading
}

func (m *fakeMeter) Set(index meter.Bucket, limits meter.Limits) {
	b := &m.buckets[index]
	if limits.Serial != b.limits.Serial {
		b.exhausted = false
		b.warned = false
	}
	b.limits = limits
	b.setAt = m.now()
	b.sealed = false
}

func (m *fakeMeter) Seal(index meter.Bucket) { m.buckets[index].sealed = true }

func (m *fakeMeter) PoolSpent(pool uint8) uint64 { return m.pools[pool].spent }

func (m *fakeMeter) SetPool(pool uint8, limit uint64) { m.pools[pool].limit = limit }

// preset restores a bucket's counters after the meter was lost.
func (m *fakeMeter) preset(index meter.Bucket, volume mobile.Volume, busy time.Duration) {
	m.buckets[index] = fakeBucket{volume: volume, busy: busy}
}

// offer counts a packet if the limits let it pass. The first refusal and the first warning wake the session.
func (m *fakeMeter) offer(index meter.Bucket, packet mobile.Volume) (passed, wakes bool) {
	b := &m.buckets[index]
	if !m.allows(index, packet) {
		wakes = !b.exhausted
		b.exhausted = true
		return false, wakes
	}

	b.volume = b.volume.Plus(packet)
	b.busy = m.Read(index).Busy
	b.lastPacket = m.now()
	m.pools[b.limits.Pool].spent += uint64(b.limits.Weight) * uint64(packet.Total())

	wakes = !b.warned && b.limits.Warn.ReachedBy(b.volume)
	b.warned = b.warned || wakes
	return true, wakes
}

func (m *fakeMeter) allows(index meter.Bucket, packet mobile.Volume) bool {
	b := &m.buckets[index]
	limits, after := b.limits, b.volume.Plus(packet)
	pool := m.pools[limits.Pool]

	overVolume := after.Total() > limits.Stop.Total || after.Up > limits.Stop.Up || after.Down > limits.Stop.Down
	overTime := limits.TimeLeft != 0 && m.now().Sub(b.setAt) >= limits.TimeLeft
	overBusyTime := limits.BusyLimit != 0 && m.Read(index).Busy >= limits.BusyLimit
	overPool := limits.Pool != 0 && pool.spent+uint64(limits.Weight)*uint64(packet.Total()) > pool.limit
	return !b.sealed && !overVolume && !overTime && !overBusyTime && !overPool
}
