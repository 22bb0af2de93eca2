package server

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Transaction is one subscriber's record during one step.
type Transaction[Record any] struct {
	Step   *shard.Step
	Key    string
	Record *Record
	Client *client.Client // the shard's, for a role that is a client too
}

// Role is the logic of a server, which a Book calls after every event.
type Role[Record any] struct {
	Table store.Table
	// Client is the pattern of each shard's client.
	Client client.Client
	// Advance does what the record's state calls for. It returns when to be
	// called again, or zero, and whether the record is still worth keeping.
	Advance func(Transaction[Record]) (next mobile.Time, keep bool)
	// Names returns the Session-Ids and other names by which the record is found, and how many of its sessions are open.
	Names func(*Record) (names []string, open int)
}

// Table holds a server's records, one for each subscriber.
type Table[Record any] struct {
	role    Role[Record]
	journal *shard.Journal
	shards  *shard.Group[*page[Record]]
	directory
	open atomic.Int64
}

// page is one shard of a book.
type page[Record any] struct {
	*Table[Record]
	index   shard.Index
	entries map[string]*entry[Record]
	timers  shard.Timers[*entry[Record]]
	client  client.Client
}

type entry[Record any] struct {
	shard.Timer
	shard.Saved
	key    string
	record *Record
	names  []digest
	open   int
}

// OpenTable loads a role's records. Each is advanced as soon as the book runs.
func OpenTable[Record any](journal *shard.Journal, role Role[Record]) (*Table[Record], error) {
	b := &Table[Record]{role: role, journal: journal}
	b.shards = shard.NewGroup(journal, func(index shard.Index) *page[Record] {
		p := &page[Record]{Table: b, index: index, entries: map[string]*entry[Record]{}, client: role.Client}
		p.client.Shard = index
		return p
	})
	return b, b.shards.Restore()
}

// Run runs the book's timers until the context ends.
func (b *Table[Record]) Run(ctx context.Context) { b.shards.Run(ctx) }

// WakeDue runs the timers that are due, for a simulation.
func (b *Table[Record]) WakeDue() { b.shards.WakeDue() }

// Sessions counts the open sessions.
func (b *Table[Record]) Sessions() int { return int(b.open.Load()) }

// Full reports whether a new session must be refused.
func (b *Table[Record]) Full(limit uint32) bool {
	return b.open.Load() >= int64(limit) || b.journal.Congested()
}

// With gives an event to a subscriber's record, which is made if there is none.
func (b *Table[Record]) With(key string, event func(Transaction[Record])) {
	b.shards.Do(shard.Of(key), func(p *page[Record], step *shard.Step) {
		e := p.entries[key]
		if e == nil {
			e = &entry[Record]{key: key, record: new(Record)}
		}
		event(p.visit(step, e))
		p.advance(step, e)
	})
}

// Answered gives an answer to the parcel or the record that it belongs to.
func (b *Table[Record]) Answered(request, answer diameter.Message, event func(Transaction[Record], diameter.SessionID)) {
	id := request.SessionID()
	key, found := b.Find(string(id))
	index := shard.Index(id.Owner().Key)
	if found {
		index = shard.Of(key)
	}
	b.shards.Do(index, func(p *page[Record], step *shard.Step) {
		if e := p.entries[key]; !p.client.OutboxAnswered(step, id, request, answer) && e != nil {
			event(p.visit(step, e), id)
			p.advance(step, e)
		}
	})
}

// Review has every record advanced soon, as after a change of configuration.
func (b *Table[Record]) Review() {
	b.shards.Each(func(p *page[Record], step *shard.Step) {
		for _, key := range slices.Sorted(maps.Keys(p.entries)) {
			p.timers.Set(p.entries[key], step.Now)
		}
	})
}

// KeysAfter returns the keys that follow one, shard by shard and in order within each.
func (b *Table[Record]) KeysAfter(after string, count int) (keys []string) {
	first := shard.Of(after)
	if after == "" {
		first = 0
	}
	for index := first; index < shard.Count && len(keys) < count; index, after = index+1, "" {
		var later []string
		b.shards.Do(index, func(p *page[Record], _ *shard.Step) {
			for key := range p.entries {
				if key > after {
					later = append(later, key)
				}
			}
		})
		slices.Sort(later)
		keys = append(keys, later[:min(len(later), count-len(keys))]...)
	}
	return keys
}

// Names returns the Session-Ids and other names of a record.
func (b *Table[Record]) Names(key string) (names []string) {
	b.With(key, func(v Transaction[Record]) { names, _ = b.role.Names(v.Record) })
	return names
}

// OutboxSize counts the sessions of the role's own that are still being closed.
func (b *Table[Record]) OutboxSize() (count int) {
	b.shards.Each(func(p *page[Record], _ *shard.Step) { count += p.client.OutboxSize() })
	return count
}

func (p *page[Record]) visit(step *shard.Step, e *entry[Record]) Transaction[Record] {
	return Transaction[Record]{step, e.key, e.record, &p.client}
}

func (p *page[Record]) advance(step *shard.Step, e *entry[Record]) {
	next, keep := p.role.Advance(p.visit(step, e))
	if p.list(e); keep {
		p.entries[e.key] = e
		e.Save(step, p.role.Table.Key(p.index, e.key), shard.Encode(step, e.record))
	} else if next = 0; p.entries[e.key] != nil {
		delete(p.entries, e.key)
		step.Delete(p.role.Table.Key(p.index, e.key))
	}
	if next != 0 {
		next = max(next, step.Now+1)
	}
	p.timers.Set(e, next)
}

// list brings the directory up to date with a record.
func (p *page[Record]) list(e *entry[Record]) {
	texts, open := p.role.Names(e.record)
	names := make([]digest, 0, 8)
	for _, text := range texts {
		names = append(names, digestOf(text))
	}
	for _, name := range e.names {
		if !slices.Contains(names, name) {
			p.unlist(name, e.key)
		}
	}
	for _, name := range names {
		if !slices.Contains(e.names, name) {
			p.enlist(name, e.key)
		}
	}
	p.open.Add(int64(open - e.open))
	e.names, e.open = append(e.names[:0], names...), open
}

// Restore implements shard.Machine.
func (p *page[Record]) Restore(step *shard.Step, s store.Store) error {
	if p.client.Table != 0 {
		if err := p.client.Restore(s); err != nil {
			return err
		}
	}
	return store.Load(s, p.role.Table, p.index, func(key string, record *Record) {
		e := &entry[Record]{key: key, record: record}
		p.entries[key] = e
		p.list(e)
		p.timers.Set(e, step.Now)
	})
}

// NextWake implements shard.Machine.
func (p *page[Record]) NextWake() mobile.Time {
	return mobile.Earliest(p.timers.Next(), p.client.NextWake())
}

// Wake implements shard.Machine.
func (p *page[Record]) Wake(step *shard.Step) {
	p.client.WakeOutbox(step)
	for e := range p.timers.Due(step.Now) {
		p.advance(step, e)
	}
}

// SubscriberKey returns the key of the record that a request belongs in: that
// of its session, or for a first request its subscriber's. Otherwise it returns the fault.
func (b *Table[Record]) SubscriberKey(request diameter.Request, limit uint32) (string, *diameter.Fault) {
	if key, found := b.Find(string(request.SessionID())); found {
		return key, nil
	}
	switch kind := TypeOf(request); {
	case kind == diameter.Update || kind == diameter.Termination:
		return "", &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	case kind != diameter.Initial:
		return "", WrongType
	case b.Full(limit):
		return "", &diameter.Fault{Result: diameter.TooBusy, Reason: "no room for a new session"}
	}
	imsi, number := tgpp.ReadSubscriber(request.AVPs())
	if imsi == "" && number != "" {
		return "+" + string(number), nil
	}
	return string(imsi), nil
}

// MakeRoom drops a record's oldest ended session if it has as many as it may, and reports whether there is room for another.
func MakeRoom[S any](sessions *[]S, session func(S) *Session) bool {
	if i := slices.IndexFunc(*sessions, func(s S) bool { return session(s).Ended }); len(*sessions) >= MaxSessions && i >= 0 {
		*sessions = slices.Delete(*sessions, i, i+1)
	}
	return len(*sessions) < MaxSessions
}
