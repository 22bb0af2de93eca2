package mobile

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Octets counts inner IP octets.
type Octets uint64

// Unlimited is more octets than any session can move. Amounts from peers are
// capped at it, so that sums of them cannot overflow.
const Unlimited Octets = 1 << 56

// Less subtracts, stopping at zero.
func (o Octets) Less(other Octets) Octets { return o - min(o, other) }

// UnmarshalText reads 1500, 10MB (decimal) or 10MiB (binary).
func (o *Octets) UnmarshalText(text []byte) error {
	amount, ok := scaled(string(text), map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	})
	if !ok {
		return fmt.Errorf("%q is not a volume: write octets, or a number with kB, MB, GB, KiB, MiB or GiB", text)
	}
	*o = Octets(amount)
	return nil
}

// UnmarshalJSON reads a number, which would otherwise be taken for text.
func (o *Octets) UnmarshalJSON(number []byte) error { return json.Unmarshal(number, (*uint64)(o)) }

// Bitrate is in bits a second. Zero means no limit.
type Bitrate uint64

// UnmarshalText reads 64000, 64kbps, 50Mbps or 1Gbps.
func (r *Bitrate) UnmarshalText(text []byte) error {
	amount, ok := scaled(string(text), map[string]float64{"": 1, "bps": 1, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9})
	if !ok {
		return fmt.Errorf("%q is not a bit rate: write a number with bps, kbps, Mbps or Gbps", text)
	}
	*r = Bitrate(amount)
	return nil
}

// UnmarshalJSON reads a number, which would otherwise be taken for text.
func (r *Bitrate) UnmarshalJSON(number []byte) error { return json.Unmarshal(number, (*uint64)(r)) }

func scaled(text string, units map[string]float64) (uint64, bool) {
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	scale, known := units[strings.ToLower(strings.TrimSpace(unit))]
	return uint64(math.Round(number * scale)), err == nil && known && number*scale <= 1<<53 && (scale > 1 || !strings.Contains(text, ".")) // 1.000 may mean a thousand
}

// Volume is an amount of traffic in each direction.
type Volume struct {
	Up   Octets `cbor:"1,keyasint,omitzero"`
	Down Octets `cbor:"2,keyasint,omitzero"`
}

// Total adds the two directions.
func (v Volume) Total() Octets { return v.Up + v.Down }

// Plus adds direction by direction.
func (v Volume) Plus(other Volume) Volume { return Volume{v.Up + other.Up, v.Down + other.Down} }

// Less subtracts direction by direction, stopping at zero.
func (v Volume) Less(other Volume) Volume {
	return Volume{v.Up.Less(other.Up), v.Down.Less(other.Down)}
}

// Rates is a bit rate in each direction.
type Rates struct {
	Up   Bitrate `cbor:"1,keyasint,omitzero"`
	Down Bitrate `cbor:"2,keyasint,omitzero"`
}

// Time is an instant in milliseconds since the Unix epoch. Zero means never.
// State machines are handed one with each event, and read no clock.
type Time int64

var start = time.Now()

// Now reads the clock. It never steps while the process runs, so setting the
// system's clock neither fires timers nor spends time quota.
func Now() Time { return Time(start.Add(time.Since(start)).UnixMilli()) }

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
