package store

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// Decode reads a record's stored form into a zero record. The glossary may be nil.
func Decode[Record any](value []byte, g *StringTable, record *Record) error {
	d, err := newDecoder(value, g)
	if err != nil {
		return err
	}
	if d.value(planOf(reflect.TypeFor[Record]()), unsafe.Pointer(record)); d.damaged || d.left() > 0 {
		return errDamaged
	}
	return nil
}

// DecodeHead is Decode for only the fields that a record declares before the one with a number.
func DecodeHead[Record any](value []byte, g *StringTable, record *Record, before uint8) error {
	d, err := newDecoder(value, g)
	if err != nil {
		return err
	}
	major, count := d.head()
	for p := planOf(reflect.TypeFor[Record]()); count > 0 && d.require(major == majorMap && d.left() > 0) && d.text[d.at] != before; count-- {
		d.fields(p, unsafe.Pointer(record), 1)
	}
	if d.damaged {
		return errDamaged
	}
	return nil
}

var errDamaged = errors.New("it is damaged")

func newDecoder(value []byte, g *StringTable) (decoder, error) {
	if len(value) == 0 || value[0] != Version {
		return decoder{}, fmt.Errorf("it is not in format %d: run the newer Tollgate that wrote it", Version)
	}
	return decoder{text: string(value[1:]), terms: g.current().terms}, nil
}

// decoder reads a string, so that the record's own strings can all be parts of it.
type decoder struct {
	text    string
	at      int
	terms   []string
	damaged bool
}

func (d *decoder) left() uint64 { return uint64(len(d.text) - d.at) }

func (d *decoder) require(holds bool) bool {
	if !holds {
		d.damaged, d.at = true, len(d.text)
	}
	return holds
}

func (d *decoder) take(size uint64) string {
	if !d.require(size <= d.left()) {
		return ""
	}
	d.at += int(size)
	return d.text[d.at-int(size) : d.at]
}

func (d *decoder) head() (major byte, n uint64) {
	if !d.require(d.at < len(d.text)) {
		return majorUint, 0
	}
	major, n = d.text[d.at]&0xe0, uint64(d.text[d.at]&0x1f)
	if d.at++; n < inHead || !d.require(n <= inHead+3) {
		return major, n
	}
	argument := d.take(1 << (n - inHead))
	n = 0
	for i := range len(argument) {
		n = n<<8 | uint64(argument[i])
	}
	return major, n
}

func storeUint(at unsafe.Pointer, size uintptr, n uint64) {
	switch size {
	case 8:
		*(*uint64)(at) = n
	case 4:
		*(*uint32)(at) = uint32(n)
	case 2:
		*(*uint16)(at) = uint16(n)
	default:
		*(*uint8)(at) = uint8(n)
	}
}

func (d *decoder) value(p *plan, at unsafe.Pointer) {
	if p.kind == pointerKind {
		if d.at < len(d.text) && d.text[d.at] == cborNull {
			d.at++
			return
		}
		*(*unsafe.Pointer)(at) = reflect.New(p.element.typ).UnsafePointer()
		p, at = p.element, *(*unsafe.Pointer)(at)
	}
	switch major, n := d.head(); {
	case p.kind == uintKind && major == majorUint && n>>(8*p.size) == 0, p.kind == floatKind && major == majorSimple:
		storeUint(at, p.size, n)
	case p.kind == structKind && major == majorMap:
		d.fields(p, at, n)
	case p.kind == boolKind && major == majorSimple:
		*(*bool)(at) = majorSimple|n == cborTrue
	case p.kind == intKind && major <= majorNeg:
		*(*int64)(at) = int64(n) ^ -int64(major/majorNeg)
	case p.kind == timeKind && major <= majorNeg:
		*(*time.Time)(at) = time.Unix(int64(n)^-int64(major/majorNeg), 0).UTC()
	case p.kind == termKind && major == majorUint && n < uint64(len(d.terms)):
		*(*string)(at) = d.terms[n]
	case major == majorOctets:
		d.octets(p.kind, at, d.take(n))
	case d.require(major == majorArray && n <= d.left() && (p.kind == sliceKind || p.kind == arrayKind && n == uint64(p.size/p.element.size))):
		d.list(p, at, int(n))
	}
}

func (d *decoder) octets(k kind, at unsafe.Pointer, octets string) {
	switch k {
	case textKind, termKind:
		*(*string)(at) = octets
	case octetsKind:
		*(*[]byte)(at) = append([]byte{}, octets...)
	case addressKind:
		d.require((*netip.Addr)(at).UnmarshalBinary(unsafe.Slice(unsafe.StringData(octets), len(octets))) == nil)
	default:
		d.require(k == prefixKind && (*netip.Prefix)(at).UnmarshalBinary([]byte(octets)) == nil)
	}
}

func (d *decoder) list(p *plan, at unsafe.Pointer, count int) {
	if p.kind == sliceKind {
		*(*sliceHeader)(at) = sliceHeader{}
		reflect.NewAt(p.typ, at).Elem().Grow(max(count, 1)) // an empty slice is not a nil one
		(*sliceHeader)(at).len, at = count, (*sliceHeader)(at).data
	}
	for i := range count {
		d.value(p.element, p.nth(at, i))
	}
}

func (d *decoder) fields(p *plan, base unsafe.Pointer, count uint64) {
	for ; count > 0 && !d.damaged; count-- {
		if d.quickField(p, base) {
			continue
		}
		if major, key := d.head(); !d.require(major == majorUint) {
			return
		} else if key < uint64(len(p.byKey)) && p.byKey[key] != nil {
			d.value(p.byKey[key].plan, unsafe.Add(base, p.byKey[key].offset))
		} else {
			d.skip()
		}
	}
}

// quickField reads a field if it is of the commonest sorts, and reports whether it was.
func (d *decoder) quickField(p *plan, base unsafe.Pointer) bool {
	text := d.text[d.at:]
	if len(text) < 2 || text[0] >= inHead || p.byKey[text[0]] == nil {
		return false
	}
	f, head := p.byKey[text[0]], text[1]
	at, n := unsafe.Add(base, f.offset), int(head&0x1f)
	switch {
	case n >= inHead:
		return false
	case f.form <= uint64Form && head < inHead:
		storeUint(at, f.size, uint64(n))
	case f.form == structForm && head&0xe0 == majorMap:
		d.at += 2
		d.fields(f.plan, at, uint64(n))
		return true
	case f.form == lengthForm && head&0xe0 == majorOctets && len(text) >= 2+n:
		*(*string)(at), d.at = text[2:2+n], d.at+n
	case f.form == octetForm && head == cborTrue:
		*(*bool)(at) = true
	default:
		return false
	}
	d.at += 2
	return true
}

// skip passes over a field of another release.
func (d *decoder) skip() {
	for items := uint64(1); items > 0 && d.require(items <= d.left()); items-- {
		switch major, n := d.head(); major {
		case majorOctets, majorText:
			d.take(n)
		case majorArray:
			items += min(n, math.MaxUint32)
		case majorMap:
			items += 2 * min(n, math.MaxUint32)
		}
	}
}
