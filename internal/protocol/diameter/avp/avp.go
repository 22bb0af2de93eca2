// Package avp defines every AVP that Tollgate writes, reads or knowingly ignores, with as much of its type as is
// needed to check its length. Package dictionary has the full types and the names of enumerated values.
//
// Invariants: a request with a mandatory AVP that is not defined here is refused, so an AVP is listed even if it is
// only ignored. Each has exactly one Definition, so pointers may be compared. A test holds them equal to Wireshark's.
//
// The definitions are in one file for each specification; this file has their types and the look-up.
package avp

import "iter"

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

// The values of Definition.Mandatory.
const (
	mandatory = true
	optional  = false
)

// codeLimit is above every code that is defined.
const codeLimit = 4096

// definitions has the IETF's AVPs by code in its first row, and the 3GPP's in its second. A map would cost a hash for
// each AVP of each message. It is written only while the package is initialised.
var definitions [2][codeLimit]*Definition

// row returns where a vendor's AVPs are in definitions. The vendor must be zero or TGPP.
func row(vendor uint32) uint32 { return vendor / TGPP }

func define(key Key, name string, shape Shape, mandatory bool) *Definition {
	definition := &Definition{Key: key, Name: name, Shape: shape, Mandatory: mandatory}
	definitions[row(key.Vendor())][key.Code()] = definition
	return definition
}

func ietf(code uint32, name string, shape Shape, mandatory bool) *Definition {
	return define(NewKey(code, 0), name, shape, mandatory)
}

func tgpp(code uint32, name string, shape Shape, mandatory bool) *Definition {
	return define(NewKey(code, TGPP), name, shape, mandatory)
}

// Lookup returns an AVP's definition, or nil.
func Lookup(key Key) *Definition {
	vendor := key.Vendor()
	isKnownVendor := vendor == 0 || vendor == TGPP
	if !isKnownVendor || key.Code() >= codeLimit {
		return nil
	}
	return definitions[row(vendor)][key.Code()]
}

// All yields every definition: the IETF's in the order of their codes, and then the 3GPP's.
func All() iter.Seq[*Definition] {
	return func(yield func(*Definition) bool) {
		for i := range definitions {
			for _, definition := range &definitions[i] {
				if definition != nil && !yield(definition) {
					return
				}
			}
		}
	}
}
