// Package store keeps the roles' records durably. A record's key is its table,
// its shard and an identifier; its value is a format version and CBOR.
package store

import (
	"bytes"
	"fmt"
	"math"
	"slices"
)

// Store is an ordered key-value store with atomic, durable batches.
type Store interface {
	// Scan visits the records under a prefix. The slices are valid only during the visit.
	Scan(prefix []byte, visit func(key, value []byte) error) error
	// Commit applies all the writes or none, and returns once they are durable. It does not keep them.
	Commit(writes []Write) error
	// Full reports whether the store is too short of space to take on new sessions.
	Full() bool
	Close() error
}

// Write puts a record, or deletes it if Value is nil.
type Write struct{ Key, Value []byte }

// Table is the first octet of a key. The letters are part of the stored format.
type Table byte

// The tables.
const (
	Meta             Table = 'm'
	GatewaySessions  Table = 'g'
	Expiring         Table = 'r'
	GatewayOutbox    Table = 'q'
	GatewayPaths     Table = 'e'
	Records          Table = 'c'
	ProxySubscribers Table = 'x'
	ProxyOutbox      Table = 'y'
	OCSSubscribers   Table = 'o'
	PCRFSubscribers  Table = 'p'
	PCRFOutbox       Table = 'h'
	Locations        Table = 'l'
	Accounting       Table = 'a'
	Bindings         Table = 'b'
)

// Prefix returns what the keys of one shard of a table begin with.
func (t Table) Prefix(shard uint8) []byte { return []byte{byte(t), shard} }

// Key returns a record's key.
func (t Table) Key(shard uint8, id string) []byte {
	return append(append(make([]byte, 0, 96), byte(t), shard), id...) // a fixed size can stay on the caller's stack
}

// Beyond returns the first key after all that have a prefix, or nil if there is none.
func Beyond(prefix []byte) []byte {
	for i, octet := range slices.Backward(prefix) {
		if octet != math.MaxUint8 {
			return append(slices.Clip(prefix[:i]), octet+1)
		}
	}
	return nil
}

// Version is the record format that is written. Fields are numbered, and a
// number is never reused, so adding a field needs no new version.
const Version = 1

// Blame says which record an error is about, if there is one.
func Blame(key []byte, err error) error {
	if err != nil {
		return fmt.Errorf("cannot read the stored record %q: %w", key, err)
	}
	return nil
}

// Load decodes the records of one shard of a table, in the order of their identifiers.
func Load[Record any](s Store, table Table, shard uint8, visit func(id string, record *Record)) error {
	return s.Scan(table.Prefix(shard), func(key, value []byte) error {
		record := new(Record)
		if err := Decode(value, GlossaryOf(s), record); err != nil {
			return Blame(key, err)
		}
		visit(string(key[2:]), record)
		return nil
	})
}

// Get decodes the record with a key, and leaves it as it is if there is none.
func Get[Record any](s Store, wanted []byte, record *Record) error {
	return s.Scan(wanted, func(key, value []byte) error {
		if !bytes.Equal(key, wanted) {
			return nil
		}
		return Blame(key, Decode(value, GlossaryOf(s), record))
	})
}

// LoadMeta returns the single record of that name, or a zero one.
func LoadMeta[Record any](s Store, name string) (found Record, err error) {
	err = Get(s, Meta.Key(0, name), &found)
	return found, err
}

// SaveMeta stores the single record of that name.
func SaveMeta[Record any](s Store, name string, record *Record) error {
	return s.Commit([]Write{{Meta.Key(0, name), Encode(record)}})
}
