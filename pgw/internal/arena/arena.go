// Package arena keeps many small runs of octets in a few large blocks, which
// the garbage collector need not look into.
package arena

const (
	grain     = 32
	blockSize = 32 << 10
	// Largest is the most octets that a run may have.
	Largest = 8 << 10
)

// Place says where a run is. The zero value is nowhere.
type Place struct {
	at   uint32 // in grains
	size uint32
}

// Arena is not safe for concurrent use. Room that is given up is used again for runs of about the same size.
type Arena struct {
	blocks []*[blockSize]byte
	unused uint32
	free   [Largest/grain + 1][]uint32 // by size in grains
}

func grains(size uint32) uint32 { return (size + grain - 1) / grain }

// Put stores a copy of a run of 1 to Largest octets.
func (s *Arena) Put(run []byte) Place {
	const perBlock = blockSize / grain
	p := Place{size: uint32(len(run))}
	need := grains(p.size)
	if free := s.free[need]; len(free) > 0 {
		p.at, s.free[need] = free[len(free)-1], free[:len(free)-1]
	} else {
		if end := uint32(len(s.blocks)) * perBlock; s.unused+need > end {
			s.blocks, s.unused = append(s.blocks, new([blockSize]byte)), end
		}
		p.at, s.unused = s.unused, s.unused+need
	}
	copy(s.Get(p), run)
	return p
}

// Get returns a run, which is valid until it is removed.
func (s *Arena) Get(p Place) []byte {
	offset := int(p.at) * grain
	return s.blocks[offset/blockSize][offset%blockSize:][:p.size:p.size]
}

// Remove gives a run's room up.
func (s *Arena) Remove(p Place) { s.free[grains(p.size)] = append(s.free[grains(p.size)], p.at) }
