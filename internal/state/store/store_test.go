package store

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
)

type sample struct {
	Text string `cbor:"1,keyasint,omitzero"`
}

func TestRecordsOutliveTheProcess(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	s, err := Open(dir, 1<<20, log)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(dir, 1<<20, log); !errors.Is(err, ErrInUse) {
		t.Errorf("a second opening: %v", err)
	}
	const notUTF8 = "\xff\x00"
	if err := errors.Join(s.Commit([]Write{
		{Meta.Key(1, "b"), Encode(&sample{notUTF8})}, {Meta.Key(1, "a"), Encode(&sample{"first"})}, {Meta.Key(2, "c"), Encode(&sample{})},
		{Meta.Key(1, "gone"), Encode(&sample{})}, {Meta.Key(1, "gone"), nil}, {Meta.Key(3, "newer"), []byte{Version + 1, 0xa0}},
	}), s.Close()); err != nil {
		t.Fatal(err)
	}
	if s, err = Open(dir, 1<<20, log); err != nil {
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
