package server

import (
	"hash/maphash"
	"sync"
)

// directory leads from a name to the key of its record. It is safe for concurrent use.
type directory [256]struct {
	sync.Mutex
	keys map[digest]string
}

// digest stands for a name, and spares each look-up the cache miss of comparing strings.
// Among twenty million names, one new one in 10¹² takes another's place.
type digest uint64

var seed = maphash.MakeSeed()

func digestOf(name string) digest { return digest(maphash.String(seed, name)) }

// Find returns the key of the record with a name.
func (d *directory) Find(name string) (string, bool) {
	wanted := digestOf(name)
	s := &d[uint8(wanted)]
	s.Lock()
	defer s.Unlock()
	key, found := s.keys[wanted]
	return key, found
}

func (d *directory) enlist(name digest, key string) {
	s := &d[uint8(name)]
	s.Lock()
	defer s.Unlock()
	if s.keys == nil {
		s.keys = map[digest]string{}
	}
	s.keys[name] = key
}

// unlist leaves a name that another record has taken since.
func (d *directory) unlist(name digest, key string) {
	s := &d[uint8(name)]
	s.Lock()
	defer s.Unlock()
	if s.keys[name] == key {
		delete(s.keys, name)
	}
}
