package server

import (
	"hash/maphash"
	"sync"
)

// directory leads from a name, such as a Session-Id, to the key of its record. It is safe for concurrent use.
// It is not stored, but built as the records are loaded.
type directory [256]directoryStripe

// directoryStripe has the names whose digests share their lowest octet. Its lock is taken after a shard's.
type directoryStripe struct {
	mu   sync.Mutex
	keys map[digest]string
}

// digest stands for a name, and spares each look-up the cache miss of comparing strings.
// Among twenty million names, one new one in 10¹² takes another's place.
type digest uint64

var seed = maphash.MakeSeed()

func digestOf(name string) digest { return digest(maphash.String(seed, name)) }

func (d *directory) stripe(name digest) *directoryStripe { return &d[uint8(name)] }

// Find returns the key of the record with a name.
func (d *directory) Find(name string) (string, bool) {
	wanted := digestOf(name)
	stripe := d.stripe(wanted)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()

	key, found := stripe.keys[wanted]
	return key, found
}

func (d *directory) addName(name digest, key string) {
	stripe := d.stripe(name)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()

	if stripe.keys == nil {
		stripe.keys = map[digest]string{}
	}
	stripe.keys[name] = key
}

// removeName removes a record's name, unless another record has taken it since.
func (d *directory) removeName(name digest, key string) {
	stripe := d.stripe(name)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()

	if stripe.keys[name] == key {
		delete(stripe.keys, name)
	}
}
