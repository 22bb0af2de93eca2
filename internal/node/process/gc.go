package process

import (
	"context"
	"os"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"
)

// leastHeadroom keeps a small heap from being collected many times a second.
const leastHeadroom = 48 << 20

// paceGC lets the heap grow between collections by as much as the collector has to look through, rather than
// by all that is live: sleeping sessions are most of the heap, and cost a collection nothing. GOGC overrides it.
func paceGC(ctx context.Context) {
	samples := []runtimemetrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	for ticks, set := time.Tick(250*time.Millisecond), 0; os.Getenv("GOGC") == "" && ctx.Err() == nil; <-ticks {
		runtimemetrics.Read(samples)
		if wanted := gcPercent(samples[0].Value.Uint64(), samples[1].Value.Uint64()); wanted != set {
			set = wanted
			debug.SetGCPercent(wanted) // which stops the world for a moment
		}
	}
}

func gcPercent(live, scanned uint64) int {
	const smallest = 8 << 20
	return int(1 + 100*max(leastHeadroom, min(scanned, live))/max(live, smallest))
}
