package server

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// receive gives a session a request, and answers one that is in order.
func (h *harness) receive(s *Session, kind diameter.RequestType, number uint32) (arrival Arrival) {
	h.answers = nil
	h.do(func(step *shard.Step) {
		arrival = s.Receive(step, h, h.request("s", kind, number))
		if arrival == InOrder {
			s.Reply(step, h, diameter.Success.Body())
		}
	})
	return arrival
}

func TestEachNumberWithinTheWindowIsNewExactlyOnce(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		h := newHarness(t)
		s := &Session{Client: diameter.Identity{Host: "pgw"}, Peer: h.peer, Answer: diameter.Success.Body()}
		taken, highest := map[uint32]bool{0: true}, uint32(0)

		for _, number := range rapid.SliceOf(rapid.Uint32Range(0, 200)).Draw(rt, "numbers") {
			want := Late
			switch {
			case number > highest:
				want = InOrder
			case number == highest || highest-number > WindowSize:
				want = Handled
			case taken[number]:
				want = Copy
			}
			if got := h.receive(s, diameter.Update, number); got != want {
				rt.Fatalf("number %d after %d: arrival %d, want %d", number, highest, got, want)
			}
			taken[number] = true
			highest = max(highest, number)
		}
	})
}

func TestAnEarlierRequestThatCannotBeTakenGetsAnError(t *testing.T) {
	h := newHarness(t)
	s := sessionWithUpdate(h) // with an empty window, like one that an older release has stored
	h.receive(s, diameter.Update, 0)
	h.expectAnswers("5004")

	h.receive(s, diameter.Termination, math.MaxUint32)
	h.receive(s, diameter.Update, math.MaxUint32-WindowSize-1)
	h.expectAnswers("5004")
	h.receive(s, diameter.Initial, math.MaxUint32-WindowSize)
	h.expectAnswers("5004")

	own := h.peer
	h.peer = "other"
	h.receive(s, diameter.Update, math.MaxUint32-WindowSize)
	h.expectAnswers("5003")
	h.peer = own
	equal(t, "the client's own", h.receive(s, diameter.Update, math.MaxUint32-WindowSize), Late)
	equal(t, "ended", s.Ended, true)
}
