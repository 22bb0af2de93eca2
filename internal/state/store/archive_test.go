package store

import (
	"bytes"
	"io"
	"slices"
	"strconv"
	"testing"
)

func archiveOf(s Store) []byte {
	var b bytes.Buffer
	_ = Export(&b, All(s))
	return b.Bytes()
}

func filled(records int) *Memory {
	s := new(Memory)
	for n := range records {
		_ = s.Commit([]Write{{Bindings.Key(uint8(n%64), strconv.Itoa(n)), Encode(&sample{strconv.Itoa(n)})}})
	}
	return s
}

func TestAnImportTakesOnlyASoundArchiveIntoAnEmptyStore(t *testing.T) {
	archive, target := archiveOf(filled(5000)), new(Memory)
	for _, damaged := range [][]byte{nil, archive[:len(archive)-1], archive[:1000], append(slices.Clone(archive), 0), bytes.Replace(archive, []byte("4999"), []byte("4998"), 1)} {
		if _, err := Import(target, bytes.NewReader(damaged), true); err == nil || !bytes.Equal(archiveOf(target), archiveOf(new(Memory))) {
			t.Fatalf("an archive of %d octets: %v", len(damaged), err)
		}
	}
	target = filled(6000)
	if _, err := Import(target, bytes.NewReader(archive), false); err == nil {
		t.Error("a store was overwritten unasked")
	}
	if count, err := Import(target, bytes.NewReader(archive), true); err != nil || count != 5000 || !bytes.Equal(archiveOf(target), archive) {
		t.Errorf("%d records: %v", count, err)
	}
}

type failing struct {
	Memory
	commits int
}

func (f *failing) Commit(writes []Write) error {
	if f.commits--; f.commits == 0 {
		return io.ErrShortWrite
	}
	return f.Memory.Commit(writes)
}

func TestAnInterruptedImportShowsAndCanBeRepeated(t *testing.T) {
	archive, target := archiveOf(filled(5000)), &failing{commits: 2}
	if _, err := Import(target, bytes.NewReader(archive), false); err == nil || CheckWhole(target) == nil {
		t.Fatal("the failure went unnoticed")
	}
	if _, err := Import(target, bytes.NewReader(archive), false); err != nil || CheckWhole(target) != nil || !bytes.Equal(archiveOf(target), archive) {
		t.Error(err)
	}
}

func FuzzArchive(f *testing.F) {
	f.Add(archiveOf(filled(3)))
	f.Fuzz(func(t *testing.T, archive []byte) {
		target := new(Memory)
		if _, err := Import(target, bytes.NewReader(archive), false); err != nil && !bytes.Equal(archiveOf(target), archiveOf(new(Memory))) {
			t.Errorf("it was refused (%v), and left records", err)
		}
	})
}
