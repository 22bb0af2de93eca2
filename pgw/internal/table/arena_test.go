package table

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestRecordsStayAsTheyWerePut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var a arena
		held := map[extent][]byte{}
		for i, size := range rapid.SliceOfN(rapid.IntRange(1, MaxRecord), 1, 100).Draw(t, "sizes") {
			record := bytes.Repeat([]byte{byte(i)}, size)
			at := a.put(record)
			if size%3 == 0 {
				a.remove(at)
			} else {
				held[at] = record
			}
		}

		for at, record := range held {
			if !bytes.Equal(a.get(at), record) {
				t.Fatalf("a record of %d octets has changed", len(record))
			}
		}
	})
}

func TestRoomIsUsedAgain(t *testing.T) {
	var a arena
	for range 1000 {
		a.remove(a.put(make([]byte, 500)))
	}
	if len(a.blocks) != 1 {
		t.Errorf("%d blocks", len(a.blocks))
	}
}
