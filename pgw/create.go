package pgw

import (
	"cmp"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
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
	Cause    gtp.Cause      `cbor:"6,keyasint,omitzero"` // with which to accept it

	reportsChanges bool
}

func (s *session) asker(o *opening) node {
	return node{o.From, s.Connection.Access.Interface == mobile.Gn}
}

func (g *core) receiveCreate(r request) {
	create, fault := gtp.ParseCreateSession(r.IEs)
	if r.node.legacy {
		create.Connection.Access.Interface = mobile.Gn
	}
	if r.fault = cmp.Or(r.fault, fault); r.fault == nil {
		r.fault = g.screen(&create)
	}
	if r.fault == nil && !g.heard(create.Control.Address, r, true) {
		r.fault = &gtp.Rejection{Cause: gtp.NoResources}
	}
	if apn := g.Config().Gateway.APN(create.Connection.APN); r.fault == nil && apn.RADIUS != nil && len(apn.RADIUS.Authentication) > 0 {
		g.authenticate(r, &create, apn.RADIUS)
		return
	}
	g.machines.Do(shard.Of(subscriberOf(&create.Connection)), func(m *machine, step *shard.Step) { m.create(step, r, &create, aaa.Grant{}) })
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
	}
	if _, cause := grant(g.Config().Gateway.APN(c.APN), create.Families, create.DualBearer); !cause.IsAcceptance() {
		return &gtp.Rejection{Cause: cause}
	}
	return nil
}

// admit says whether a subscriber may ask for an APN, and completes what the configuration says of the two.
func (g *core) admit(c *mobile.Connection) gtp.Cause {
	apn := g.Config().Gateway.APN(c.APN)
	if apn == nil || apn.Retired {
		return gtp.UnknownAPN
	}
	c.Emergency = apn.Emergency
	// With an emergency priority, the PCRF may yet call a stranger's session an emergency.
	if !charging.Locate(g.Config(), c) && !c.Emergency && g.Config().Gateway.EmergencyPriority == 0 {
		return gtp.NoSubscription
	}
	return gtp.Accepted
}

// overloaded reports whether a new session must be shed. An emergency is shed only at twice the limits.
func (m *machine) overloaded(c *mobile.Connection, others []*session) bool {
	room := int64(1)
	if c.Emergency {
		room = 2
	}
	return m.draining.Load() || m.journal.Congested() || m.spool.Full() || m.accounts.Full() || int64(m.opening) >= maxOpening*room ||
		m.parcels.Load() >= maxParcels*room || len(others) >= 2*maxPerHandset
}

// openingOf returns the opening that a request is a repetition of, or nil.
func openingOf(r request, others []*session) *opening {
	for _, s := range others {
		if s.Opening != nil && s.Opening.ID == r.id {
			return s.Opening
		}
	}
	return nil
}

func (m *machine) create(step *shard.Step, r request, create *gtp.CreateSession, granted aaa.Grant) {
	if m.repeats(step, r) {
		return
	}
	others := m.sessionsOf(step, subscriberOf(&create.Connection))
	if o := openingOf(r, others); o != nil {
		o.From = r.node.AddrPort
		return
	}
	o := &opening{From: r.node.AddrPort, Sequence: r.Sequence, ID: r.id, Options: create.Options, reportsChanges: create.ReportsChanges}
	if s := handedOver(create, others); s != nil && r.fault == nil {
		turn{m, s, step}.takeFromSGW(r)
		turn{m, s, step}.handOver(o, create)
		return
	}
	if r.fault == nil && m.overloaded(&create.Connection, others) {
		r.fault = &gtp.Rejection{Cause: gtp.NoResources}
	}
	refused := func() {
		m.concerning(0, &create.Connection)
		m.noteGTP(step, r.Message, false)
	}
	if r.fault != nil {
		refused()
		m.refuse(step, r, create.Control.TEID, r.fault)
		return
	}
	s := &session{Connection: create.Connection, Control: create.Control, Bearers: []*bearer{{EBI: create.Connection.Bearer, Peer: create.User}}}
	apn, w := m.Config().Gateway.APN(s.Connection.APN), m.wishOf(create, granted)
	w.families, o.Cause = grant(apn, create.Families, create.DualBearer)
	if s.Opening = o; apn.RADIUS.Accounts() {
		s.Account = &account{Login: granted}
	}
	for _, old := range others {
		turn{m, old, step}.makeWayFor(s, w)
	}
	if cause := m.open(step, s, w); !cause.IsAcceptance() {
		refused()
		m.respond(step, r.node, r.id, (&gtp.Rejection{Cause: cause}).Response(r.Header, create.Control.TEID))
		return
	}
	t := turn{m, s, step}
	t.takeFromSGW(r)
	s.Policy.Begin(t.policyEnv())
	t.advance()
}

// makeWayFor gives up what a new session's default bearer collides with (TS 29.274, 7.2.1).
// A static address can be in one session only, and Wi-Fi numbers its bearers apart.
func (t turn) makeWayFor(successor *session, w wish) {
	c, next := &t.Connection, &successor.Connection
	b, sameKind := t.bearer(next.Bearer), c.Access.Interface.IsWiFi() == next.Access.Interface.IsWiFi()
	switch {
	case b != nil && sameKind && b.Number == 0,
		w.families&flow.IPv4 != 0 && c.Address.IsValid() && c.Address == w.static.Address, w.families&flow.IPv6 != 0 && c.Prefix.IsValid() && c.Prefix == w.static.Prefix:
		t.bequeath(successor, w)
		t.end(replaced)
	case b != nil && sameKind:
		t.dropBearer(b)
		t.advance()
	}
}

// open gives a new session its address and its slot.
func (m *machine) open(step *shard.Step, s *session, w wish) gtp.Cause {
	c, cause := &s.Connection, gtp.NoResources
	if s.heldBack || m.sessions.Load() < int64(m.Config().Gateway.MaxSessions) {
		cause = m.allocate(step.Now, s, w)
	}
	if !cause.IsAcceptance() {
		s.releaseLeases(step, 0)
		return cause
	}
	s.Key = m.nextSerial()
	c.Gateway, c.ChargingID, c.Started = m.Config().Gateway.Access.Own(s.Control.Address), s.Key, step.Now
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
	t.describeToKernel()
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
	if !c.Emergency && t.Policy.Authorises(t.m.Config().Gateway.EmergencyPriority) {
		c.Emergency = true
		t.Charging.Begin(t.chargingEnv(), nil)
	}
	if c.Home == "" && !c.Emergency {
		t.end(notSubscribed)
		return
	}
	t.Policy.CommitPart(t.policyEnv(), func(r *policy.Rule) bool { return t.hasOneTunnel() || classOf(r, c.QoS.Class) == c.QoS.Class })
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
	t.debug("session opened", "")
	if t.Opening != nil {
		t.accept(t.Opening)
		t.Opening = nil
	}
}

func (t turn) ownControl() mobile.Tunnel {
	return mobile.Tunnel{Address: t.m.Config().Gateway.Access.Own(t.Control.Address), TEID: t.m.identity.ControlKey.Hide(t.Key)}
}

func (t turn) accept(o *opening) {
	const trackingAreaAndCell = 6
	c, b, apn, dialect := &t.Connection, t.Bearers[0], t.m.Config().Gateway.APN(t.Connection.APN), t.dialect()
	response := gtp.Begin(gtp.Header{Type: gtp.CreateSessionResponse, TEID: t.Control.TEID, Sequence: o.Sequence}).Cause(o.Cause).
		Tunnel(gtp.FTEID.Instance(1), dialect.OwnControl, t.ownControl()).Addresses(t.Connection.UE()).Octets(gtp.APNRestriction, 0)
	if c.AMBR != (mobile.Rates{}) {
		response.AMBR(c.AMBR)
	}
	if o.reportsChanges && t.Policy.WatchesLocation() {
		response.Octets(gtp.ReportingAction, trackingAreaAndCell)
	}
	response.Octets(o.Options.Carrier, o.Options.Answer(apn.DNS, apn.PCSCF, t.mtu())...).Group(gtp.BearerContext, func() {
		response.Octets(gtp.EBI, byte(b.EBI)).Cause(gtp.Accepted).Tunnel(dialect.Given, dialect.OwnUser, t.ownEnd(b)).QoS(b.QoS).Uint32(gtp.ChargingID, b.ChargingID)
	})
	t.m.concerning(t.Key, c)
	t.m.respond(t.step, t.asker(o), o.ID, response.Octets(gtp.Recovery, t.m.identity.Restarts).Bytes())
}
