package pgw

import (
	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// machine is one shard of the gateway.
type machine struct {
	*core
	index        shard.Index
	roster       roster
	sweep        sweep
	head         session // for loadAsleep
	keyRoom      [6]byte
	needRoom     []charging.Need
	calls        map[gtp.Sequence]*session
	logins       map[string]bool // the requests that a RADIUS server is being asked about
	timers       shard.Timers[*session]
	client       client.Client
	replies      replies
	history      history
	subject      event // what is known of the GTP messages of the event at hand
	serial       uint32
	opening      int // sessions that have not had their response
	knownParcels int
}

func newMachine(g *core, index shard.Index) *machine {
	m := &machine{
		core: g, index: index, serial: g.network.NextID() * 2654435761,
		roster: newRoster(), calls: map[gtp.Sequence]*session{}, logins: map[string]bool{},
		client: client.Client{
			Network: g.network, Role: Role, Timeout: g.Config().Diameter.Timeout, Table: store.GatewayOutbox, Shard: index,
			Undelivered: g.undelivered,
		},
	}
	m.client.Sending = func(step *shard.Step, key uint32, request diameter.Message) {
		m.noteDiameter(step.Now, key, request, nil, true)
	}
	return m
}

func (g *core) undelivered(id diameter.SessionID, body diameter.AVPs, result diameter.Result) {
	g.metrics.refusedOctets.Add(float64(charging.LogUndelivered(g.log, id, body, result)))
}

// nextSerial returns a number that names this shard. It serves for keys, charging identifiers and sequence numbers.
func (m *machine) nextSerial() uint32 {
	for {
		m.serial++
		if key := m.serial*shard.Count | uint32(m.index); key != 0 && m.roster.entry(key) == nil && m.identity.ControlKey.Hide(key) != 0 {
			return key
		}
	}
}

// subscriberOf returns what tells one handset from another. Only an emergency session can lack an IMSI.
func subscriberOf(c *mobile.Connection) string {
	if c.IMSI == "" && c.MEI != "" {
		return "mei " + string(c.MEI)
	}
	return string(c.IMSI)
}

func (m *machine) add(s *session) {
	m.roster.enrol(s)
	s.rules, s.tally = unenforced, m.tallyOf(s.Connection.Home)
	s.tally.sessions.Add(1)
	m.sessions.Add(1)
}

// NextWake implements shard.Machine. It runs after every event, which makes it the place to publish counts.
func (m *machine) NextWake() mobile.Time {
	m.subject = event{}
	if parcels := m.client.OutboxSize(); parcels != m.knownParcels {
		m.parcels.Add(int64(parcels - m.knownParcels))
		m.knownParcels = parcels
	}
	return mobile.Earliest(m.timers.Next(), m.client.NextWake(), m.replies.nextExpiry(), m.sweep.next)
}

// Wake implements shard.Machine.
func (m *machine) Wake(step *shard.Step) {
	m.client.WakeOutbox(step)
	m.replies.expire(step.Now)
	for s := range m.timers.Due(step.Now) {
		if t := (turn{m, s, step}); s.due.Due(step.Now) || s.moved() {
			t.advance()
		} else {
			t.rest()
		}
	}
	if m.sweep.next.Due(step.Now) {
		m.sweepOn(step)
	}
}

func (m *machine) answered(step *shard.Step, id diameter.SessionID, request, answer diameter.Message) {
	if answer != nil {
		m.noteDiameter(step.Now, id.Owner().Key, request, answer, false)
	}
	s := m.roster.awake[id.Owner().Key] // one that sleeps has no request out
	if m.client.OutboxAnswered(step, id, request, answer) || s == nil {
		return
	}
	t := turn{m, s, step}
	if id == s.Policy.Gx.ID {
		s.Policy.Answered(t.policyEnv(), request, answer)
	} else if !s.Charging.Answered(t.chargingEnv(), id, request, answer) {
		return
	}
	t.advance()
}

func (m *machine) serve(step *shard.Step, id diameter.SessionID, request diameter.Request) {
	s := m.session(step, id.Owner().Key)
	if s == nil {
		client.Reply(step, m.network, request.Caller(), diameter.UnknownSession.Body())
		return
	}
	t := turn{m, s, step}
	m.noteDiameter(step.Now, s.Key, request.Message, nil, false)
	request.Link = notingLink{request.Link, m, s.Key}
	if id == s.Policy.Gx.ID {
		s.Policy.Serve(t.policyEnv(), request)
	} else {
		client.Reply(step, m.network, request.Caller(), s.Charging.Serve(t.chargingEnv(), request).Body())
	}
	t.advance()
}
