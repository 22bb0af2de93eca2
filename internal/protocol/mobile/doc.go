// Package mobile holds the types that every role shares: identities (TS 23.003), quantities, time, and the description
// of one PDN connection.
//
// Invariants:
//   - Every type is a plain, comparable value, which can be copied and stored. Field numbers and the numbers of
//     enumerations are part of the stored format.
//   - The zero value means absent, unless the type says otherwise.
//
// Start with [Connection].
package mobile
