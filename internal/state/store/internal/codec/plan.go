package codec

import (
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"
)

// plan says how the values of one type are stored. It is made once by reflection, and never changed.
type plan struct {
	kind kind
	size uintptr
	typ  reflect.Type

	element *plan // of a pointer, a slice or an array

	fields   []field                    // of a struct: those that are stored, in the order of declaration
	byNumber *[math.MaxUint8 + 1]*field // the same fields
}

type kind uint8

const (
	boolKind kind = iota
	uintKind
	intKind
	floatKind
	textKind     // stored as octets, since peers' text need not be UTF-8
	internedKind // text that may be stored as its number
	octetsKind
	addressKind
	prefixKind
	timeKind // in whole seconds
	pointerKind
	sliceKind
	arrayKind
	structKind
)

type field struct {
	*plan
	layout layout
	number uint8
	offset uintptr
}

// layout is how a field lies in memory, which is all that the loops over fields need to know about most of them: it
// is an unsigned number of some size, or has some part that shows whether it is zero.
type layout uint8

// The code relies on the unsigned numbers coming first, in the order of their sizes.
const (
	uint8Layout layout = iota
	uint16Layout
	uint32Layout
	uint64Layout
	boolLayout   // zero if its one octet is
	wordLayout   // zero if its first word is
	stringLayout // zero if its second word is
	structLayout
	otherLayout
)

func (l layout) isUint() bool { return l <= uint64Layout }

func (p *plan) layoutAsField() layout {
	switch p.kind {
	case uintKind:
		return uint8Layout + layout(bits.TrailingZeros(uint(p.size)))
	case boolKind:
		return boolLayout
	case intKind, floatKind, octetsKind, sliceKind, pointerKind:
		return wordLayout
	case textKind, internedKind:
		return stringLayout
	case structKind:
		return structLayout
	}
	return otherLayout
}

var plans sync.Map // reflect.Type → *plan

func planOf(t reflect.Type) *plan {
	known, found := plans.Load(t)
	if !found {
		known, _ = plans.LoadOrStore(t, compile(t))
	}
	return known.(*plan)
}

func compile(t reflect.Type) *plan {
	p := &plan{kind: kindOf(t), size: t.Size(), typ: t}
	switch p.kind {
	case pointerKind, sliceKind, arrayKind:
		p.element = planOf(t.Elem())
	case structKind:
		p.compileFields()
	}
	return p
}

// kindOf panics on a type that is not plain data, which is a fault of the program.
func kindOf(t reflect.Type) kind {
	zero := reflect.Zero(t)
	switch {
	case t == reflect.TypeFor[netip.Addr]():
		return addressKind
	case t == reflect.TypeFor[netip.Prefix]():
		return prefixKind
	case t == reflect.TypeFor[time.Time]():
		return timeKind
	case t.Kind() == reflect.Bool:
		return boolKind
	case zero.CanUint():
		return uintKind
	case zero.CanInt() && t.Size() == wordSize:
		return intKind
	case t.Kind() == reflect.Float64:
		return floatKind
	case t.Kind() == reflect.String && t.Implements(reflect.TypeFor[Internable]()):
		return internedKind
	case t.Kind() == reflect.String:
		return textKind
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return octetsKind
	case t.Kind() == reflect.Slice:
		return sliceKind
	case t.Kind() == reflect.Array && t.Elem().Kind() != reflect.Uint8:
		return arrayKind
	case t.Kind() == reflect.Pointer && t.Elem().Kind() != reflect.Pointer:
		return pointerKind
	case t.Kind() == reflect.Struct:
		return structKind
	}
	panic(fmt.Sprintf("store: %s is not plain data", t))
}

func (p *plan) compileFields() {
	var taken [math.MaxUint8 + 1]bool
	for f := range p.typ.Fields() {
		tag, _, _ := strings.Cut(f.Tag.Get("cbor"), ",")
		// An unexported field is stored if it has a number, so that a stored type need not export its state.
		if tag == "-" || (tag == "" && !f.IsExported()) {
			continue
		}
		number, err := strconv.ParseUint(tag, 10, 8)
		if err != nil || taken[number] {
			panic(fmt.Sprintf("store: %s.%s needs a number of its own", p.typ, f.Name))
		}
		taken[number] = true

		inner := planOf(f.Type)
		p.fields = append(p.fields, field{
			plan:   inner,
			layout: inner.layoutAsField(),
			number: uint8(number),
			offset: f.Offset,
		})
	}

	p.byNumber = new([math.MaxUint8 + 1]*field)
	for i := range p.fields {
		p.byNumber[p.fields[i].number] = &p.fields[i]
	}
}

// arrayLen returns the length of an array.
func (p *plan) arrayLen() int { return int(p.size / p.element.size) }

// elementAt returns the address of an element of a slice or an array.
func (p *plan) elementAt(first unsafe.Pointer, index int) unsafe.Pointer {
	return unsafe.Add(first, uintptr(index)*p.element.size)
}
