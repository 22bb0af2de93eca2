package diameter

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// An AVP's header is its code, a word of flags and length, and a vendor if the V bit is set (RFC 6733, 4.1).
// The length counts the header and the data, but not the padding to a multiple of four.
const (
	avpFlagsOffset = 4
	avpHeaderSize  = 8
	vendorSize     = 4

	vendorBit    = 0x80
	mandatoryBit = 0x40
)

// AVPs is a run of encoded AVPs, or the data of one AVP.
type AVPs []byte

// AVP is one AVP in a run. Its slices point into the run.
type AVP struct {
	Key  avp.Key
	Data AVPs
	Raw  AVPs // header, data and padding
}

// First reads the first AVP. If that is malformed, only its key is returned, as far as it can be read.
func (a AVPs) First() (first AVP, ok bool) {
	if len(a) < avpHeaderSize {
		return first, false
	}

	first.Key = avp.Key(binary.BigEndian.Uint32(a))
	start := avpHeaderSize
	if a[avpFlagsOffset]&vendorBit != 0 {
		start += vendorSize
		if len(a) < start {
			return first, false
		}
		first.Key = avp.NewKey(first.Key.Code(), binary.BigEndian.Uint32(a[avpHeaderSize:]))
	}

	end := int(binary.BigEndian.Uint32(a[avpFlagsOffset:]) & low24)
	if end < start || end > len(a) {
		return first, false
	}
	first.Data = a[start:end:end]
	first.Raw = a[:min(len(a), padded(end))]
	return first, true
}

// FirstLengths reads the size of the first AVP's header and the length that it claims, if the whole header is there.
func (a AVPs) FirstLengths() (header, claimed int, ok bool) {
	if len(a) < avpHeaderSize {
		return 0, 0, false
	}
	header = headerSizeOf(a[avpFlagsOffset])
	claimed = int(binary.BigEndian.Uint32(a[avpFlagsOffset:]) & low24)
	return header, claimed, len(a) >= header
}

// headerSizeOf returns the size of an AVP's header with those flags, without a branch.
func headerSizeOf(flags byte) int { return avpHeaderSize + vendorSize*int(flags/vendorBit) }

// padded rounds a length up to a multiple of four.
func padded(length int) int { return (length + 3) &^ 3 }

// Each yields the AVPs of the run, up to the first that is malformed.
func (a AVPs) Each(yield func(AVP) bool) {
	// This is First, written out: it is the innermost loop of all that reads Diameter.
	for len(a) >= avpHeaderSize {
		header := binary.BigEndian.Uint64(a)
		key := avp.Key(header >> 32)
		start, end := avpHeaderSize, int(header&low24)
		if header&(vendorBit<<24) != 0 {
			start += vendorSize
			if len(a) < start {
				return
			}
			key = avp.NewKey(key.Code(), binary.BigEndian.Uint32(a[avpHeaderSize:]))
		}
		if end < start || end > len(a) {
			return
		}

		next := min(len(a), padded(end))
		if !yield(AVP{Key: key, Data: a[start:end:end], Raw: a[:next]}) {
			return
		}
		a = a[next:]
	}
}

// All yields the data of every such AVP.
func (a AVPs) All(wanted *avp.Definition) iter.Seq[AVPs] {
	return func(yield func(AVPs) bool) {
		for one := range a.Each {
			if one.Key == wanted.Key && !yield(one.Data) {
				return
			}
		}
	}
}

// Find returns the data of the first such AVP. It is nil only if there is none.
func (a AVPs) Find(wanted *avp.Definition) AVPs {
	for len(a) >= avpHeaderSize {
		length := int(binary.BigEndian.Uint32(a[avpFlagsOffset:]) & low24)

		// An AVP with another code need only be stepped over.
		if binary.BigEndian.Uint32(a) == wanted.Code() {
			one, ok := a.First()
			if !ok {
				return nil
			}
			if one.Key == wanted.Key {
				return one.Data
			}
		}

		if length < headerSizeOf(a[avpFlagsOffset]) || length > len(a) {
			return nil
		}
		a = a[min(len(a), padded(length)):]
	}
	return nil
}

// Has reports whether the run has such an AVP.
func (a AVPs) Has(wanted *avp.Definition) bool { return a.Find(wanted) != nil }

// Only returns a copy of the run that has no other AVPs than those given, in the order in which they are given.
func (a AVPs) Only(wanted ...*avp.Definition) AVPs {
	var b Builder
	for _, d := range wanted {
		b.Copy(a, d)
	}
	return b.AVPs()
}

// Without returns a copy of the run that lacks the given AVPs.
func (a AVPs) Without(unwanted ...*avp.Definition) AVPs {
	var b Builder
	for one := range a.Each {
		isUnwanted := slices.ContainsFunc(unwanted, func(d *avp.Definition) bool { return d.Key == one.Key })
		if !isUnwanted {
			b.Raw(one.Raw)
		}
	}
	return b.AVPs()
}
