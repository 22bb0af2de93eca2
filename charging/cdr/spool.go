package cdr

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// maxSpooled is how many records may wait for a file before new sessions are refused.
const maxSpooled = 1 << 19

// Spool keeps closed records in the store until they are in a file.
//
// A file is written whole under a hidden name with a random ticket; one commit then
// removes its records from the store, advances the counters and stores the ticket;
// then it is renamed. After a crash the ticket says whether a hidden file is to be
// renamed or removed, even if another host has gone on meanwhile. So no sequence
// number is skipped or used twice.
type Spool struct {
	settings config.Records
	store    store.Store
	log      *slog.Logger
	counters counters
	nextID   atomic.Uint64

	mu      sync.Mutex
	waiting []spooled
	since   time.Time
}

type spooled struct {
	id     string
	record *Record
}

type counters struct {
	Files   uint32 `cbor:"1,keyasint,omitzero"`
	Records uint32 `cbor:"2,keyasint,omitzero"`
}

const countersName = "cdr"

// OpenSpool loads the records that wait, and finishes any hand-over that a crash interrupted.
func OpenSpool(settings config.Records, s store.Store, log *slog.Logger) (*Spool, error) {
	spool := &Spool{settings: settings, store: s, log: log}
	if len(settings.Formats) == 0 {
		return spool, nil
	}
	var err error
	if spool.counters, err = store.LoadMeta[counters](s, countersName); err != nil {
		return nil, err
	}
	err = store.Load(s, store.Records, 0, func(id string, record *Record) {
		spool.waiting = append(spool.waiting, spooled{id, record})
		spool.nextID.Store(binary.BigEndian.Uint64([]byte(id)))
	})
	if err = cmp.Or(err, os.MkdirAll(settings.Directory, 0o750), spool.handOver()); err != nil {
		return nil, fmt.Errorf("cannot keep records in %s: %w", settings.Directory, err)
	}
	return spool, nil
}

// Add stores a record as part of a step.
func (s *Spool) Add(step *shard.Step, record *Record) {
	if len(s.settings.Formats) == 0 {
		return
	}
	id := string(binary.BigEndian.AppendUint64(nil, s.nextID.Add(1)))
	step.Put(store.Records.Key(0, id), store.Encode(record))
	step.Then(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.waiting) == 0 {
			s.since = time.Now()
		}
		s.waiting = append(s.waiting, spooled{id, record})
	})
}

// Waiting counts the records that are not yet in a file.
func (s *Spool) Waiting() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiting)
}

// Full reports whether files have failed for so long that no new session should begin.
func (s *Spool) Full() bool { return s.Waiting() >= maxSpooled }

// Run writes files as they come due, until the context ends.
func (s *Spool) Run(ctx context.Context) {
	complaints := rate.Sometimes{Interval: time.Minute}
	for ticks := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if err := s.write(false); err != nil {
			complaints.Do(func() { s.log.Error("cannot write a CDR file; its records wait in the store", "error", err) })
		}
	}
}

// Flush writes all the records that wait. It must not overlap Run.
func (s *Spool) Flush() error { return s.write(true) }

func (s *Spool) write(all bool) error {
	for {
		s.mu.Lock()
		batch, age := s.waiting[:min(len(s.waiting), int(s.settings.FileRecords))], time.Since(s.since)
		s.mu.Unlock()
		why := closedNormally
		switch {
		case len(batch) == int(s.settings.FileRecords):
			why = closedByCount
		case len(batch) > 0 && age >= s.settings.FileTime:
			why = closedByTime
		case len(batch) == 0 || !all:
			return nil
		}
		if err := s.writeFile(batch, why); err != nil {
			return err
		}
		s.mu.Lock()
		s.waiting = s.waiting[len(batch):]
		s.mu.Unlock()
		if err := s.handOver(); err != nil {
			return err
		}
	}
}

func (s *Spool) writeFile(batch []spooled, why closure) error {
	next := counters{Files: s.counters.Files + 1, Records: s.counters.Records}
	records, writes := make([]*Record, len(batch)), make([]store.Write, len(batch))
	for i, one := range batch {
		next.Records++
		one.record.Sequence, records[i], writes[i].Key = next.Records, one.record, store.Records.Key(0, one.id)
	}
	// The name is that of TS 32.297, 6.2: node, running count, and the time of closing.
	name := fmt.Sprintf("%s_-_%010d.%s", records[0].Node, next.Files, time.Now().UTC().Format("20060102_-_1504-0700"))
	if err := s.handOver(); err != nil { // clears what an attempt that failed left under this number
		return err
	}
	ticket := fmt.Sprintf("%016x", rand.Uint64())
	for _, format := range s.settings.Formats {
		extension, encode := jsonExtension, func() ([]byte, error) { return jsonFile(records) }
		if format == "ber" {
			extension, encode = berExtension, func() ([]byte, error) { return berFile(records, next.Files, why) }
		}
		content, err := encode()
		if err = cmp.Or(err, writeDurably(filepath.Join(s.settings.Directory, "."+name+extension+"."+ticket+".part"), content)); err != nil {
			return err
		}
	}
	if err := syncDirectory(s.settings.Directory); err != nil {
		return err
	}
	writes = append(writes, store.Write{Key: store.Meta.Key(0, countersName), Value: store.Encode(&next)}, store.Write{Key: ticketKey(ticket), Value: store.Encode(&next)})
	if err := s.store.Commit(writes); err != nil {
		return err
	}
	s.counters = next
	return nil
}

var hiddenName = regexp.MustCompile(`^\.(.*_-_\d{10}\..*)\.([0-9a-f]{16})\.part$`)

func ticketKey(ticket string) []byte { return store.Meta.Key(0, countersName+" "+ticket) }

// handOver renames the hidden files that were committed, and removes the others.
func (s *Spool) handOver() error {
	var spent []store.Write
	entries, err := os.ReadDir(s.settings.Directory)
	for _, entry := range entries {
		match := hiddenName.FindStringSubmatch(entry.Name())
		if match == nil {
			continue
		}
		var committed counters
		if err := store.Get(s.store, ticketKey(match[2]), &committed); err != nil {
			return err
		}
		if hidden := filepath.Join(s.settings.Directory, entry.Name()); committed.Files == 0 {
			err = errors.Join(err, os.Remove(hidden))
		} else {
			err = errors.Join(err, os.Rename(hidden, filepath.Join(s.settings.Directory, match[1])), syncDirectory(s.settings.Directory))
			spent = append(spent, store.Write{Key: ticketKey(match[2])})
		}
	}
	if err == nil && len(spent) > 0 {
		_ = s.store.Commit(spent) // a ticket that stays does no harm
	}
	return err
}

func writeDurably(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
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
