package load

import (
	"math/bits"
	"time"
)

// Latencies counts durations in classes that are under 2% wide.
type Latencies struct {
	counts [64 * classesPerDoubling]uint32
	total  uint64
}

const classBits, classesPerDoubling = 6, 1 << 6

// Add counts one.
func (l *Latencies) Add(d time.Duration) {
	n := uint64(max(d, 0))
	shift := max(0, bits.Len64(n)-classBits-1)
	l.counts[uint64(shift)*classesPerDoubling+n>>shift]++
	l.total++
}

// Quantile returns the upper end of the class in which that share of the durations is reached, or zero if there are
// none.
func (l *Latencies) Quantile(share float64) time.Duration {
	var seen uint64
	for class, count := range l.counts {
		seen += uint64(count)
		if count > 0 && float64(seen) >= share*float64(l.total) {
			shift := max(0, class/classesPerDoubling-1)
			return time.Duration(class-shift*classesPerDoubling+1)<<shift - 1
		}
	}
	return 0
}
