package cdr

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const (
	// maxSpooled is how many records may wait for a file before new sessions are refused.
	maxSpooled = 1 << 19
	// pollInterval is how often Run looks whether a file is due.
	pollInterval = 100 * time.Millisecond
)

// Spool keeps closed records in the store until they are in a file.
//
// Add, Keep, Waiting and Full are safe for concurrent use. Only one of Run and Flush may be running.
type Spool struct {
	series
	settings config.Records
	store    store.Store
	log      *slog.Logger
	lastID   atomic.Uint64 // of the records in the store
	numbers  lastNumbers   // belongs to whichever of Run and Flush is running

	mu           sync.Mutex      // guards the fields below
	waiting      []spooledRecord // those that are durable, oldest first
	waitingSince time.Time       // when it last ceased to be empty
}

// spooledRecord is a record, and the name under which it is stored.
type spooledRecord struct {
	id     string
	record *Record
}

// OpenSpool opens the gateway's spool. It loads the records that wait, and publishes or removes the files that a crash
// left hidden. Without formats, it needs no directory until a record has to be kept.
func OpenSpool(settings config.Records, s store.Store, log *slog.Logger) (*Spool, error) {
	return open(&Spool{series: gatewaySeries, settings: settings, store: s, log: log})
}

// OpenProxySpool opens the spool of the proxy OCS, which takes records by Keep alone. It may share a directory with
// the gateway's.
func OpenProxySpool(c *config.Config, s store.Store, log *slog.Logger) (*Spool, error) {
	settings := *c.ProxyOCS.Records.Settings()
	return open(&Spool{series: proxySeries, settings: settings, store: s, log: log})
}

func open(s *Spool) (*Spool, error) {
	numbers, err := store.LoadMeta[lastNumbers](s.store, s.numbersName)
	if err != nil {
		return nil, err
	}
	s.numbers = numbers

	err = store.Load(s.store, s.table, 0, func(id string, record *Record) {
		s.waiting = append(s.waiting, spooledRecord{id: id, record: record})
		s.lastID.Store(binary.BigEndian.Uint64([]byte(id))) // ids come in order
	})
	if err != nil {
		return nil, err
	}

	if err := s.openDirectory(); err != nil {
		return nil, fmt.Errorf("cannot keep records in %s: %w", s.settings.Directory, err)
	}
	return s, nil
}

func (s *Spool) openDirectory() error {
	if s.KeepsAll() {
		if err := os.MkdirAll(s.settings.Directory, directoryMode); err != nil {
			return err
		}
		return s.publish()
	}

	// A spool that may never get a record does not hold up the start. Its next file publishes again.
	if err := s.publish(); err != nil && s.numbers.File > 0 {
		s.log.Warn("cannot look for CDR files that were left unfinished", "error", err)
	}
	return nil
}

// KeepsAll reports whether the operator has asked for a file of every record.
func (s *Spool) KeepsAll() bool { return s.series == gatewaySeries && len(s.settings.Formats) > 0 }

// Add is Keep, if the spool keeps all records.
func (s *Spool) Add(step *shard.Step, record *Record) {
	if s.KeepsAll() {
		s.Keep(step, record)
	}
}

// Keep stores a record as part of a step. It waits for a file from when the step is durable: one of JSON, if no format
// is configured. The record belongs to the spool from then on.
func (s *Spool) Keep(step *shard.Step, record *Record) {
	if s.series == proxySeries {
		record.ForProxy()
	}

	id := string(binary.BigEndian.AppendUint64(nil, s.lastID.Add(1)))
	step.Put(s.table.Key(0, id), store.Encode(record))
	step.Then(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.waiting) == 0 {
			s.waitingSince = time.Now()
		}
		s.waiting = append(s.waiting, spooledRecord{id: id, record: record})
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
	logLimit := rate.Sometimes{Interval: time.Minute}
	ticks := time.Tick(pollInterval)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if err := s.writeFiles(false); err != nil {
			logLimit.Do(func() { s.log.Error("cannot write a CDR file; its records wait in the store", "error", err) })
		}
	}
}

// Flush writes all the records that wait. It must not overlap Run.
func (s *Spool) Flush() error { return s.writeFiles(true) }

// writeFiles writes the files that are due, and with flush the records that are left over too.
func (s *Spool) writeFiles(flush bool) error {
	for {
		batch, reason, due := s.nextBatch(flush)
		if !due {
			return nil
		}
		if err := s.commitFile(batch, reason); err != nil {
			return err
		}

		s.mu.Lock()
		s.waiting = s.waiting[len(batch):]
		s.mu.Unlock()

		if err := s.publish(); err != nil {
			return err
		}
	}
}

// nextBatch returns the records of the next file, and whether and why that file is due.
func (s *Spool) nextBatch(flush bool) (batch []spooledRecord, reason pgwcdr.ClosureReason, due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	perFile := int(s.settings.FileRecords)
	switch {
	case len(s.waiting) >= perFile:
		return s.waiting[:perFile], pgwcdr.ClosedByCount, true
	case len(s.waiting) == 0:
		return nil, pgwcdr.ClosedNormally, false
	case time.Since(s.waitingSince) >= s.settings.FileTime:
		return s.waiting, pgwcdr.ClosedByTime, true
	default:
		return s.waiting, pgwcdr.ClosedNormally, flush
	}
}
