package store

import (
	"bytes"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/internal/state/store/internal/codec"
)

// Internable marks a string type whose few values recur in many records. Those that are in the string table are stored as
// their numbers.
type Internable = codec.Internable

// StringTable numbers the strings that recur in records, such as the names of servers, which would otherwise be a
// third of each session. It only grows, and a string is stored in it before any record can use its number.
type StringTable struct {
	strings atomic.Pointer[codec.Strings] // replaced as a whole, so that readers need no lock
}

// storedStringTable is the table's own record. A string's number is its index.
type storedStringTable struct {
	Strings []string `cbor:"1,keyasint,omitzero"`
}

const (
	stringTableName = "glossary" // part of the stored format
	maxStrings      = 4096       // any more are stored in full in each record
)

var noStrings codec.Strings

func (t *StringTable) current() *codec.Strings {
	if t == nil {
		return &noStrings
	}
	if strings := t.strings.Load(); strings != nil {
		return strings
	}
	return &noStrings
}

// Interned is a store whose records may use its string table.
type Interned struct {
	Store
	StringTable
}

// Intern loads the string table, and stores it with the strings that it lacks. Calls must not overlap.
func (s *Interned) Intern(strings ...string) error {
	stored, err := LoadMeta[storedStringTable](s.Store, stringTableName)
	if err != nil {
		return err
	}

	known := len(stored.Strings)
	for _, text := range strings {
		if len(stored.Strings) < maxStrings && !slices.Contains(stored.Strings, text) {
			stored.Strings = append(stored.Strings, text)
		}
	}
	if len(stored.Strings) > known {
		if err := SaveMeta(s.Store, stringTableName, &stored); err != nil {
			return err
		}
	}

	s.strings.Store(codec.NewStrings(stored.Strings))
	return nil
}

// IsStringTable reports whether a key is that of the string table's own record.
func IsStringTable(key []byte) bool { return bytes.Equal(key, Meta.Key(0, stringTableName)) }

// StringTableOf returns a store's string table, or nil.
func StringTableOf(s Store) *StringTable {
	if interned, ok := s.(*Interned); ok {
		return &interned.StringTable
	}
	return nil
}
