package table

const (
	// MaxRecord is the size of the largest record that an idle session may have.
	MaxRecord = 8 << 10

	unitSize      = 32 // records take whole units
	blockSize     = 32 << 10
	unitsPerBlock = blockSize / unitSize
)

// arena keeps many small records in a few large blocks, which the garbage collector need not scan. The room of a
// removed record is used again for one of as many units.
type arena struct {
	blocks []*[blockSize]byte
	end    uint32                           // the first unit that has never been used
	free   [MaxRecord/unitSize + 1][]uint32 // first units, by the number of units
}

// extent says where a record is. The zero value is nowhere.
type extent struct {
	unit uint32
	size uint32 // in octets
}

func (e extent) units() uint32 { return (e.size + unitSize - 1) / unitSize }

// put stores a copy of a record of 1 to MaxRecord octets.
func (a *arena) put(record []byte) extent {
	e := extent{size: uint32(len(record))}
	e.unit = a.allocate(e.units())
	copy(a.get(e), record)
	return e
}

func (a *arena) allocate(units uint32) (first uint32) {
	if free := a.free[units]; len(free) > 0 {
		a.free[units] = free[:len(free)-1]
		return free[len(free)-1]
	}

	capacity := uint32(len(a.blocks)) * unitsPerBlock
	if a.end+units > capacity { // a record never spans two blocks
		a.blocks = append(a.blocks, new([blockSize]byte))
		a.end = capacity
	}
	first = a.end
	a.end += units
	return first
}

// get returns a record, which is valid until it is removed.
func (a *arena) get(e extent) []byte {
	offset := int(e.unit) * unitSize
	return a.blocks[offset/blockSize][offset%blockSize:][:e.size:e.size]
}

func (a *arena) remove(e extent) {
	a.free[e.units()] = append(a.free[e.units()], e.unit)
}
