// Package avp is the dictionary: every AVP that Tollgate writes, reads or
// knowingly ignores. A test holds it equal to Wireshark's.
package avp

import (
	"iter"
	"maps"
)

// TGPP is the 3GPP's vendor number.
const TGPP = 10415

// Key identifies an AVP: its vendor in the high half, its code in the low.
type Key uint64

// NewKey joins a code and a vendor.
func NewKey(code, vendor uint32) Key { return Key(vendor)<<32 | Key(code) }

// Code returns the AVP code.
func (k Key) Code() uint32 { return uint32(k) }

// Vendor returns the vendor number, zero for the IETF.
func (k Key) Vendor() uint32 { return uint32(k >> 32) }

// Shape is as much of an AVP's type as is needed to check its length.
type Shape int

// The shapes. A fixed one's value is its size.
const (
	Grouped  Shape = -1
	Variable Shape = 0
	Octets4  Shape = 4
	Octets8  Shape = 8
)

// Definition describes one AVP.
type Definition struct {
	Key
	Name      string
	Shape     Shape
	Mandatory bool // whether it is sent with the M bit
}

const mandatory, optional = true, false

var known = map[Key]*Definition{}

// byCode is known for the IETF and the 3GPP, without the cost of hashing each AVP of each message.
var byCode [2][4096]*Definition

func define(definition Definition) *Definition {
	known[definition.Key], byCode[definition.Vendor()/TGPP][definition.Code()] = &definition, &definition
	return &definition
}

func ietf(code uint32, name string, shape Shape, mandatory bool) *Definition {
	return define(Definition{NewKey(code, 0), name, shape, mandatory})
}

func tgpp(code uint32, name string, shape Shape, mandatory bool) *Definition {
	return define(Definition{NewKey(code, TGPP), name, shape, mandatory})
}

// All yields every definition, in no order.
func All() iter.Seq[*Definition] { return maps.Values(known) }

// Lookup returns an AVP's definition, or nil.
func Lookup(key Key) *Definition {
	if vendor := key.Vendor(); (vendor == 0 || vendor == TGPP) && key.Code() < uint32(len(byCode[0])) {
		return byCode[vendor/TGPP][key.Code()]
	}
	return nil
}
