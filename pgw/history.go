package pgw

import (
	"slices"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// maxEvents is how many of its latest messages each shard remembers, in memory only.
const maxEvents = 8192

// history is a ring of events. It has no pointers, and costs a message one small store.
type history struct {
	mu     sync.Mutex // since an action may add one
	events []event
	next   int
}

// event is a message, or the end of a session.
type event struct {
	at         mobile.Time
	key        uint32 // of the session, or zero
	subscriber uint32 // a digest, or zero if only the session is known
	outcome    uint16 // a cause, a result, or the number of an ending
	kind       uint16 // a GTP type, or a Diameter command with requestBit
	variant    uint8  // a CC-Request-Type
	party      party
	outgoing   bool
}

const requestBit = 1 << 15

// party is whom a message is exchanged with.
type party uint8

const (
	nobody party = iota
	servingGateway
	policyServer
	creditServer
	recordServer
)

func (h *history) add(e event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.events) < maxEvents {
		h.events = append(h.events, e)
		return
	}
	h.events[h.next], h.next = e, (h.next+1)%maxEvents
}

// of returns the events of a subscriber, and of the sessions that it has or has had, oldest first.
func (h *history) of(subscriber string, keys []uint32) (found []event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	digest := uint32(digestOf(subscriber))
	for i := range h.events {
		if e := &h.events[i]; e.subscriber == digest && e.key != 0 && !slices.Contains(keys, e.key) {
			keys = append(keys, e.key)
		}
	}
	for i := range h.events {
		if e := h.events[(h.next+i)%len(h.events)]; e.subscriber == digest || slices.Contains(keys, e.key) {
			found = append(found, e)
		}
	}
	return found
}

// concerning says whom the GTP messages that follow are about.
func (m *machine) concerning(key uint32, c *mobile.Connection) {
	m.subject = event{key: key, subscriber: uint32(digestOf(subscriberOf(c))), party: servingGateway}
}

func (m *machine) noteGTP(step *shard.Step, message gtp.Message, outgoing bool) {
	if e := m.subject; e.party != nobody {
		e.at, e.kind, e.outcome, e.outgoing = step.Now, uint16(message.Type), uint16(message.IEs.Cause()), outgoing
		m.history.add(e)
	}
}

// noteDiameter notes a request, or its answer if there is one.
func (m *machine) noteDiameter(now mobile.Time, key uint32, request, answer diameter.Message, outgoing bool) {
	header := request.Header()
	e := event{at: now, key: key, kind: uint16(header.Command) | requestBit, party: policyServer, outgoing: outgoing}
	switch header.Application {
	case diameter.Gy:
		e.party = creditServer
	case diameter.Rf:
		e.party = recordServer
	}
	if header.Command == diameter.CreditControl {
		e.variant = uint8(request.AVPs().Uint32Or(avp.CCRequestType, 0))
	}
	if answer != nil {
		e.kind, e.outcome = e.kind&^requestBit, uint16(answer.AVPs().Result(0))
	}
	m.history.add(e)
}

// notingLink notes the answer to a server's request, which may be given in a later step.
type notingLink struct {
	diameter.Link
	m   *machine
	key uint32
}

func (l notingLink) Reply(answer diameter.Message) {
	l.m.noteDiameter(l.m.journal.Now(), l.key, answer, answer, true)
	l.Link.Reply(answer)
}

func (t turn) noteEnd(why ending) {
	t.m.concerning(t.Key, &t.Connection)
	t.m.history.add(event{at: t.step.Now, key: t.Key, subscriber: t.m.subject.subscriber, outcome: why.number})
}

var (
	partyNames   = [...]string{nobody: "PGW", servingGateway: "S-GW", policyServer: "PCRF", creditServer: "OCS", recordServer: "CDF"}
	commandNames = map[diameter.Command]string{diameter.CreditControl: "CC", diameter.ReAuth: "RA", diameter.AbortSession: "AS", diameter.Accounting: "AC"}
	typeSuffixes = map[diameter.RequestType]string{diameter.Initial: "-I", diameter.Update: "-U", diameter.Termination: "-T"}
)

func (e event) view() api.Message {
	v := api.Message{Time: e.at.UTC(), From: partyNames[e.party], To: partyNames[nobody]}
	if e.outgoing {
		v.From, v.To = v.To, v.From
	}
	switch name, suffix := commandNames[diameter.Command(e.kind&^requestBit)], typeSuffixes[diameter.RequestType(e.variant)]; {
	case e.party == nobody:
		v.Name, v.Outcome, v.Failed = "session ended", endings[e.outcome].name, endings[e.outcome].name != detached.name
	case e.party == servingGateway:
		if v.Name = gtp.Type(e.kind).Name(); e.outcome != 0 {
			v.Outcome, v.Failed = gtp.Cause(e.outcome).Name(), e.outcome >= uint16(gtp.ContextNotFound)
		}
	case e.kind&requestBit != 0:
		v.Name = name + "R" + suffix
	default:
		v.Name, v.Outcome, v.Failed = name+"A"+suffix, diameter.Result(e.outcome).Name(), !diameter.Result(e.outcome).IsSuccess()
	}
	return v
}
