package bench

import (
	"sort"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// sample is how much had been delivered at a time.
type sample struct {
	at     time.Time
	octets mobile.Octets
}

// longestGap finds the longest time without traffic. At its start the first host stopped forwarding.
func longestGap(samples []sample) (longest time.Duration, start time.Time) {
	last := samples[0]
	for _, next := range samples[1:] {
		if next.octets == last.octets {
			continue
		}
		if gap := next.at.Sub(last.at); gap > longest {
			longest = gap
			start = last.at
		}
		last = next
	}
	return longest, start
}

// octetsAt returns what had been delivered by a time, or by the first sample if that is later.
func octetsAt(samples []sample, at time.Time) mobile.Octets {
	firstLater := sort.Search(len(samples), func(i int) bool { return samples[i].at.After(at) })
	return samples[max(0, firstLater-1)].octets
}
