package shard

import "hash/maphash"

// Saved is embedded in a record to remember what was last stored, so that a machine can save after every event and
// write only when something has changed.
type Saved struct{ digest uint64 }

var digestSeed = maphash.MakeSeed()

// Save stores value under key, unless that is what was stored last.
func (s *Saved) Save(step *Step, key, value []byte) {
	digest := maphash.Bytes(digestSeed, value)
	if digest == s.digest {
		return
	}
	s.digest = digest
	step.Put(key, value)
}

// Loaded notes that value is what the store has.
func (s *Saved) Loaded(value []byte) { s.digest = maphash.Bytes(digestSeed, value) }
