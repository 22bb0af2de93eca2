package gn

import (
	"cmp"
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// A QoS profile is an ARP and then TS 24.008, 10.5.6.5, from its octet 3. These are places in it.
const (
	classAt        = 4
	upAt           = 6
	downAt         = 7
	handlingAt     = 9
	extendedDownAt = 13
	extendedUpAt   = 15
)

const interactive, background = 3, 4

// A step is a run of codes: the first, the last, the first's kbit/s, and what each code adds.
type step struct{ first, last, base, stride uint64 }

var (
	basicSteps    = []step{{1, 63, 1, 1}, {64, 127, 64, 8}, {128, 254, 576, 64}}
	extendedSteps = []step{{1, 74, 8700, 100}, {75, 186, 17000, 1000}, {187, 250, 130000, 2000}}
)

func rateOf(steps []step, code byte) mobile.Bitrate {
	for _, s := range steps {
		if n := uint64(code); n >= s.first && n <= s.last {
			return mobile.Bitrate(1000 * (s.base + (n-s.first)*s.stride))
		}
	}
	return 0
}

// codeOf returns the highest code that is within a rate, or zero.
func codeOf(steps []step, rate mobile.Bitrate) (code byte) {
	for _, s := range steps {
		if kilobits := uint64(rate / 1000); kilobits >= s.base {
			code = byte(min(s.last, s.first+(kilobits-s.base)/s.stride))
		}
	}
	return code
}

// readProfile maps a profile as TS 23.401, annex E does for a bearer without guarantees. Without a profile the class is zero.
func readProfile(b []byte) (class mobile.Class, rates mobile.Rates) {
	if len(b) < classAt {
		return class, rates
	}
	b = slices.Concat(b, make([]byte, extendedUpAt))
	class = mobile.Class{QCI: 9, Priority: [...]uint8{11, 1, 6, 11}[b[0]&3], Preemptable: true}
	if b[classAt]>>5 == interactive {
		class.QCI = [...]uint8{8, 6, 7, 8}[b[handlingAt]&3]
	}
	return class, mobile.Rates{
		Up:   cmp.Or(rateOf(extendedSteps, b[extendedUpAt]), rateOf(basicSteps, b[upAt])),
		Down: cmp.Or(rateOf(extendedSteps, b[extendedDownAt]), rateOf(basicSteps, b[downAt])),
	}
}

// profile is the inverse of readProfile. No limit is given as the highest rate that it can say.
func profile(class mobile.Class, rates mobile.Rates) []byte {
	// Best effort, no order of delivery, packets of 1500 octets, and no guaranteed rate.
	b := []byte{(class.Priority + 4) / 5, 0x23, 0x92, 0x1f, background<<5 | 0x13, 0x96, 0, 0, 0x74, 0x4b, 0xff, 0xff, 0, 0, 0, 0, 0}
	if class.QCI >= 5 && class.QCI <= 8 {
		b[classAt], b[handlingAt] = interactive<<5|0x13, b[handlingAt]&^3|max(1, class.QCI-5)
	}
	up, down := cmp.Or(rates.Up, math.MaxUint32), cmp.Or(rates.Down, math.MaxUint32)
	b[upAt], b[extendedUpAt] = max(1, codeOf(basicSteps, up)), codeOf(extendedSteps, up)
	b[downAt], b[extendedDownAt] = max(1, codeOf(basicSteps, down)), codeOf(extendedSteps, down)
	return b
}
