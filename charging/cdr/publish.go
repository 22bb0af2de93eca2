package cdr

// Records move from the store to a file in three steps:
//
//  1. The file is written whole, under a hidden name that holds a random token.
//  2. One commit removes its records from the store, advances the sequence numbers and stores the token.
//  3. The file is renamed.
//
// After a crash the token says whether a hidden file is to be renamed or removed, even if another host has gone on
// meanwhile. So no sequence number is skipped or used twice.

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const (
	directoryMode = 0o750
	fileMode      = 0o640
)

// lastNumbers are the sequence numbers of the last file and the last record that were committed.
type lastNumbers struct {
	File   uint32 `cbor:"1,keyasint,omitzero"`
	Record uint32 `cbor:"2,keyasint,omitzero"`
}

// series is one sequence of records and files. Two can share a store and a directory.
type series struct {
	table        store.Table
	numbersName  string // of its lastNumbers in the store
	hiddenSuffix string
}

var (
	gatewaySeries = series{table: store.Records, numbersName: "cdr", hiddenSuffix: ".part"}
	proxySeries   = series{table: store.ProxyRecords, numbersName: "proxy cdr", hiddenSuffix: ".proxy.part"}
)

func (s series) tokenKey(token string) []byte { return store.Meta.Key(0, s.numbersName+" "+token) }

func (s series) hiddenName(name, token string) string {
	return "." + name + "." + token + s.hiddenSuffix
}

// hiddenNamePattern captures the two arguments of hiddenName, and the suffix.
var hiddenNamePattern = regexp.MustCompile(`^\.(.*_-_\d{10}\..*)\.([0-9a-f]{16})((?:\.proxy)?\.part)$`)

// commitFile numbers a batch of records and takes them through the first two steps, with a file in each format.
func (s *Spool) commitFile(batch []spooledRecord, reason pgwcdr.ClosureReason) error {
	next := lastNumbers{File: s.numbers.File + 1, Record: s.numbers.Record}
	records := make([]*Record, len(batch))
	writes := make([]store.Write, len(batch))
	for i, spooled := range batch {
		next.Record++
		spooled.record.Sequence = next.Record
		records[i] = spooled.record
		writes[i] = store.Write{Key: s.table.Key(0, spooled.id)} // a write with no value deletes
	}

	if !s.KeepsAll() {
		if err := os.MkdirAll(s.settings.Directory, directoryMode); err != nil {
			return err
		}
	}
	// An attempt that failed may have left a file under this number.
	if err := s.publish(); err != nil {
		return err
	}
	token := fmt.Sprintf("%016x", rand.Uint64())
	if err := s.writeHidden(records, next.File, reason, token); err != nil {
		return err
	}

	writes = append(writes,
		store.Write{Key: store.Meta.Key(0, s.numbersName), Value: store.Encode(&next)},
		store.Write{Key: s.tokenKey(token), Value: store.Encode(&next)},
	)
	if err := s.store.Commit(writes); err != nil {
		return err
	}
	s.numbers = next
	return nil
}

func (s *Spool) writeHidden(records []*Record, number uint32, reason pgwcdr.ClosureReason, token string) error {
	// The name is that of TS 32.297, 6.2: node, running count, and the time of closing.
	name := fmt.Sprintf("%s_-_%010d.%s", records[0].Node, number, time.Now().UTC().Format("20060102_-_1504-0700"))

	formats := s.settings.Formats
	if len(formats) == 0 {
		formats = []string{"json"}
	}
	for _, format := range formats {
		var extension string
		var content []byte
		var err error
		if format == "ber" {
			extension = berExtension
			content, err = pgwcdr.EncodeBERFile(records, number, reason)
		} else {
			extension = jsonExtension
			content, err = pgwcdr.EncodeJSONFile(records)
		}
		if err != nil {
			return err
		}

		path := filepath.Join(s.settings.Directory, s.hiddenName(name+extension, token))
		if err := writeDurably(path, content); err != nil {
			return err
		}
	}
	return syncDirectory(s.settings.Directory)
}

// publish is the third step: it renames the hidden files that were committed, and removes the others.
// A file that it cannot rename or remove does not hold up the rest.
func (s *Spool) publish() error {
	dir := s.settings.Directory
	var usedTokens []store.Write
	entries, failures := os.ReadDir(dir)
	for _, entry := range entries {
		match := hiddenNamePattern.FindStringSubmatch(entry.Name())
		if match == nil || match[3] != s.hiddenSuffix {
			continue
		}
		name, token := match[1], match[2]
		hidden := filepath.Join(dir, entry.Name())

		var committed lastNumbers
		if err := store.Get(s.store, s.tokenKey(token), &committed); err != nil {
			return err
		}
		if committed.File == 0 {
			failures = errors.Join(failures, os.Remove(hidden))
			continue
		}
		failures = errors.Join(failures, os.Rename(hidden, filepath.Join(dir, name)))
		failures = errors.Join(failures, syncDirectory(dir))
		usedTokens = append(usedTokens, store.Write{Key: s.tokenKey(token)})
	}
	if failures != nil {
		return failures
	}

	if len(usedTokens) > 0 {
		_ = s.store.Commit(usedTokens) // a token that stays does no harm
	}
	return nil
}

func writeDurably(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

func syncDirectory(path string) error {
	directory, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}
