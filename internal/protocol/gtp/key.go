package gtp

import (
	"math/rand/v2"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Key is a secret permutation of 32-bit numbers. It turns an index that we chose into a TEID that does not give the
// next one away, and back without a table. It is a mask and a multiplier for each of two rounds; the multipliers must
// be odd, or they have no inverse.
type Key [4]uint32

// NewKey returns a random key.
func NewKey() Key {
	return Key{rand.Uint32(), rand.Uint32() | 1, rand.Uint32(), rand.Uint32() | 1}
}

// Decode returns the number behind a TEID. The XDP program does the same.
func (k Key) Decode(teid mobile.TEID) uint32 {
	x := xorShift((uint32(teid) ^ k[0]) * k[1])
	return xorShift((x ^ k[2]) * k[3])
}

// Encode returns the TEID for a number, by undoing the two rounds.
func (k Key) Encode(number uint32) mobile.TEID {
	x := (xorShift(number) * ModularInverse(k[3])) ^ k[2]
	return mobile.TEID((xorShift(x) * ModularInverse(k[1])) ^ k[0])
}

// xorShift mixes the high half into the low half. It is its own inverse.
func xorShift(x uint32) uint32 { return x ^ (x >> 16) }

// ModularInverse returns the inverse of an odd number modulo 2^32, by Newton's method.
func ModularInverse(odd uint32) uint32 {
	inverse := odd // right in its last three bits, and each round doubles that
	for range 4 {
		inverse *= 2 - odd*inverse
	}
	return inverse
}
