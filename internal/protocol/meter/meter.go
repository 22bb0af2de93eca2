// Package meter is the contract between those who account for traffic and the
// data plane that counts it. Counters only grow and limits are absolute, so
// that nothing is ever reset under a packet.
package meter

import (
	"math"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// A session's meters.
const (
	Buckets  = 8
	Pools    = 4
	Monitors = 4
)

// Bucket numbers the counter and limits of one kind of traffic.
type Bucket uint8

// Bounds are values of a bucket's counters, each mobile.Unlimited if it is no bound.
type Bounds struct {
	Total mobile.Octets `cbor:"1,keyasint,omitzero"`
	Up    mobile.Octets `cbor:"2,keyasint,omitzero"`
	Down  mobile.Octets `cbor:"3,keyasint,omitzero"`
}

// Unbounded is never reached.
var Unbounded = Bounds{mobile.Unlimited, mobile.Unlimited, mobile.Unlimited}

// After returns the bounds that lie this far beyond a volume.
func (b Bounds) After(v mobile.Volume) Bounds {
	return Bounds{min(b.Total+v.Total(), mobile.Unlimited), min(b.Up+v.Up, mobile.Unlimited), min(b.Down+v.Down, mobile.Unlimited)}
}

// ReachedBy reports whether a volume is at or past any of the bounds.
func (b Bounds) ReachedBy(v mobile.Volume) bool {
	return v.Total() >= b.Total || v.Up >= b.Up || v.Down >= b.Down
}

// Refusal is what becomes of a packet that its bucket will not pay for.
type Refusal uint8

// The refusals.
const (
	Drop     Refusal = iota
	Hold             // until the refusal changes
	Restrict         // to the session's free destinations
)

// Limits say what a bucket may pass. The zero value passes nothing.
type Limits struct {
	Serial    uint32 // not zero; a new one forgets that the bucket was starved
	Stop      Bounds
	Warn      Bounds        // reaching one wakes the session
	TimeLeft  time.Duration // zero for no deadline, negative if it has passed
	IdleGap   time.Duration // the busy clock runs this long after each packet; zero stops it
	BusyLimit time.Duration // zero for none
	Pool      uint8         // the credit pool that also pays, from 1; zero for none
	Weight    uint32        // what an octet costs the pool
	Refusal   Refusal
}

// Reading is the state of a bucket.
type Reading struct {
	Volume    mobile.Volume
	Busy      time.Duration
	Idle      time.Duration // since the last packet; Never if there was none
	Exhausted bool          // a packet was refused under the present limits
	Serial    uint32        // of those limits
}

// Snapshot is what an owner has seen of a session's counters, in few enough octets to keep for every session.
type Snapshot struct {
	Total             mobile.Octets // of the counters in the two sets
	Buckets, Monitors uint8
	Fed               uint8 // the buckets whose starving would be news
	Ticking           bool  // time is being used up, with or without traffic
}

// Never is the idle time of a bucket that has passed nothing.
const Never = time.Duration(math.MaxInt64)

// Meter is one session's buckets and pools.
type Meter interface {
	Read(Bucket) Reading
	Set(Bucket, Limits)
	// Seal stops a bucket until the next Set. No packet is counted after it returns.
	Seal(Bucket)
	// PoolSpent returns the weighted octets that a pool has paid for; pools count from 1.
	PoolSpent(pool uint8) uint64
	SetPool(pool uint8, limit uint64)
}

// Monitor is one session's usage monitors, which count without limiting.
type Monitor interface {
	Monitored(index uint8) mobile.Volume
	// Watch wakes the session when the monitor reaches a bound.
	Watch(index uint8, at Bounds)
}
