package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// sessionWithUpdate returns a session that has answered request 1 with DIAMETER_LIMITED_SUCCESS.
func sessionWithUpdate(h *harness) *Session {
	var s Session
	h.do(func(step *shard.Step) {
		s = Open(step, h.request("s", diameter.Initial, 0))
		s.AcceptRequest(step, h.request("s", diameter.Update, 1))
		s.Reply(step, h, diameter.LimitedSuccess.Body())
	})
	h.expectAnswers("2002")
	return &s
}

func TestOnlyANewRequestOfTheClientIsAdmitted(t *testing.T) {
	const admitted = ""
	ended := func(s *Session) { s.Ended = true }
	ours := func(s *Session) { s.ServerInitiated = true }

	for name, test := range map[string]struct {
		adjust func(*Session)
		kind   diameter.RequestType
		number uint32
		want   string
	}{
		"next":                     {nil, diameter.Update, 2, admitted},
		"after a gap":              {nil, diameter.Termination, 9, admitted},
		"repeated":                 {nil, diameter.Update, 1, "2002"},
		"earlier":                  {nil, diameter.Update, 0, "5004"},
		"a second initial":         {nil, diameter.Initial, 2, "5004"},
		"repeated after the end":   {ended, diameter.Update, 1, "2002"},
		"new after the end":        {ended, diameter.Update, 2, "5002"},
		"in a session we opened":   {ours, diameter.Update, 1, admitted},
		"initial in one we opened": {ours, diameter.Initial, 0, "5002"},
		"from another client":      {func(s *Session) { s.Client.Host = "other" }, diameter.Update, 1, "5003"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			s := sessionWithUpdate(h)
			if test.adjust != nil {
				test.adjust(s)
			}
			h.do(func(step *shard.Step) {
				isNew := s.Admit(step, h, h.request("s", test.kind, test.number))
				equal(t, "new", isNew, test.want == admitted)
			})
			h.expectAnswers(test.want)
		})
	}
}

func TestAClientMayUseOnlyItsOwnWays(t *testing.T) {
	h := newHarness(t)
	s := Session{Client: diameter.Identity{Host: "pgw"}, Peer: "last", Opener: "first"}
	for peer, want := range map[diameter.Host]bool{"pgw": true, "last": true, "first": true, "other": false} {
		h.peer = peer
		equal(t, string(peer), s.IsFromClient(h, h.request("s", diameter.Update, 1)), want)
	}
}

func TestARepetitionOfARequestInProgressGetsTheOneAnswer(t *testing.T) {
	h := newHarness(t)
	var s Session
	h.do(func(step *shard.Step) {
		s = Open(step, h.request("s", diameter.Initial, 0))
		s.ReplyProvisionally(step, h, diameter.TooBusy.Body())
	})
	h.expectAnswers("3004")

	h.do(func(step *shard.Step) { equal(t, "new", s.Admit(step, h, h.request("s", diameter.Initial, 0)), false) })
	h.expectAnswers("")

	h.do(func(step *shard.Step) {
		s.Reply(step, h, diameter.Success.Body())
		s.Reply(step, h, diameter.Success.Body())
	})
	h.expectAnswers("2001")
}

func TestAnEndedSessionIsKeptForFiveMinutes(t *testing.T) {
	h := newHarness(t)
	s := sessionWithUpdate(h)
	equal(t, "expiry while open", s.ExpiresAt(), 0)

	h.now = h.now.Add(time.Hour)
	termination := diameter.Begin(diameter.Header{Command: diameter.SessionTermination}, 0).Message()
	h.do(func(step *shard.Step) { s.AcceptRequest(step, diameter.Request{Message: termination, Link: h}) })
	equal(t, "expiry", s.ExpiresAt(), h.now.Add(5*time.Minute))
}

func TestAFullRecordDropsOnlyItsOldestEndedSession(t *testing.T) {
	self := func(s *Session) *Session { return s }
	var sessions []*Session
	for number := range uint32(MaxSessions) {
		equal(t, "room below the limit", MakeRoom(&sessions, self), true)
		sessions = append(sessions, &Session{Number: number})
	}
	equal(t, "room when all are open", MakeRoom(&sessions, self), false)

	sessions[1].Ended = true
	sessions[2].Ended = true
	equal(t, "room when some have ended", MakeRoom(&sessions, self), true)
	equal(t, "sessions", fmt.Sprint(len(sessions), sessions[0].Number, sessions[1].Number), "63 0 2")
}

// push sends a push if it is due, and returns how long it is until the next copy.
func (h *harness) push(application diameter.Application, p *Push) (interval time.Duration) {
	sender := Sender{Network: h, Application: application, Timeout: time.Second}
	s := &Session{ID: "s", Client: diameter.Identity{Host: "pgw", Realm: "home"}, Peer: "agent"}
	h.do(func(step *shard.Step) { interval = sender.Send(step, s, p).Sub(step.Now) })
	return interval
}

func TestAPushIsRepeatedMoreAndMoreSlowly(t *testing.T) {
	h := newHarness(t)
	p := &Push{Command: diameter.ReAuth}
	for _, seconds := range []time.Duration{1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4} {
		equal(t, "exhausted early", p.Exhausted(), false)
		equal(t, "interval", h.push(diameter.Gx, p), seconds*time.Second)
		h.push(diameter.Gx, p) // which is not due
		h.now = h.now.Add(seconds * time.Second)
	}
	h.push(diameter.Gx, p)
	equal(t, "exhausted", p.Exhausted(), true)
	equal(t, "copies", len(h.sent), 17)

	first, last := h.sent[0], h.sent[16]
	equal(t, "next hop", h.sentTo, "agent")
	equal(t, "Destination-Host", first.AVPs().Host(avp.DestinationHost), "pgw")
	equal(t, "first flags", first.Header().Flags, 0xc0)
	equal(t, "last flags", last.Header().Flags, 0xd0)
	equal(t, "End-to-End Identifier", last.Header().EndToEnd, first.Header().EndToEnd)
}

func TestOnlyAReAuthRequestOutsideRxHasAType(t *testing.T) {
	h := newHarness(t)
	h.push(diameter.Gy, &Push{Command: diameter.ReAuth})
	h.push(diameter.Rx, &Push{Command: diameter.ReAuth})
	h.push(diameter.Gy, &Push{Command: diameter.AbortSession})
	for i, want := range []bool{true, false, false} {
		equal(t, fmt.Sprint("push ", i), h.sent[i].AVPs().Has(avp.ReAuthRequestType), want)
	}
}

func TestWhatSettlesAPush(t *testing.T) {
	const linkFailed = 0
	for result, settles := range map[diameter.Result]bool{
		diameter.Success:            true,
		diameter.UnknownSession:     true,
		diameter.PendingTransaction: false,
		diameter.UnableToDeliver:    false,
		linkFailed:                  false,
	} {
		h := newHarness(t)
		p, other := &Push{Command: diameter.ReAuth}, &Push{Command: diameter.ReAuth}
		h.push(diameter.Gx, other)
		h.push(diameter.Gx, p)
		var answer diameter.Message
		if result != linkFailed {
			answer = answerTo(h.sent[1], result)
		}

		h.do(func(step *shard.Step) {
			for _, unrelated := range []*Push{nil, {}, other} {
				_, settled := unrelated.HandleAnswer(step, h.sent[1], answer)
				equal(t, "another push settled", settled, false)
			}
			got, settled := p.HandleAnswer(step, h.sent[1], answer)
			equal(t, result.Name(), settled, settles)
			if settles {
				equal(t, "result", got, result)
			}
		})
		if !settles {
			equal(t, "pause", h.push(diameter.Gx, p), 20*time.Millisecond)
		}
	}
}
