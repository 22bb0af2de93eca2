package served

import (
	"hash/maphash"
	"sync"
)

// directory leads from a name to the key of its record. It is safe for concurrent use.
type directory [256]struct {
	sync.Mutex
	keys map[digest]string
}

// digest stands for a name. It is too long to collide, and spares each look-up the cache miss of comparing strings.
type digest [2]uint64

var seeds = [...]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func digestOf(name string) digest {
	return digest{maphash.String(seeds[0], name), maphash.String(seeds[1], name)}
}

// Find returns the key of the record with a name.
func (d *directory) Find(name string) (string, bool) {
	wanted := digestOf(name)
	s := &d[uint8(wanted[0])]
	s.Lock()
	defer s.Unlock()
	key, found := s.keys[wanted]
	return key, found
}

func (d *directory) enlist(name digest, key string) {
	s := &d[uint8(name[0])]
	s.Lock()
	defer s.Unlock()
	if s.keys == nil {
		s.keys = map[digest]string{}
	}
	s.keys[name] = key
}

// unlist leaves a name that another record has taken since.
func (d *directory) unlist(name digest, key string) {
	s := &d[uint8(name[0])]
	s.Lock()
	defer s.Unlock()
	if s.keys[name] == key {
		delete(s.keys, name)
	}
}
