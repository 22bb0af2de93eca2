package gtp

import (
	"math/rand/v2"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Key is a secret permutation of 32-bit numbers. It turns an index that we
// chose into a TEID that does not give the next one away, and back without a table.
type Key [4]uint32

// NewKey returns a random key.
func NewKey() Key {
	return Key{rand.Uint32(), rand.Uint32() | 1, rand.Uint32(), rand.Uint32() | 1} // the multipliers must be odd
}

// Reveal returns the number behind a TEID. The XDP program does the same.
func (k Key) Reveal(teid mobile.TEID) uint32 {
	x := (uint32(teid) ^ k[0]) * k[1]
	x = (x ^ x>>16 ^ k[2]) * k[3]
	return x ^ x>>16
}

// Hide is the inverse of Reveal.
func (k Key) Hide(number uint32) mobile.TEID {
	x := (number^number>>16)*Reciprocal(k[3]) ^ k[2]
	return mobile.TEID((x^x>>16)*Reciprocal(k[1]) ^ k[0])
}

// Reciprocal returns the inverse of an odd number modulo 2^32, by Newton's method.
func Reciprocal(odd uint32) uint32 {
	inverse := odd
	for range 4 {
		inverse *= 2 - odd*inverse
	}
	return inverse
}
