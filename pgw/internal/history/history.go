// Package history remembers a shard's latest GTP-C and Diameter messages and session releases, for the console's
// ladder diagram and for `tollgate explain`. It keeps them in memory only.
//
// Invariants:
//   - Its memory is bounded and holds no pointer for each event. Once the ring of events has grown to its full size,
//     recording allocates nothing.
//   - A view has a Diameter message's own octets or none, never those that have overwritten them.
//
// history.go records, view.go reads, and ring.go keeps the octets.
package history

import (
	"hash/maphash"
	"slices"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// maxEvents is how many events a Log remembers.
const maxEvents = 8192

// Log is the history of one shard. The zero value is empty.
type Log struct {
	// mu guards all the fields. The shard's lock would not do, since an answer is recorded as it leaves.
	mu       sync.Mutex
	events   []event // a ring, once it has maxEvents
	oldest   int
	messages ring
	reasons  []*Reason // those that events refer to
}

// Direction says whether the gateway received a message or sent it.
type Direction bool

// The directions.
const (
	Received Direction = false
	Sent     Direction = true
)

// Subject says whom an event is about. The zero value is nobody that the gateway knows.
type Subject struct {
	key        uint32 // of the session; zero for a request that was refused before it had one
	subscriber uint32 // a digest; zero if only the session is known
}

var seed = maphash.MakeSeed()

// About returns the subject for a subscriber and the key of its session, which is zero if it has none.
func About(subscriber string, key uint32) Subject {
	return Subject{key: key, subscriber: uint32(maphash.String(seed, subscriber))}
}

// Reason is why a session was released.
type Reason struct {
	Name        string // a short label
	Explanation string // a clause for an operator, such as "the OCS refused it"
	Normal      bool   // it is not shown as a failure
}

// peer is the node that a message is exchanged with.
type peer uint8

const (
	noPeer peer = iota // the event is a release
	sgw
	pcrf
	ocs
	cdf
)

// event is a message, or the release of a session.
type event struct {
	at mobile.Time
	Subject
	position    uint32 // of a Diameter message's octets in the ring
	size        uint16 // of those; zero if they were not kept
	outcome     uint16 // a GTP cause, a Diameter result, or an index in Log.reasons
	code        uint16 // a GTP message type or a Diameter command
	requestType uint8  // a CC-Request-Type
	isRequest   bool   // of Diameter
	peer        peer
	direction   Direction
}

// AddGTP records a GTP-C message, unless it is about nobody.
func (l *Log) AddGTP(now mobile.Time, subject Subject, direction Direction, message gtp.Message) {
	if subject == (Subject{}) {
		return
	}
	l.add(event{
		at:        now,
		Subject:   subject,
		outcome:   uint16(message.IEs.Cause()),
		code:      uint16(message.Type),
		peer:      sgw,
		direction: direction,
	}, nil)
}

// AddRequest records a Diameter request about the session with a key.
func (l *Log) AddRequest(now mobile.Time, key uint32, direction Direction, request diameter.Message) {
	e := diameterEvent(now, key, direction, request)
	e.isRequest = true
	l.add(e, request)
}

// AddAnswer records a Diameter answer. It is named after the request, since an error need not repeat its type.
func (l *Log) AddAnswer(now mobile.Time, key uint32, direction Direction, request, answer diameter.Message) {
	e := diameterEvent(now, key, direction, request)
	e.outcome = uint16(answer.AVPs().Result(0))
	l.add(e, answer)
}

func diameterEvent(now mobile.Time, key uint32, direction Direction, request diameter.Message) event {
	header := request.Header()
	e := event{at: now, Subject: Subject{key: key}, code: uint16(header.Command), direction: direction}

	switch header.Application {
	case diameter.Gy:
		e.peer = ocs
	case diameter.Rf:
		e.peer = cdf
	default:
		e.peer = pcrf
	}
	if header.Command == diameter.CreditControl {
		e.requestType = uint8(request.AVPs().Uint32Or(avp.CCRequestType, 0))
	}
	return e
}

// AddRelease records the release of a session. The reason must be one of a fixed few, since the Log keeps each.
func (l *Log) AddRelease(now mobile.Time, subject Subject, reason *Reason) {
	l.add(event{at: now, Subject: subject, outcome: l.indexOf(reason)}, nil)
}

func (l *Log) indexOf(reason *Reason) uint16 {
	l.mu.Lock()
	defer l.mu.Unlock()

	i := slices.Index(l.reasons, reason)
	if i < 0 {
		i = len(l.reasons)
		l.reasons = append(l.reasons, reason)
	}
	return uint16(i)
}

func (l *Log) add(e event, message diameter.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if len(message) > 0 && len(message) <= maxMessage {
		e.position = l.messages.write(message)
		e.size = uint16(len(message))
	}

	if len(l.events) < maxEvents {
		l.events = append(l.events, e)
		return
	}
	l.events[l.oldest] = e
	l.oldest = (l.oldest + 1) % maxEvents
}
