package server

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// WindowSize is how far below the highest number of its session a request may be, and still be taken.
const WindowSize = 64

// Window says what has become of the WindowSize numbers below a session's highest: bit 0 is the nearest.
// Nothing is known of a number that is in neither set, as in the zero value.
type Window struct {
	Taken   uint64 `cbor:"1,keyasint,omitzero"`
	Missing uint64 `cbor:"2,keyasint,omitzero"` // it has been overtaken, or its client has given it up
}

// slide moves the window up to a new highest number, which is that far above the old one.
func (w *Window) slide(distance uint32) {
	skipped := uint64(1)<<(distance-1) - 1 // all ones, if they do not fit
	w.Taken = w.Taken<<distance | 1<<(distance-1)
	w.Missing = w.Missing<<distance | skipped
}

// Arrival is a request's place among those of its session.
type Arrival uint8

// The arrivals.
const (
	Handled Arrival = iota // it has been answered, or will be, and the role does nothing
	InOrder                // it has the highest number so far, and awaits its Reply
	Late                   // a later one has overtaken it; the role acts on it, and answers it with client.Reply
	Copy                   // of an earlier one that has been acted on; the role only answers it
)

// Receive is Admit and AcceptRequest for a role that takes requests in any order, as a credit-control server must
// (RFC 8506, 5.1.2). Each number is InOrder or Late once, and must then be acted on in the same step.
func (s *Session) Receive(step *shard.Step, network client.Network, request diameter.Request) Arrival {
	number := NumberOf(request)
	if number < s.Number && s.IsFromClient(network, request) {
		return s.receiveEarlier(step, network, request)
	}
	if !s.Admit(step, network, request) {
		return Handled
	}
	s.Window.slide(number - s.Number)
	s.AcceptRequest(step, request)
	return InOrder
}

func (s *Session) receiveEarlier(step *shard.Step, network client.Network, request diameter.Request) Arrival {
	bit := uint64(1) << (s.Number - NumberOf(request) - 1) // zero beyond the window
	kind := TypeOf(request)

	var fault *diameter.Fault
	switch {
	case s.Window.Taken&bit != 0:
		return Copy
	case s.Window.Missing&bit == 0:
		fault = beyondWindow
	case !needsSession(kind):
		fault = WrongType
	default:
		s.Window.Missing &^= bit
		s.Window.Taken |= bit
		s.Ended = s.Ended || kind == diameter.Termination
		s.LastRequestAt = step.Now
		return Late
	}
	client.Reply(step, network, request.Caller(), fault.AVPs())
	return Handled
}

var beyondWindow = &diameter.Fault{
	Result: diameter.InvalidAVPValue,
	AVP:    avp.CCRequestNumber.Key,
	Reason: "too far behind the last request to tell whether it has been taken before",
}

// HasGaps reports whether a request may still come Late.
func (s *Session) HasGaps() bool { return s.Window.Missing != 0 }

// Caller returns who waits for the answer to the last request, for a role that will answer it after a later one.
func (s *Session) Caller() diameter.Caller { return s.caller }
