package ebpf

import (
	"math"
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	sealed = 1 << 63
	tick   = time.Duration(1) << xdp.XLayoutTICK_BITS
	// sealPatience is far longer than a packet takes, even on a virtual processor that loses its turn.
	sealPatience = time.Second
)

// kernelNow reads the clock that the program reads.
func kernelNow() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now)
	return time.Duration(now.Nano())
}

// recentKernelNow is kernelNow at the cost of a system call only once in a millisecond.
func recentKernelNow() time.Duration {
	now := int64(time.Since(processStart) / time.Millisecond)
	if clock.asked.Load() != now {
		clock.read.Store(int64(kernelNow()))
		clock.asked.Store(now)
	}
	return time.Duration(clock.read.Load())
}

var (
	processStart = time.Now().Add(-time.Millisecond)
	clock        struct{ asked, read atomic.Int64 }
)

func loadVolume(octets *[2]uint64) mobile.Volume {
	return mobile.Volume{Up: mobile.Octets(atomic.LoadUint64(&octets[0])), Down: mobile.Octets(atomic.LoadUint64(&octets[1]))}
}

func storeDirections(into *[2]uint64, bounds meter.Bounds) {
	atomic.StoreUint64(&into[0], uint64(bounds.Up))
	atomic.StoreUint64(&into[1], uint64(bounds.Down))
}

func (s Session) bucket(index meter.Bucket) *xdp.XBucket {
	if index == 0 {
		return &s.raw.FirstBucket
	}
	return &s.more.Buckets[index]
}

// Read implements meter.Meter.
func (s Session) Read(index meter.Bucket) meter.Reading {
	b := s.bucket(index)
	activity := atomic.LoadUint64(&b.Activity)
	reading := meter.Reading{
		Exhausted: b.Serial != 0 && atomic.LoadUint32(&b.Starved) == b.Serial, // before the volume, so that the volume is not older
		Volume:    loadVolume(&b.Octets), Busy: time.Duration(activity>>32) * tick, Idle: meter.Never, Serial: b.Serial,
	}
	if last := uint32(activity); last != 0 {
		reading.Idle = time.Duration(max(0, int32((uint32(s.plane.recentNow()/tick)|1)-last))) * tick
		reading.Busy += min(reading.Idle, time.Duration(s.more.Terms[index].IdleGap)*tick)
	}
	return reading
}

// MovedSince reports whether the counters differ from a snapshot.
func (s Session) MovedSince(seen meter.Snapshot) bool {
	var total mobile.Octets
	for set := seen.Buckets; set != 0; set &= set - 1 {
		b := s.bucket(meter.Bucket(bits.TrailingZeros8(set)))
		if total += loadVolume(&b.Octets).Total(); set&-set&seen.Fed != 0 && b.Serial != 0 && atomic.LoadUint32(&b.Starved) == b.Serial {
			return true
		}
	}
	for set := seen.Monitors; set != 0; set &= set - 1 {
		total += s.Monitored(uint8(bits.TrailingZeros8(set))).Total()
	}
	return seen.Ticking || total != seen.Total
}

// Set implements meter.Meter. The serial is written last: a packet that is
// refused under the new serial has been refused under the new limits.
func (s Session) Set(index meter.Bucket, limits meter.Limits) {
	b := s.bucket(index)
	mode := [...]xdp.XMode{meter.Hold: xdp.XModeHOLDS, meter.Restrict: xdp.XModeRESTRICTS}[limits.Refusal]
	if s.setTerms(&s.more.Terms[index], limits) {
		mode |= xdp.XModeHAS_TERMS
	}
	// Until the limit is in place, what either mode would catch is caught.
	atomic.OrUint32(&b.Mode, uint32(mode))
	atomic.StoreUint64(&b.WarnAt, uint64(limits.Warn.Total))
	atomic.StoreUint64(&b.Limit, uint64(limits.Stop.Total))
	atomic.AndUint64(&b.Reserved, sealed-1)
	atomic.StoreUint32(&b.Mode, uint32(mode))
	atomic.StoreUint32(&b.Serial, limits.Serial)
}

func (s Session) setTerms(t *xdp.XTerms, limits meter.Limits) (needed bool) {
	deadline, busyLimit := uint64(math.MaxUint64), uint32(math.MaxUint32)
	if limits.TimeLeft != 0 {
		deadline = uint64(max(0, s.plane.now()+limits.TimeLeft))
	}
	if limits.BusyLimit != 0 {
		busyLimit = uint32(min(limits.BusyLimit/tick, math.MaxUint32))
	}
	storeDirections(&t.Limit, limits.Stop)
	storeDirections(&t.WarnAt, limits.Warn)
	atomic.StoreUint64(&t.Deadline, deadline)
	atomic.StoreUint32(&t.BusyLimit, busyLimit)
	atomic.StoreUint32(&t.IdleGap, uint32(min(limits.IdleGap/tick, math.MaxInt32)))
	atomic.StoreUint32(&t.Weight, limits.Weight)
	atomic.StoreUint32(&t.Pool, uint32(limits.Pool))
	return limits.Stop.Total != 0 && min(limits.Stop.Up, limits.Stop.Down, limits.Warn.Up, limits.Warn.Down) < mobile.Unlimited ||
		limits.TimeLeft != 0 || limits.IdleGap != 0 || limits.Pool != 0
}

// Seal implements meter.Meter.
func (s Session) Seal(index meter.Bucket) {
	b := s.bucket(index)
	atomic.OrUint64(&b.Reserved, sealed)
	settled := func() bool { return uint64(loadVolume(&b.Octets).Total()) == atomic.LoadUint64(&b.Reserved)&^sealed }
	if settled() {
		return
	}
	for deadline := time.Now().Add(sealPatience); !settled() && time.Now().Before(deadline); {
		runtime.Gosched()
	}
}

// Preset sets the counters of a newly claimed slot to a checkpoint.
func (s Session) Preset(index meter.Bucket, volume mobile.Volume, busy time.Duration) {
	b := s.bucket(index)
	b.Octets, b.Reserved = [2]uint64{uint64(volume.Up), uint64(volume.Down)}, uint64(volume.Total())
	b.Activity = uint64(busy/tick) << 32
}

// PoolSpent implements meter.Meter.
func (s Session) PoolSpent(pool uint8) uint64 {
	return atomic.LoadUint64(&s.more.Pools[pool-1].Reserved)
}

// SetPool implements meter.Meter.
func (s Session) SetPool(pool uint8, limit uint64) {
	atomic.StoreUint64(&s.more.Pools[pool-1].Limit, limit)
}

// Monitored implements meter.Monitor.
func (s Session) Monitored(index uint8) mobile.Volume {
	return loadVolume(&s.more.Monitors[index].Octets)
}

// PresetMonitor is Preset for a monitor.
func (s Session) PresetMonitor(index uint8, volume mobile.Volume) {
	s.more.Monitors[index].Octets = [2]uint64{uint64(volume.Up), uint64(volume.Down)}
}

// Watch implements meter.Monitor.
func (s Session) Watch(index uint8, at meter.Bounds) {
	m := &s.more.Monitors[index]
	storeDirections(&m.WarnAt, at)
	atomic.StoreUint64(&m.WarnAtTotal, uint64(at.Total))
	atomic.AddUint32(&m.Serial, 1)
}
