package ebpf

import (
	"maps"
	"math/bits"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
)

// List names a run of filters in the kernel: its first index above, its length
// in the low octet. Zero is the empty list.
type List uint32

func (l List) first() int { return int(l >> 8) }
func (l List) count() int { return int(l & 0xff) }

// class is the list's room as a power of two.
func (l List) class() int { return bits.Len(uint(l.count() - 1)) }

// quarantine is how long a freed list is left as it is, for the packets that may still be reading it.
const quarantine = 100 * time.Millisecond

// arena shares equal lists, and reuses their room once nobody holds them.
type arena struct {
	cells []xdp.XFilter

	mu        sync.Mutex
	byContent map[string]List
	holds     map[List]int
	unused    int // the first cell that no list has had
	freed     [8][]hole
}

type hole struct {
	first int
	since time.Time
}

func newArena(cells []xdp.XFilter) *arena {
	return &arena{cells: cells, byContent: map[string]List{}, holds: map[List]int{}}
}

func contentOf(cells []xdp.XFilter) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&cells[0])), len(cells)*int(unsafe.Sizeof(cells[0])))
}

func (a *arena) content(list List) []byte { return contentOf(a.cells[list.first():][:list.count()]) }

func (a *arena) hold(cells []xdp.XFilter) (List, error) {
	if len(cells) == 0 {
		return 0, nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	list, shared := a.byContent[string(contentOf(cells))]
	if !shared {
		first, found := a.allocate(List(len(cells)).class())
		if !found {
			return 0, ErrNoRoom
		}
		list = List(first<<8 | len(cells))
		copy(a.cells[first:], cells)
		a.byContent[string(contentOf(cells))] = list
	}
	a.holds[list]++
	return list, nil
}

// allocate takes a hole of the right class, else unused room, else splits a larger hole.
func (a *arena) allocate(class int) (first int, found bool) {
	if class == len(a.freed) {
		return 0, false
	}
	if holes := a.freed[class]; len(holes) > 0 && time.Since(holes[0].since) > quarantine {
		a.freed[class] = holes[1:]
		return holes[0].first, true
	}
	if a.unused+1<<class <= len(a.cells) {
		a.unused += 1 << class
		return a.unused - 1<<class, true
	}
	if first, found = a.allocate(class + 1); found {
		a.freed[class] = append(a.freed[class], hole{first: first + 1<<class})
	}
	return first, found
}

func (a *arena) release(list List) {
	if list == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.holds[list]--; a.holds[list] == 0 {
		delete(a.holds, list)
		delete(a.byContent, string(a.content(list)))
		a.freed[list.class()] = append(a.freed[list.class()], hole{list.first(), time.Now()})
	}
}

// adopt counts the hold of a session that an earlier process left in the kernel.
func (a *arena) adopt(list List) {
	if list == 0 {
		return
	}
	if a.holds[list]++; a.holds[list] == 1 {
		a.byContent[string(a.content(list))] = list
	}
}

// freeGaps makes holes of the room between the adopted lists.
func (a *arena) freeGaps() {
	for _, list := range slices.Sorted(maps.Keys(a.holds)) {
		for a.unused < list.first() {
			class := min(bits.Len(uint(list.first()-a.unused)), len(a.freed)) - 1
			a.freed[class] = append(a.freed[class], hole{first: a.unused})
			a.unused += 1 << class
		}
		a.unused += 1 << list.class()
	}
}
