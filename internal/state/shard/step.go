package shard

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Step is the time of one event and all that a machine wants done about it.
// Its buffers are used again, so a step allocates nothing of its own.
type Step struct {
	Now     mobile.Time
	Writes  []store.Write
	Actions []func()

	glossary *store.StringTable
	room     []byte // for the keys and values of the writes
	memos    []byte
	encoded  []byte
}

// maxKeptRoom is the most buffer that a step keeps after a large event.
const maxKeptRoom = 2 << 20

func (s *Step) reset() {
	clear(s.Writes)
	clear(s.Actions)
	if cap(s.room) > maxKeptRoom {
		s.room = nil
	}
	s.Writes, s.Actions, s.room, s.memos = s.Writes[:0], s.Actions[:0], s.room[:0], s.memos[:0]
}

// size counts the step's writes and actions.
func (s *Step) size() int { return len(s.Writes) + len(s.Actions) }

// Encode returns a record's stored form, which is valid until the step's next Encode.
func Encode[Record any](s *Step, record *Record) []byte {
	s.encoded = store.Append(s.encoded[:0], s.glossary, record)
	return s.encoded
}

// StringTable returns what is needed to decode that.
func (s *Step) StringTable() *store.StringTable { return s.glossary }

func (s *Step) keep(b []byte) []byte {
	if b == nil {
		return nil
	}
	s.room = append(s.room, b...)
	return s.room[len(s.room)-len(b) : len(s.room) : len(s.room)]
}

// Put stores a copy of a record.
func (s *Step) Put(key, value []byte) {
	s.Writes = append(s.Writes, store.Write{Key: s.keep(key), Value: s.keep(value)})
}

// Delete removes a record.
func (s *Step) Delete(key []byte) { s.Put(key, nil) }

// Then runs an action once this step and all before it are durable. Actions
// run in order, outside the lock, and must neither block nor call a machine.
func (s *Step) Then(action func()) { s.Actions = append(s.Actions, action) }

// First is Then for an action that must come before the step's others.
func (s *Step) First(action func()) { s.Actions = slices.Insert(s.Actions, 0, action) }
