package mobile

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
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
	amount, ok := parseQuantity(string(text), volumeUnits)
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
	amount, ok := parseQuantity(string(text), bitrateUnits)
	if !ok {
		return fmt.Errorf("%q is not a bit rate: write a number with bps, kbps, Mbps or Gbps", text)
	}
	*r = Bitrate(amount)
	return nil
}

// UnmarshalJSON reads a number, which would otherwise be taken for text.
func (r *Bitrate) UnmarshalJSON(number []byte) error { return json.Unmarshal(number, (*uint64)(r)) }

var (
	volumeUnits = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
	bitrateUnits = map[string]float64{"": 1, "bps": 1, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
)

// parseQuantity reads a decimal number and a unit in any case.
func parseQuantity(text string, units map[string]float64) (uint64, bool) {
	const maxExact = 1 << 53 // a float64 holds every integer up to this

	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	scale, known := units[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || !known {
		return 0, false
	}

	amount := number * scale
	ambiguous := scale == 1 && strings.Contains(text, ".") // 1.000 may mean a thousand
	if ambiguous || amount > maxExact {
		return 0, false
	}
	return uint64(math.Round(amount)), true
}

// Volume is an amount of traffic in each direction.
type Volume struct {
	Up   Octets `cbor:"1,keyasint,omitzero"`
	Down Octets `cbor:"2,keyasint,omitzero"`
}

// Total adds the two directions.
func (v Volume) Total() Octets { return v.Up + v.Down }

// Plus adds direction by direction.
func (v Volume) Plus(other Volume) Volume {
	return Volume{Up: v.Up + other.Up, Down: v.Down + other.Down}
}

// Less subtracts direction by direction, stopping at zero.
func (v Volume) Less(other Volume) Volume {
	return Volume{Up: v.Up.Less(other.Up), Down: v.Down.Less(other.Down)}
}

// Rates is a bit rate in each direction.
type Rates struct {
	Up   Bitrate `cbor:"1,keyasint,omitzero"`
	Down Bitrate `cbor:"2,keyasint,omitzero"`
}
