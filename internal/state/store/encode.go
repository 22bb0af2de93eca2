package store

import (
	"encoding/binary"
	"math"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// Encode returns a record's stored form, with no use of a glossary.
func Encode[Record any](record *Record) []byte { return Append(nil, nil, record) }

// Append appends a record's stored form. The glossary may be nil.
func Append[Record any](b []byte, g *StringTable, record *Record) []byte {
	return encoder{g.current().numbers}.value(append(b, Version), planOf(reflect.TypeFor[Record]()), unsafe.Pointer(record))
}

type encoder struct{ terms map[string]uint64 }

func appendHead(b []byte, major byte, n uint64) []byte {
	switch {
	case n < inHead:
		return append(b, major|byte(n))
	case n <= math.MaxUint8:
		return append(b, major|inHead, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, major|(inHead+1)), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, major|(inHead+2)), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(b, major|(inHead+3)), n)
}

func appendInt(b []byte, n int64) []byte {
	if n < 0 {
		return appendHead(b, majorNeg, uint64(^n))
	}
	return appendHead(b, majorUint, uint64(n))
}

func appendText(b []byte, text string) []byte {
	return append(appendHead(b, majorOctets, uint64(len(text))), text...)
}

func loadUint(at unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 8:
		return *(*uint64)(at)
	case 4:
		return uint64(*(*uint32)(at))
	case 2:
		return uint64(*(*uint16)(at))
	}
	return uint64(*(*uint8)(at))
}

func (e encoder) value(b []byte, p *plan, at unsafe.Pointer) []byte {
	switch p.kind {
	case boolKind:
		return append(b, cborFalse+*(*byte)(at))
	case uintKind:
		return appendHead(b, majorUint, loadUint(at, p.size))
	case intKind:
		return appendInt(b, *(*int64)(at))
	case floatKind:
		return binary.BigEndian.AppendUint64(append(b, cborFloat), *(*uint64)(at))
	case termKind:
		if number, listed := e.terms[*(*string)(at)]; listed {
			return appendHead(b, majorUint, number)
		}
		fallthrough
	case textKind, octetsKind: // which begin alike
		return appendText(b, *(*string)(at))
	case addressKind, prefixKind:
		return appendNetwork(b, p.kind, at)
	case timeKind:
		return appendInt(b, (*time.Time)(at).Unix())
	case pointerKind:
		if at = *(*unsafe.Pointer)(at); at == nil {
			return append(b, cborNull)
		}
		return e.value(b, p.element, at)
	case sliceKind:
		return e.list(b, p, (*sliceHeader)(at).data, (*sliceHeader)(at).len)
	case arrayKind:
		return e.list(b, p, at, int(p.size/p.element.size))
	}
	b, _ = e.fields(b, p, at)
	return b
}

// appendNetwork leaves out a zone, which no address of ours has, so that the length fits the first octet.
func appendNetwork(b []byte, k kind, at unsafe.Pointer) []byte {
	head := len(b)
	if b = append(b, majorOctets); k == addressKind {
		b, _ = (*netip.Addr)(at).WithZone("").AppendBinary(b)
	} else {
		b, _ = (*netip.Prefix)(at).AppendBinary(b)
	}
	b[head] |= byte(len(b) - head - 1)
	return b
}

func (e encoder) list(b []byte, p *plan, first unsafe.Pointer, count int) []byte {
	b = appendHead(b, majorArray, uint64(count))
	for i := range count {
		b = e.value(b, p.element, p.nth(first, i))
	}
	return b
}

// isBlank reports whether a value's memory is all zeros. It gives up on one that is not made of whole words.
func isBlank(at unsafe.Pointer, size uintptr) bool {
	if (size|uintptr(at))%8 != 0 {
		return false
	}
	for _, word := range unsafe.Slice((*uint64)(at), size/8) {
		if word != 0 {
			return false
		}
	}
	return true
}

func (p *plan) isZero(at unsafe.Pointer) bool {
	switch p.kind {
	case addressKind:
		return !(*netip.Addr)(at).IsValid()
	case timeKind:
		return (*time.Time)(at).IsZero()
	}
	return isBlank(at, p.size) || p.kind == arrayKind && reflect.NewAt(p.typ, at).Elem().IsZero()
}

func (e encoder) fields(b []byte, p *plan, base unsafe.Pointer) (_ []byte, count byte) {
	if len(p.fields) >= inHead {
		b = append(b, majorMap|inHead, 0)
	} else {
		b = append(b, majorMap)
	}
	head := len(b) - 1
	for i := range p.fields {
		f := &p.fields[i]
		at, n := unsafe.Add(base, f.offset), uint64(1)
		// Comparisons, not a table of jumps, which processors that guard against Spectre predict badly.
		switch {
		case f.form == uint64Form || f.form == wordForm:
			n = *(*uint64)(at)
		case f.form == uint8Form || f.form == octetForm:
			n = uint64(*(*uint8)(at))
		case f.form == lengthForm:
			n = (*[2]uint64)(at)[1]
		case f.form <= uint32Form:
			n = loadUint(at, f.size)
		case f.form == structForm && isBlank(at, f.size), f.form == otherForm && f.isZero(at):
			n = 0
		}
		if n == 0 {
			continue
		}
		before := len(b)
		if f.key >= inHead {
			b = append(b, inHead)
		}
		switch count++; {
		case f.form <= uint64Form && n < inHead:
			b = append(b, f.key, byte(n))
		case f.form <= uint64Form:
			b = appendHead(append(b, f.key), majorUint, n)
		case f.kind == textKind:
			b = appendText(append(b, f.key), *(*string)(at))
		case f.form != structForm:
			b = e.value(append(b, f.key), f.plan, at)
		default:
			var inner byte
			if b, inner = e.fields(append(b, f.key), f.plan, at); inner == 0 {
				b, count = b[:before], count-1
			}
		}
	}
	b[head] |= count
	return b, count
}
