// Package cdr keeps the gateway's charging data records (CDRs) in files, and reads those files back. A file holds the
// PGW-CDRs of TS 32.298 in the format of TS 32.297, or the same records as lines of JSON.
//
// A closed record is in the store or in a whole file, and never in both. Files and records are numbered without gap
// or repeat, across crashes too. Start with [Spool] for writing, and with [ReadDir] for reading.
package cdr
