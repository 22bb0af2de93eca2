// Package codec writes and reads the store's records as CBOR (RFC 8949).
//
// A struct is a map from its fields' numbers to their values, in the order of declaration and without the fields that
// are zero. The number is the first part of a tag such as `cbor:"3,keyasint,omitzero"`. An exported field must have a
// number or the tag "-". An unexported field is stored if it has a number. A type that breaks these rules, or that
// holds a map, an interface or anything else that is not plain data, panics when it is first used.
//
// Invariants:
//   - The output is what a general CBOR library reads and writes, apart from interned strings; a test holds it equal.
//   - A reader skips the fields that it does not know, so a release can add fields.
//   - No input makes the decoder write outside the record: each store through a pointer follows the record's plan.
//
// Start with plan.go, then read encode.go and decode.go.
//
// # Why not a library
//
// Every event of a loaded session encodes it under its shard's lock, to see whether it has changed, and every event of
// an evicted one decodes it first. So each type is compiled once into a plan of offsets. Beside fxamacker/cbor v2.10.0
// with prepared modes and a reused buffer, on a gateway session of 593 octets that both write identically:
//
//	         this package             fxamacker/cbor
//	Encode   0.9 µs,  0 allocations   3.8 µs,  6 allocations
//	Decode   1.5 µs, 16 allocations   6.0 µs, 45 allocations
//
// These are the best of 50 runs on a 2-core AMD (Turin) guest with Go 1.26, from
//
//	go test -run '^$' -bench . -benchtime 500x -count 50 -cpu 1 ./internal/state/store/internal/codec
//
// The library also cannot store an unexported field, and could intern a string only through a marshaller of each type.
package codec
