package mobile

import "time"

// Time is an instant in milliseconds since the Unix epoch. Zero means never.
// State machines are handed one with each event, and read no clock.
type Time int64

var processStart = time.Now()

// Now reads the clock. It never steps while the process runs, so setting the
// system's clock neither fires timers nor spends time quota.
func Now() Time { return Time(processStart.Add(time.Since(processStart)).UnixMilli()) }

// Add returns the instant d later.
func (t Time) Add(d time.Duration) Time { return t + Time(d.Milliseconds()) }

// Sub returns the time from earlier to t.
func (t Time) Sub(earlier Time) time.Duration { return time.Duration(t-earlier) * time.Millisecond }

// Due reports whether t is set and has come.
func (t Time) Due(now Time) bool { return t != 0 && t <= now }

// UTC converts for display.
func (t Time) UTC() time.Time { return time.UnixMilli(int64(t)).UTC() }

// Earliest returns the first of the instants that are set, or zero.
func Earliest(times ...Time) Time {
	var first Time
	for _, t := range times {
		if t != 0 && (first == 0 || t < first) {
			first = t
		}
	}
	return first
}
