package store

import (
	"errors"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

var discard = slog.New(slog.DiscardHandler)

func TestRecordsOutliveTheProcess(t *testing.T) {
	const notUTF8 = "\xff\x00"
	dir := t.TempDir()
	s, err := Open(dir, 1<<20, discard)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(dir, 1<<20, discard); !errors.Is(err, ErrInUse) {
		t.Errorf("a second opening: %v", err)
	}
	err = s.Commit([]Write{
		putSample(Meta.Key(1, "b"), notUTF8),
		putSample(Meta.Key(1, "a"), "first"),
		putSample(Meta.Key(2, "c"), ""),
		putSample(Meta.Key(1, "gone"), ""),
		{Key: Meta.Key(1, "gone")},
		{Key: Meta.Key(3, "newer"), Value: []byte{Version + 1, 0xa0}},
	})
	if err := errors.Join(err, s.Close()); err != nil {
		t.Fatal(err)
	}

	s, err = Open(dir, 1<<20, discard)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var got []string
	visit := func(id string, record *sample) { got = append(got, id, record.Text) }
	if err := Load(s, Meta, 1, visit); err != nil || !slices.Equal(got, []string{"a", "first", "b", notUTF8}) {
		t.Errorf("loaded %q: %v", got, err)
	}
	if err := Load(s, Meta, 3, visit); err == nil || !strings.Contains(err.Error(), "newer Tollgate") {
		t.Errorf("a newer format: %v", err)
	}
}

func TestTheReserveIsGivenUpWhileTheDiskIsShort(t *testing.T) {
	const reserve = 4096
	disk := &diskMonitor{dir: t.TempDir(), log: discard}
	// A reserve that is larger than any disk makes this one short of space.
	for _, size := range []int64{reserve, math.MaxInt64 / 4, reserve} {
		disk.reserve = size
		disk.check()

		short := size != reserve
		file, err := os.Stat(filepath.Join(disk.dir, "reserve"))
		held := err == nil && file.Size() == reserve
		if disk.full.Load() != short || held == short {
			t.Errorf("with a reserve of %d: full %t, file held %t", size, disk.full.Load(), held)
		}
	}
}

// fullFile takes two octets of each write, and has no space for the rest.
type fullFile struct {
	vfs.File
	content []byte
}

func (f *fullFile) Write(b []byte) (int, error) {
	n := min(2, len(b))
	f.content = append(f.content, b[:n]...)
	if n < len(b) {
		return n, unix.ENOSPC
	}
	return n, nil
}

func TestAWriteToAFullDiskGoesOnWhereItStopped(t *testing.T) {
	file := new(fullFile)
	disk := &diskMonitor{dir: t.TempDir(), reserve: 4096, log: discard}

	n, err := retryingFile{File: file, disk: disk}.Write([]byte("abcde"))
	if n != 5 || err != nil || string(file.content) != "abcde" {
		t.Errorf("wrote %q, and returned %d, %v", file.content, n, err)
	}
}
