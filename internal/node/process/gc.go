package process

import (
	"context"
	"os"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"
)

const (
	gcPacingPeriod = 250 * time.Millisecond
	// minHeadroom keeps a small heap from being collected many times a second. Each collection
	// has go-diameter's dictionaries to scan, however few sessions there are.
	minHeadroom = 72 << 20
	// minLiveHeap bounds the percentage while next to nothing is live.
	minLiveHeap = 8 << 20
)

// paceGC lets the heap grow between collections by as much as the collector has to scan, rather than by all that is
// live: evicted sessions are most of the heap, and cost a collection nothing. GOGC overrides it.
func paceGC(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}

	samples := []runtimemetrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	ticks := time.Tick(gcPacingPeriod)
	current := 0
	for ctx.Err() == nil {
		runtimemetrics.Read(samples)
		wanted := gcPercent(samples[0].Value.Uint64(), samples[1].Value.Uint64())
		if wanted != current {
			current = wanted
			debug.SetGCPercent(wanted) // which stops the world for a moment
		}
		<-ticks
	}
}

// gcPercent returns the headroom as a percentage of the live heap, rounded up.
func gcPercent(live, scanned uint64) int {
	headroom := max(minHeadroom, min(scanned, live))
	return int(1 + 100*headroom/max(live, minLiveHeap))
}
