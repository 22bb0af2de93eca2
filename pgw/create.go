package pgw

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/shard"
	"github.com/tollgate-pgw/tollgate/policy"
)

// The limits at which new sessions are refused.
const (
	maxOpening    = 512     // in one shard, waiting for the PCRF or the OCS
	maxParcels    = 1 << 21 // undelivered reports and terminations
	maxPerHandset = 15
)

// opening is a Create Session Request that has not been answered.
type opening struct {
	From     netip.AddrPort `cbor:"1,keyasint,omitzero"`
	Sequence gtp.Sequence   `cbor:"2,keyasint,omitzero"`
	ID       string         `cbor:"3,keyasint,omitzero"`
	Options  gtp.Options    `cbor:"4,keyasint,omitzero"`
	PDNType  uint8          `cbor:"5,keyasint,omitzero"`
}

func (g *core) receiveCreate(r request) {
	create, fault := gtp.ParseCreateSession(r.IEs)
	if r.fault = cmp.Or(r.fault, fault); r.fault == nil {
		r.fault = g.screen(&create)
	}
	if r.fault == nil && !g.heard(create.Control.Address, r.IEs, true) {
		r.fault = &gtp.Rejection{Cause: gtp.NoResources}
	}
	g.machines.Do(shard.Of(subscriberOf(&create.Connection)), func(m *machine, step *shard.Step) { m.create(step, r, &create) })
}

// screen refuses what the configuration alone decides.
func (g *core) screen(create *gtp.CreateSession) *gtp.Rejection {
	c := &create.Connection
	switch cause := g.admit(c); {
	case !g.mayServe(create.Control) || !g.mayServe(create.User):
		return &gtp.Rejection{Cause: gtp.InvalidPeer}
	case cause != gtp.UnknownAPN && c.IMSI == "" && (!c.Emergency || c.MEI == ""):
		return &gtp.Rejection{Cause: gtp.ConditionalIEMissing, Offender: gtp.IMSI}
	case !cause.IsAcceptance():
		return &gtp.Rejection{Cause: cause}
	case create.PDNType != gtp.PDNIPv4 && create.PDNType != gtp.PDNIPv4v6:
		return &gtp.Rejection{Cause: gtp.PDNTypeNotSupported}
	}
	return nil
}

// admit says whether a subscriber may ask for an APN, and completes what the configuration says of the two.
func (g *core) admit(c *mobile.Connection) gtp.Cause {
	apn := g.config.Gateway.APN(c.APN)
	if apn == nil {
		return gtp.UnknownAPN
	}
	c.Emergency = apn.Emergency
	// With an emergency priority, the PCRF may yet call a stranger's session an emergency.
	if !charging.Locate(g.config, c) && !c.Emergency && g.config.Gateway.EmergencyPriority == 0 {
		return gtp.NoSubscription
	}
	return gtp.Accepted
}

// overloaded reports whether a new session must be shed. An emergency is shed only at twice the limits.
func (m *machine) overloaded(c *mobile.Connection) bool {
	room := int64(1)
	if c.Emergency {
		room = 2
	}
	return m.draining.Load() || m.journal.Congested() || m.spool.Full() || int64(m.opening) >= maxOpening*room ||
		m.parcels.Load() >= maxParcels*room || len(m.bySubscriber[subscriberOf(c)]) >= 2*maxPerHandset
}

func (m *machine) create(step *shard.Step, r request, create *gtp.CreateSession) {
	if m.repeats(step, r) {
		return
	}
	others := slices.Clone(m.bySubscriber[subscriberOf(&create.Connection)])
	for _, s := range others {
		if s.Opening != nil && s.Opening.ID == r.id {
			s.Opening.From = r.from
			return
		}
	}
	if r.fault == nil && m.overloaded(&create.Connection) {
		r.fault = &gtp.Rejection{Cause: gtp.NoResources}
	}
	if r.fault != nil {
		m.refuse(step, r, create.Control.TEID, r.fault)
		return
	}
	s := &session{Connection: create.Connection, Control: create.Control, Bearers: []*bearer{{EBI: create.Connection.Bearer, Peer: create.User}}}
	s.Opening = &opening{From: r.from, Sequence: r.Sequence, ID: r.id, Options: create.Options, PDNType: create.PDNType}
	for _, old := range others {
		turn{m, old, step}.makeWayFor(s)
	}
	if cause := m.open(step, s); !cause.IsAcceptance() {
		m.respond(step, r.from, r.id, (&gtp.Rejection{Cause: cause}).Response(r.Header, create.Control.TEID))
		return
	}
	t := turn{m, s, step}
	s.Policy.Begin(t.policyEnv())
	t.advance()
}

// makeWayFor gives up what a new session's default bearer collides with (TS 29.274, 7.2.1).
func (t turn) makeWayFor(successor *session) {
	switch b := t.bearer(successor.Connection.Bearer); {
	case b == nil:
	case b.Number != 0:
		t.dropBearer(b)
		t.advance()
	default:
		if t.Connection.APN == successor.Connection.APN && t.pool != nil && t.pool.available() == 0 {
			// With no other address to be had, the handset keeps its own.
			successor.pool, successor.Slot, successor.Connection.Address, t.pool = t.pool, t.Slot, t.Connection.Address, nil
			successor.heldBack = true
		}
		t.end(replaced)
	}
}

// open gives a new session its address and its slot.
func (m *machine) open(step *shard.Step, s *session) gtp.Cause {
	c := &s.Connection
	if s.pool == nil && m.core.sessions.Load() >= int64(m.config.Gateway.MaxSessions) {
		return gtp.NoResources
	}
	for _, p := range m.pools[c.APN] {
		if s.pool != nil {
			break
		}
		if address, slot, found := p.take(); found {
			s.pool, s.Slot, c.Address = p, slot, address
		}
	}
	if s.pool == nil {
		return gtp.AllAddressesOccupied
	}
	s.Key = m.nextSerial()
	c.Gateway, c.ChargingID, c.Started = m.config.Gateway.Access.Address, s.Key, step.Now
	s.path = m.paths.join(s.Control.Address)
	s.PathEpoch = s.path.current()
	m.add(s)
	m.opening++
	t := turn{m, s, step}
	s.kernel, _ = m.plane.Session(s.Slot)
	if s.heldBack {
		s.kernel = m.plane.Detached()
	} else {
		t.claimSlot()
	}
	return gtp.Accepted
}

func (t turn) claimSlot() {
	t.kernel.Claim(t.Key, t.Connection.Address)
	t.Bearers[0].TEID = t.kernel.NewTEID()
	t.programTunnels()
}

// applyFirstPolicy takes what the first rules put on the default bearer, and asks for its credit.
func (t turn) applyFirstPolicy() {
	if t.heldBack {
		// The slot was its predecessor's, whose last counts have to be durable first.
		kernel, _ := t.m.plane.Session(t.Slot)
		if !kernel.IsFree() {
			t.wakeAt(t.step.Now + 1)
			return
		}
		t.kernel, t.heldBack = kernel, false
		t.claimSlot()
	}
	c := &t.Connection

	t.Charging.Begin(t.chargingEnv(), t.Policy.OCS)
	t.Policy.Next(t.policyEnv(), t.fits)
	if !c.Emergency && t.Policy.Authorises(t.m.config.Gateway.EmergencyPriority) {
		c.Emergency = true
		t.Charging.Begin(t.chargingEnv(), nil)
	}
	if c.Home == "" && !c.Emergency {
		t.end(notSubscribed)
		return
	}
	t.Policy.CommitPart(t.policyEnv(), func(r *policy.Rule) bool { return t.Binding != nil || classOf(r, c.QoS.Class) == c.QoS.Class })
	t.Charging.Provide(t.chargingEnv(), t.needs(t.Policy.InForce(), c.QoS.Class))
	t.Phase = askingCredit
}

// activate accepts the session.
func (t turn) activate() {
	c, b := &t.Connection, t.Bearers[0]
	if !t.enforce() {
		t.end(noRoom)
		return
	}
	b.QoS, b.AMBR, b.ChargingID = c.QoS, c.AMBR, c.ChargingID
	t.Phase = active
	t.m.opening--
	t.m.log.Debug("session opened", "imsi", c.IMSI, "apn", c.APN, "address", c.Address)
	if t.Opening != nil {
		t.accept(t.Opening)
		t.Opening = nil
	}
}

func (t turn) accept(o *opening) {
	c, b := &t.Connection, t.Bearers[0]
	cause, apn := gtp.Accepted, t.m.config.Gateway.APN(c.APN)
	if o.PDNType != gtp.PDNIPv4 {
		cause = gtp.NewPDNType
	}
	response := gtp.Begin(gtp.Header{Type: gtp.CreateSessionResponse, TEID: t.Control.TEID, Sequence: o.Sequence}).Cause(cause).
		Tunnel(gtp.FTEID.Instance(1), gtp.PGWControl, mobile.Tunnel{Address: c.Gateway, TEID: t.m.identity.ControlKey.Hide(t.Key)}).
		Address(c.Address).Octets(gtp.APNRestriction, 0)
	if c.AMBR != (mobile.Rates{}) {
		response.AMBR(c.AMBR)
	}
	response.Octets(gtp.PCO, o.Options.Answer(apn.DNS, cmp.Or(int(apn.MTU), t.m.plane.MTU()))...).Group(gtp.BearerContext, func() {
		response.Octets(gtp.EBI, byte(b.EBI)).Cause(gtp.Accepted).Tunnel(gtp.FTEID.Instance(2), gtp.PGWUser, mobile.Tunnel{Address: c.Gateway, TEID: b.TEID}).
			QoS(b.QoS).Uint32(gtp.ChargingID, b.ChargingID)
	})
	t.m.respond(t.step, o.From, o.ID, response.Octets(gtp.Recovery, t.m.identity.Restarts).Bytes())
}
