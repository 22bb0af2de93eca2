// Package pgwcdr is the PGW-CDR of TS 32.298 and its encodings: BER in the files of TS 32.297, and lines of JSON.
//
// Both encodings hold the whole of a [Record], so a record reads back the same from either. They are formats that
// billing systems parse: a change to them needs a new [Version]. Start with record.go.
package pgwcdr
