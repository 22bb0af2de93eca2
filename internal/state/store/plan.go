package store

import (
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"
)

// Records are CBOR maps with numbered fields, less the fields that are zero.
// Every event encodes one, so each type is compiled into a plan of offsets,
// which is some ten times as quick as reflection. A test holds the result equal
// to what a general CBOR library reads and writes.

type kind uint8

const (
	boolKind kind = iota
	uintKind
	intKind
	floatKind
	textKind // stored as octets, since peers' text need not be UTF-8
	termKind // text that may be in the glossary
	octetsKind
	addressKind
	prefixKind
	timeKind // in whole seconds
	pointerKind
	sliceKind
	arrayKind
	structKind
)

// The major types of CBOR, and the simple values in use (RFC 8949, 3).
const (
	majorUint   = 0 << 5
	majorNeg    = 1 << 5
	majorOctets = 2 << 5
	majorText   = 3 << 5
	majorArray  = 4 << 5
	majorMap    = 5 << 5
	majorSimple = 7 << 5

	cborFalse, cborTrue, cborNull, cborFloat = 0xf4, 0xf5, 0xf6, 0xfb
	inHead                                   = 24 // arguments below this are in the first octet
)

// plan says how values of one type are stored.
type plan struct {
	kind    kind
	size    uintptr
	typ     reflect.Type
	element *plan
	fields  []field
	byKey   *[math.MaxUint8 + 1]*field
}

type field struct {
	*plan
	form   form
	key    uint8
	offset uintptr
}

// form is how the encoder's loop sees a field: as a number of some size, or by what shows that it is zero.
type form uint8

const (
	uint8Form form = iota
	uint16Form
	uint32Form
	uint64Form
	octetForm  // zero if its one octet is
	wordForm   // zero if its first word is
	lengthForm // zero if its second word is
	structForm
	otherForm
)

func formOf(p *plan) form {
	switch p.kind {
	case uintKind:
		return uint8Form + form(bits.TrailingZeros(uint(p.size)))
	case boolKind:
		return octetForm
	case intKind, floatKind, octetsKind, sliceKind, pointerKind:
		return wordForm
	case textKind, termKind:
		return lengthForm
	case structKind:
		return structForm
	}
	return otherForm
}

// Term marks a string type whose few values recur in many records.
type Term interface{ Recurs() }

var plans sync.Map // reflect.Type → *plan

func planOf(t reflect.Type) *plan {
	known, found := plans.Load(t)
	if !found {
		known, _ = plans.LoadOrStore(t, compile(t))
	}
	return known.(*plan)
}

var specialKinds = map[reflect.Type]kind{
	reflect.TypeFor[netip.Addr](): addressKind, reflect.TypeFor[netip.Prefix](): prefixKind, reflect.TypeFor[time.Time](): timeKind,
}

// compile panics on a type that is not plain data, which is a fault of the program.
func compile(t reflect.Type) *plan {
	p, zero := &plan{size: t.Size(), typ: t}, reflect.Zero(t)
	switch special, isSpecial := specialKinds[t]; {
	case isSpecial:
		p.kind = special
	case t.Kind() == reflect.Bool:
		p.kind = boolKind
	case zero.CanUint():
		p.kind = uintKind
	case zero.CanInt() && p.size == 8:
		p.kind = intKind
	case t.Kind() == reflect.Float64:
		p.kind = floatKind
	case t.Kind() == reflect.String && t.Implements(reflect.TypeFor[Term]()):
		p.kind = termKind
	case t.Kind() == reflect.String:
		p.kind = textKind
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		p.kind = octetsKind
	case t.Kind() == reflect.Slice:
		p.kind, p.element = sliceKind, planOf(t.Elem())
	case t.Kind() == reflect.Array && t.Elem().Kind() != reflect.Uint8:
		p.kind, p.element = arrayKind, planOf(t.Elem())
	case t.Kind() == reflect.Pointer && t.Elem().Kind() != reflect.Pointer:
		p.kind, p.element = pointerKind, planOf(t.Elem())
	case t.Kind() == reflect.Struct:
		p.compileFields()
	default:
		panic(fmt.Sprintf("store: %s is not plain data", t))
	}
	return p
}

func (p *plan) compileFields() {
	p.kind = structKind
	for f := range p.typ.Fields() {
		number, _, _ := strings.Cut(f.Tag.Get("cbor"), ",")
		// An unexported field is stored if it has a number, so that a stored type need not export its state.
		if number == "-" || (number == "" && !f.IsExported()) {
			continue
		}
		key, err := strconv.ParseUint(number, 10, 8)
		if err != nil || slices.ContainsFunc(p.fields, func(other field) bool { return other.key == uint8(key) }) {
			panic(fmt.Sprintf("store: %s.%s needs a number of its own", p.typ, f.Name))
		}
		inner := planOf(f.Type)
		p.fields = append(p.fields, field{inner, formOf(inner), uint8(key), f.Offset})
	}
	p.byKey = new([math.MaxUint8 + 1]*field)
	for i := range p.fields {
		p.byKey[p.fields[i].key] = &p.fields[i]
	}
}

// sliceHeader is any slice.
type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

func (p *plan) nth(first unsafe.Pointer, n int) unsafe.Pointer {
	return unsafe.Add(first, uintptr(n)*p.element.size)
}
