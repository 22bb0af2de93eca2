package pgw

import (
	"net/netip"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// departure is the access that a handset has left for one of the other kind: Wi-Fi for 3GPP, or the reverse (TS 23.402, 8.6).
type departure struct {
	Control   mobile.Tunnel    `cbor:"1,keyasint,omitzero"`
	User      mobile.Tunnel    `cbor:"2,keyasint,omitzero"` // which carries the downlink until the new access is ready for it
	Bearer    mobile.EBI       `cbor:"3,keyasint,omitzero"`
	Interface mobile.Interface `cbor:"4,keyasint,omitzero"`
	Sequence  gtp.Sequence     `cbor:"5,keyasint,omitzero"` // of the request that releases it, until that is answered or given up
	Sent      uint8            `cbor:"6,keyasint,omitzero"`

	repeatAt mobile.Time
}

// handedOver returns the session that a request moves to another access, or nil.
func handedOver(create *gtp.CreateSession, others []*session) *session {
	for _, s := range others {
		if create.Handover && s.Phase == active && s.Binding == nil && s.Connection.APN == create.Connection.APN &&
			s.Connection.Access.Interface.IsWiFi() != create.Connection.Access.Interface.IsWiFi() &&
			(create.Families&flow.IPv4 != 0 && s.Connection.Address.IsValid() || create.Families&flow.IPv6 != 0 && s.Connection.Prefix.IsValid()) {
			return s
		}
	}
	return nil
}

// handOver moves the session, with its addresses and its credit. Dedicated bearers are made afresh.
func (t turn) handOver(o *opening, create *gtp.CreateSession) {
	c, b := &t.Connection, t.Bearers[0]
	t.Departure = &departure{Control: t.Control, Bearer: c.Bearer, Interface: c.Access.Interface, Sequence: t.newSequence(c.Access.Interface)}
	if !create.Connection.Access.Interface.IsWiFi() {
		t.Departure.User = b.Peer
	}
	t.shedBearers()
	t.moveTo(create.Control, create.Connection.Access)
	c.Bearer, b.EBI, b.Peer, t.Suspended = create.Connection.Bearer, create.Connection.Bearer, create.User, false
	b.QoS, b.AMBR, b.Unsure, o.Cause = c.QoS, c.AMBR, false, gtp.Accepted
	t.programTunnels()
	t.accept(o)
	t.advance()
}

// shedBearers forgets the dedicated bearers, and any request about them, when the new access has neither. Their rules stay.
func (t turn) shedBearers() {
	t.hangUp()
	t.Bearers, t.Command = t.Bearers[:1], nil
}

// moveTo has another node, or the same one, serve the session.
func (t turn) moveTo(control mobile.Tunnel, access mobile.Access) {
	if control.Address != t.Control.Address {
		t.path.leave()
		t.path = t.m.paths.join(control.Address)
		t.PathEpoch = t.path.current()
	}
	c := &t.Connection
	access.Node = control.Address
	t.changes |= access.ChangesFrom(c.Access)
	t.Control, c.Access = control, access
	charging.Locate(t.m.Config(), c) // a reload may have changed even its home
	t.tally.sessions.Add(-1)
	t.tally = t.m.tallyOf(c.Home)
	t.tally.sessions.Add(1)
}

func (s *session) downlinkOf(b *bearer) mobile.Tunnel {
	if s.Departure != nil && s.Departure.User.Address.IsValid() {
		return s.Departure.User
	}
	return b.Peer
}

// hasLeft reports whether a node is the one that the handset has left, whose requests must not touch the session.
func (s *session) hasLeft(node netip.Addr) bool {
	return s.Departure != nil && node == s.Departure.Control.Address && node != s.Control.Address
}

// releaseDeparture has the old access release its bearers, once the downlink has left it.
func (t turn) releaseDeparture() {
	d, settings := t.Departure, &t.m.Config().Gateway.GTP
	if d == nil || d.Sequence == 0 || d.User.Address.IsValid() {
		return
	}
	if d.repeatAt <= t.step.Now {
		cause := gtp.LeftFor3GPP
		if !d.Interface.IsWiFi() {
			cause = gtp.LeftForWiFi
		}
		request := gtp.Begin(gtp.Header{Type: gtp.DeleteBearerRequest, TEID: d.Control.TEID, Sequence: d.Sequence}).Octets(gtp.EBI, byte(d.Bearer)).Cause(cause)
		t.send(nodeAt(d.Control.Address, d.Interface), request.Bytes())
		if d.Sent, d.repeatAt = d.Sent+1, t.step.Now.Add(settings.Timeout); d.Sent > settings.Retries {
			d.Sequence = 0
		}
	}
	t.wakeAt(d.repeatAt)
}
