// Package filters is the SDF filters of the user plane, in the form that the XDP program reads: how they are compiled
// (compile.go), where they are kept (arena.go) and how a packet is matched against them (match.go).
//
// A list never changes while anybody holds it, nor for a short time after, so packets read it without a lock. A
// session's rules change by pointing it at another list.
package filters

import (
	"errors"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
)

// ErrNoRoom is returned for rules that exceed a session's limits or the room left for all sessions' filters.
var ErrNoRoom = errors.New("no room for the filters")

// List names a run of filters in the arena: its first index above, its length in the low octet. Zero is the empty
// list.
type List uint32

func newList(first, length int) List { return List(first<<8 | length) }

func (l List) first() int  { return int(l >> 8) }
func (l List) length() int { return int(l & 0xff) }

// sizeClass returns the power of two that is the size of the block for a list of some length.
func sizeClass(length int) int { return bits.Len(uint(length - 1)) }

const (
	sizeClasses = 8 // the largest block has bindings.MaxFilters

	// gracePeriod is how long a freed block is left as it is, for the packets that may still be reading it.
	gracePeriod = 100 * time.Millisecond
)

// Arena allocates lists in the memory that the program reads. It shares equal lists, so that they stay in cache, and
// reuses their blocks once nobody holds them.
type Arena struct {
	filters []bindings.Filter

	mu        sync.Mutex // guards the rest, and the filters that are in no list
	byContent map[string]List
	holders   map[List]int
	unused    int // the first filter that no list has had
	free      [sizeClasses][]freeBlock
}

type freeBlock struct {
	first int
	since time.Time
}

// NewArena returns an arena over some memory, with no lists. If an earlier process has left lists there, Adopt and
// then FreeGaps must be called before anything else.
func NewArena(filters []bindings.Filter) *Arena {
	return &Arena{filters: filters, byContent: map[string]List{}, holders: map[List]int{}}
}

// Filters returns the filters of a list, which the caller must not change.
func (a *Arena) Filters(list List) []bindings.Filter {
	return a.filters[list.first():][:list.length()]
}

// contentOf returns the memory of one or more filters.
func contentOf(filters []bindings.Filter) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&filters[0])), len(filters)*int(unsafe.Sizeof(filters[0])))
}

// Hold returns a list of these filters, which the caller holds until it is released.
func (a *Arena) Hold(filters []bindings.Filter) (List, error) {
	if len(filters) == 0 {
		return 0, nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()

	list, exists := a.byContent[string(contentOf(filters))]
	if !exists {
		first, found := a.allocate(sizeClass(len(filters)))
		if !found {
			return 0, ErrNoRoom
		}
		list = newList(first, len(filters))
		copy(a.filters[first:], filters)
		a.byContent[string(contentOf(filters))] = list
	}
	a.holders[list]++
	return list, nil
}

// allocate takes a free block of the right class, else unused memory, else half of a larger block.
func (a *Arena) allocate(class int) (first int, found bool) {
	if class == sizeClasses {
		return 0, false
	}
	blocks := a.free[class]
	if len(blocks) > 0 && time.Since(blocks[0].since) > gracePeriod {
		a.free[class] = blocks[1:]
		return blocks[0].first, true
	}

	size := 1 << class
	if a.unused+size <= len(a.filters) {
		first = a.unused
		a.unused += size
		return first, true
	}

	first, found = a.allocate(class + 1)
	if found {
		a.free[class] = append(a.free[class], freeBlock{first: first + size})
	}
	return first, found
}

// Release gives up one hold on a list.
func (a *Arena) Release(list List) {
	if list == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()

	a.holders[list]--
	if a.holders[list] != 0 {
		return
	}
	delete(a.holders, list)
	delete(a.byContent, string(contentOf(a.Filters(list))))
	class := sizeClass(list.length())
	a.free[class] = append(a.free[class], freeBlock{first: list.first(), since: time.Now()})
}

// Adopt counts the hold of a session that an earlier process left in the kernel.
func (a *Arena) Adopt(list List) {
	if list == 0 {
		return
	}
	a.holders[list]++
	if a.holders[list] == 1 {
		a.byContent[string(contentOf(a.Filters(list)))] = list
	}
}

// FreeGaps makes free blocks of the memory between the adopted lists.
func (a *Arena) FreeGaps() {
	for _, list := range slices.Sorted(maps.Keys(a.holders)) {
		for a.unused < list.first() {
			gap := list.first() - a.unused
			class := min(bits.Len(uint(gap)), sizeClasses) - 1 // the largest that fits
			a.free[class] = append(a.free[class], freeBlock{first: a.unused})
			a.unused += 1 << class
		}
		a.unused += 1 << sizeClass(list.length())
	}
}
