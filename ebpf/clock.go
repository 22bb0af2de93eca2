package ebpf

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// now reads the clock that packets are timed by.
func (p *Plane) now() time.Duration {
	if p.config.Clock != nil {
		return p.config.Clock()
	}
	return kernelNow()
}

// recentNow is now, but cheaper and up to a millisecond old.
func (p *Plane) recentNow() time.Duration {
	if p.config.Clock != nil {
		return p.config.Clock()
	}
	return recentKernelNow()
}

// kernelNow reads the clock that the program reads.
func kernelNow() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now) // it fails only for a clock that does not exist
	return time.Duration(now.Nano())
}

var (
	// clockEpoch is in the past, so that no millisecond since then is the zero that lastReading begins with.
	clockEpoch  = time.Now().Add(-time.Millisecond)
	lastReading struct{ millisecond, kernelTime atomic.Int64 }
)

// recentKernelNow is kernelNow at the cost of a system call only once in a millisecond.
func recentKernelNow() time.Duration {
	millisecond := time.Since(clockEpoch).Milliseconds()
	if lastReading.millisecond.Load() != millisecond {
		lastReading.kernelTime.Store(int64(kernelNow()))
		lastReading.millisecond.Store(millisecond)
	}
	return time.Duration(lastReading.kernelTime.Load())
}
