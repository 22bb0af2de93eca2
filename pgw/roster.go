package pgw

import (
	"hash/maphash"
	"slices"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/arena"
)

// roster is one shard's sessions. Nearly all of them are asleep at any time:
// they are then only their stored form and an entry, neither of which has a
// pointer. That is a third of the memory, and nothing for the collector to do.
type roster struct {
	entries      []entry // one never moves, so that a sweep misses none
	vacant       []uint32
	byKey        map[uint32]uint32 // to an entry
	bySubscriber map[uint32]uint32 // from a digest to the key of the first of its sessions
	awake        map[uint32]*session
	shelf        arena.Arena
}

// entry is what has to be known of a session without waking it.
type entry struct {
	key, sibling       uint32 // of the session, and of the next one with the subscriber's digest
	subscriber, number uint32 // digests; the second is of its MSISDN
	slot               ebpf.Slot
	// The rest is set while it sleeps.
	record  arena.Place
	due     mobile.Time
	path    uint64 // see pathMark
	counted meter.Snapshot
	bearers uint8
	origin  origin
}

// origin says what a sleeping session's record is.
type origin uint8

const (
	afterTurn origin = iota
	asStored         // it has had no turn since it was loaded
	amended          // likewise, and is no longer what the store has
)

func (e *entry) asleep() bool { return e.record != arena.Place{} }

var digestSeed = maphash.MakeSeed()

func digestOf[Text ~string](text Text) uint64 { return maphash.String(digestSeed, string(text)) }

func newRoster() roster {
	return roster{byKey: map[uint32]uint32{}, bySubscriber: map[uint32]uint32{}, awake: map[uint32]*session{}}
}

// entry returns a session's entry, or nil. It is valid until the next session is enrolled.
func (r *roster) entry(key uint32) *entry {
	if i, found := r.byKey[key]; found {
		return &r.entries[i]
	}
	return nil
}

func (r *roster) enrol(s *session) {
	if len(r.vacant) == 0 {
		r.vacant, r.entries = append(r.vacant, uint32(len(r.entries))), append(r.entries, entry{})
	}
	i, subscriber := r.vacant[len(r.vacant)-1], uint32(digestOf(subscriberOf(&s.Connection)))
	r.entries[i] = entry{key: s.Key, sibling: r.bySubscriber[subscriber], subscriber: subscriber, number: uint32(digestOf(s.Connection.MSISDN)), slot: s.Slot}
	r.vacant, r.byKey[s.Key], r.bySubscriber[subscriber], r.awake[s.Key] = r.vacant[:len(r.vacant)-1], i, s.Key, s
}

// strike removes a session that is awake.
func (r *roster) strike(s *session) {
	i := r.byKey[s.Key]
	subscriber := r.entries[i].subscriber
	switch first, next := r.bySubscriber[subscriber], r.entries[i].sibling; {
	case first == s.Key && next == 0:
		delete(r.bySubscriber, subscriber)
	case first == s.Key:
		r.bySubscriber[subscriber] = next
	default:
		before := r.entry(first)
		for before.sibling != s.Key {
			before = r.entry(before.sibling)
		}
		before.sibling = next
	}
	r.entries[i], r.vacant = entry{}, append(r.vacant, i)
	delete(r.byKey, s.Key)
	delete(r.awake, s.Key)
}

// session returns the session with a key, awake, or nil.
func (m *machine) session(step *shard.Step, key uint32) *session {
	if s := m.roster.awake[key]; s != nil {
		return s
	}
	if e := m.roster.entry(key); e != nil {
		return m.rouse(step, e)
	}
	return nil
}

// sessionsOf returns a subscriber's sessions, awake and oldest first.
func (m *machine) sessionsOf(step *shard.Step, subscriber string) (sessions []*session) {
	for key := m.roster.bySubscriber[uint32(digestOf(subscriber))]; key != 0; key = m.roster.entry(key).sibling {
		if s := m.session(step, key); subscriberOf(&s.Connection) == subscriber {
			sessions = append(sessions, s)
		}
	}
	slices.Reverse(sessions)
	return sessions
}
