package store

import (
	"bytes"
	"cmp"
	"slices"
	"sync/atomic"
)

// StringTable numbers the terms that recur in records, such as the names of
// servers, which would otherwise be a third of each session. It only grows.
type StringTable struct {
	edition atomic.Pointer[edition]
}

type edition struct {
	terms   []string
	numbers map[string]uint64
}

type storedGlossary struct {
	Terms []string `cbor:"1,keyasint,omitzero"`
}

const (
	glossaryName = "glossary"
	maxTerms     = 4096 // any more are stored as they are
)

var noTerms edition

func (g *StringTable) current() *edition {
	if g == nil {
		return &noTerms
	}
	return cmp.Or(g.edition.Load(), &noTerms)
}

// Interned is a store whose records may use its glossary.
type Interned struct {
	Store
	StringTable
}

// Intern loads the glossary, and stores it with the terms that it lacks. Calls must not overlap.
func (s *Interned) Intern(terms ...string) error {
	stored, err := LoadMeta[storedGlossary](s.Store, glossaryName)
	known := len(stored.Terms)
	for _, term := range terms {
		if len(stored.Terms) < maxTerms && !slices.Contains(stored.Terms, term) {
			stored.Terms = append(stored.Terms, term)
		}
	}
	if err == nil && len(stored.Terms) > known {
		err = SaveMeta(s.Store, glossaryName, &stored)
	}
	if err != nil {
		return err
	}
	next := &edition{stored.Terms, map[string]uint64{}}
	for number, term := range stored.Terms {
		next.numbers[term] = uint64(number)
	}
	s.edition.Store(next)
	return nil
}

// IsStringTable reports whether a key is that of the glossary's own record.
func IsStringTable(key []byte) bool { return bytes.Equal(key, Meta.Key(0, glossaryName)) }

// GlossaryOf returns a store's glossary, or nil.
func GlossaryOf(s Store) *StringTable {
	if glossed, has := s.(*Interned); has {
		return &glossed.StringTable
	}
	return nil
}
