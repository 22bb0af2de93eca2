package arena

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestRunsStayAsTheyWerePut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s Arena
		held := map[Place][]byte{}
		for i, size := range rapid.SliceOfN(rapid.IntRange(1, Largest), 1, 100).Draw(t, "sizes") {
			run := bytes.Repeat([]byte{byte(i)}, size)
			if place := s.Put(run); size%3 == 0 {
				s.Remove(place)
			} else {
				held[place] = run
			}
		}
		for place, run := range held {
			if !bytes.Equal(s.Get(place), run) {
				t.Fatalf("a run of %d octets has changed", len(run))
			}
		}
	})
}

func TestRoomIsUsedAgain(t *testing.T) {
	var s Arena
	for range 1000 {
		s.Remove(s.Put(make([]byte, 500)))
	}
	if len(s.blocks) != 1 {
		t.Errorf("%d blocks", len(s.blocks))
	}
}
