package cdr

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const samples = "../../testdata/cdr-v1"

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// sample returns a partner's subscriber's record, with 5,000,000,007 octets charged online and 9 offline.
func sample() *Record { return must(ReadFile(filepath.Join(samples, "sample.jsonl")))[0] }

// addRecords adds records with those Charging-Ids in one step, and commits it.
func addRecords(spool *Spool, disk store.Store, chargingIDs ...uint32) {
	var step shard.Step
	for _, id := range chargingIDs {
		record := sample()
		record.ChargingID = id
		spool.Add(&step, record)
	}
	must(0, disk.Commit(step.Writes))
	for _, action := range step.Actions {
		action()
	}
}

// filesIn returns the paths of the files that a collector would see.
func filesIn(dir, extension string) []string {
	return must(filepath.Glob(filepath.Join(dir, "*"+extension)))
}

type crashPoint int

const (
	noCrash crashPoint = iota
	beforeCommit
	afterCommit
)

// crashingStore stands for a crash just before a commit or just after it.
type crashingStore struct {
	store.Memory
	crash crashPoint
}

func (s *crashingStore) Commit(writes []store.Write) error {
	if s.crash != beforeCommit {
		must(0, s.Memory.Commit(writes))
	}
	if s.crash != noCrash {
		return io.ErrClosedPipe
	}
	return nil
}

func TestSequenceNumbersSurviveCrashes(t *testing.T) {
	settings := config.Records{Formats: []string{"ber", "json"}, Directory: t.TempDir(), FileRecords: 2}
	disk := new(crashingStore)
	var added uint32
	crashes := []crashPoint{beforeCommit, afterCommit, afterCommit, beforeCommit, beforeCommit, noCrash, noCrash}
	for _, crash := range crashes {
		spool := must(OpenSpool(settings, disk, slog.Default()))
		addRecords(spool, &disk.Memory, added+1, added+2, added+3)
		added += 3

		disk.crash = crash
		if err := spool.Flush(); (err != nil) != (crash != noCrash) {
			t.Fatalf("crash %d: %v", crash, err)
		}
	}

	for _, extension := range []string{berExtension, jsonExtension} {
		var last uint32
		for _, path := range filesIn(settings.Directory, extension) {
			for _, r := range must(ReadFile(path)) {
				last++
				if r.Sequence != last || r.ChargingID != last {
					t.Fatalf("%s has record %d as number %d, where %d belongs", path, r.ChargingID, r.Sequence, last)
				}
			}
		}
		if last != added {
			t.Errorf("%s: %d of %d records", extension, last, added)
		}
	}
	if hidden := filesIn(settings.Directory, ".part"); len(hidden) > 0 {
		t.Errorf("%v are left behind", hidden)
	}
}

func TestAFileIsWrittenWhenItIsFullOrOldEnough(t *testing.T) {
	settings := config.Records{Formats: []string{"ber"}, Directory: t.TempDir(), FileRecords: 2, FileTime: time.Minute}
	synctest.Test(t, func(t *testing.T) {
		disk := new(store.Memory)
		spool := must(OpenSpool(settings, disk, slog.Default()))
		go spool.Run(t.Context())
		expectAfter := func(wait time.Duration, files, waiting int) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			if got := filesIn(settings.Directory, berExtension); len(got) != files || spool.Waiting() != waiting {
				t.Fatalf("there are the files %v, and %d records wait", got, spool.Waiting())
			}
		}

		addRecords(spool, disk, 1, 2, 3)
		expectAfter(time.Second, 1, 1)
		expectAfter(58*time.Second, 1, 1)
		expectAfter(2*time.Second, 2, 0)
	})

	// The name and the closure reason are those of TS 32.297, 6.2 and 6.1.1. The test's clock starts in 2000.
	const closureReasonAt = 26
	for name, want := range map[string]byte{
		"pgw_-_0000000001.20000101_-_0000+0000.cdr": 3,
		"pgw_-_0000000002.20000101_-_0001+0000.cdr": 2,
	} {
		if got := must(os.ReadFile(filepath.Join(settings.Directory, name)))[closureReasonAt]; got != want {
			t.Errorf("%s was closed for reason %d", name, got)
		}
	}
}

func TestRecordsWaitWhileTheDirectoryIsGone(t *testing.T) {
	settings := config.Records{Formats: []string{"json"}, Directory: t.TempDir(), FileRecords: 10}
	disk := new(store.Memory)
	spool := must(OpenSpool(settings, disk, slog.Default()))
	addRecords(spool, disk, 1)

	must(0, os.Remove(settings.Directory))
	if err := spool.Flush(); err == nil || spool.Waiting() != 1 || spool.Full() {
		t.Fatalf("%d records wait after the error %v", spool.Waiting(), err)
	}

	must(0, os.Mkdir(settings.Directory, 0o700))
	must(0, spool.Flush())
	if records := must(ReadFile(filesIn(settings.Directory, jsonExtension)[0])); records[0].Sequence != 1 {
		t.Errorf("the record has number %d", records[0].Sequence)
	}
}

func TestWithoutFormatsNothingIsKept(t *testing.T) {
	disk := new(store.Memory)
	spool := must(OpenSpool(config.Records{FileRecords: 1}, disk, slog.Default()))
	addRecords(spool, disk, 1)
	if spool.Waiting() != 0 {
		t.Errorf("%d records wait", spool.Waiting())
	}
}
