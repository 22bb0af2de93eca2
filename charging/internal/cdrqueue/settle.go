package cdrqueue

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// trackedKey is a key all of whose online usage goes in containers, from some moment on.
type trackedKey struct {
	Key     gy.Key        `cbor:"1,keyasint,omitzero"`
	Earlier mobile.Volume `cbor:"2,keyasint,omitzero"` // from before that moment, and yet to be settled
	Ahead   shares        `cbor:"3,keyasint,omitzero"` // settled, and in a container that is still open
}

// shares is usage divided by its fate.
type shares []share

type share struct {
	Fate  gy.Fate  `cbor:"1,keyasint,omitzero"`
	Usage gy.Usage `cbor:"2,keyasint,omitzero"`
}

func (s *shares) add(fate gy.Fate, usage gy.Usage) {
	if usage == (gy.Usage{}) {
		return
	}
	if i := slices.IndexFunc(*s, func(s share) bool { return s.Fate == fate }); i >= 0 {
		(*s)[i].Usage = (*s)[i].Usage.Plus(usage)
		return
	}
	*s = append(*s, share{Fate: fate, Usage: usage})
}

func (q *Queue) find(key gy.Key) *trackedKey {
	for i := range q.keys {
		if q.keys[i].Key == key {
			return &q.keys[i]
		}
	}
	return nil
}

// Tracks reports whether a key's usage goes in containers.
func (q *Queue) Tracks(key gy.Key) bool { return q.find(key) != nil }

// Track begins to follow a key. Unsettled is all of its usage that has no fate yet, and open what its open containers
// hold. Both are the newest usage, so whatever else those containers hold has been confirmed.
func (q *Queue) Track(key gy.Key, unsettled, open mobile.Volume) {
	tracked := trackedKey{Key: key, Earlier: unsettled.Less(open)}
	tracked.Ahead.add(gy.Confirmed, gy.Usage{Volume: open.Less(unsettled)})
	q.keys = append(q.keys, tracked)
}

// Forget ceases to track the keys that are out of use and have nothing waiting.
func (q *Queue) Forget(inUse func(gy.Key) bool) {
	q.keys = slices.DeleteFunc(q.keys, func(tracked trackedKey) bool {
		return !inUse(tracked.Key) && !q.Awaits(tracked.Key)
	})
}

// Awaits reports whether any container waits for a settlement of a key.
func (q *Queue) Awaits(key gy.Key) bool {
	for c := range q.containers {
		if c.Key == key && c.waits() {
			return true
		}
	}
	return false
}

// containers yields all that are closed, oldest first.
func (q *Queue) containers(yield func(*container) bool) {
	for _, held := range q.held {
		for i := range held.Containers {
			if !yield(&held.Containers[i]) {
				return
			}
		}
	}
	for i := range q.open {
		if !yield(&q.open[i]) {
			return
		}
	}
}

// Settle gives a fate to the oldest usage of a key that has none. It returns the part that is in no container.
// Time that is not confirmed goes with the first of the octets.
func (q *Queue) Settle(key gy.Key, usage gy.Usage, fate gy.Fate) (unrecorded gy.Usage) {
	tracked := q.find(key)
	if tracked == nil || usage.Volume == (mobile.Volume{}) {
		return usage
	}
	if fate == gy.Confirmed {
		usage.Time = 0
	}

	unrecorded = take(&usage, &tracked.Earlier)
	for c := range q.containers {
		if c.Key == key {
			c.settle(fate, &usage)
		}
	}
	if q.hasEnded() {
		return unrecorded.Plus(usage)
	}
	tracked.Ahead.add(fate, usage)
	return unrecorded
}

// SettleAll gives a fate to all the usage that waits.
func (q *Queue) SettleAll(fate gy.Fate) {
	for c := range q.containers {
		c.settle(fate, &gy.Usage{Volume: c.Waiting})
	}
}

func (q *Queue) hasEnded() bool { return len(q.held) > 0 && q.held[len(q.held)-1].Header.Last }

// settle takes as much of some usage as the container waits for.
func (c *container) settle(fate gy.Fate, usage *gy.Usage) {
	c.Settled.add(fate, take(usage, &c.Waiting))
}

// take removes from some usage the octets that are wanted, and with any of those all its time.
func take(usage *gy.Usage, wanted *mobile.Volume) (taken gy.Usage) {
	taken.Volume = takeCommon(&usage.Volume, wanted)
	if taken.Volume != (mobile.Volume{}) {
		taken.Time = usage.Time
		usage.Time = 0
	}
	return taken
}

// takeCommon removes from two volumes as much as both have.
func takeCommon(a, b *mobile.Volume) mobile.Volume {
	common := mobile.Volume{Up: min(a.Up, b.Up), Down: min(a.Down, b.Down)}
	*a = a.Less(common)
	*b = b.Less(common)
	return common
}
