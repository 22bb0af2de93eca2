package pgw

import (
	"cmp"
	"log/slog"
	"math"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/mip"
	"github.com/tollgate-pgw/tollgate/policy"
)

const (
	// replayWindow is how far a handset's clock may be from ours (RFC 4285, 6).
	replayWindow = 7 * time.Second
	// unboundLife is how long a session that policy has created waits for its Binding Update.
	unboundLife = time.Minute
)

// homeAgent takes what handsets send straight to the gateway. One goroutine uses it.
type homeAgent struct {
	*core
	locate  func(mobile.IMSI, func(diameter.Host))
	keys    map[mobile.IMSI]config.MobilityKey
	latest  map[mobile.IMSI]mip.Timestamp
	started mip.Timestamp // what is older may have been accepted by the process before this one
}

func newHomeAgent(g *core, locate func(mobile.IMSI, func(diameter.Host))) *homeAgent {
	a := &homeAgent{
		core: g, locate: locate, keys: map[mobile.IMSI]config.MobilityKey{}, latest: map[mobile.IMSI]mip.Timestamp{},
		started: mip.TimestampOf(g.journal.Now()),
	}
	for _, key := range g.Config().Gateway.HomeAgent.Keys {
		a.keys[key.IMSI] = key
	}
	if locate == nil {
		a.locate = func(_ mobile.IMSI, use func(diameter.Host)) { use("") }
	}
	return a
}

// bindingRequest is an authentic Binding Update.
type bindingRequest struct {
	mip.Update
	from netip.AddrPort
	key  config.Secret
}

func (a *homeAgent) receive(from netip.AddrPort, datagram []byte) {
	if len(datagram) > 0 && datagram[0]>>4 == 4 {
		a.plane.UplinkBare(from, datagram)
		return
	}
	update, ok := mip.Parse(datagram, from.Addr())
	imsi := mobile.IMSIOf(update.NAI)
	key, known := a.keys[imsi]
	if !ok || !known || key.SPI != update.SPI || !update.Authentic(string(key.Secret)) {
		// No answer: it could not be signed, or would be for a stranger.
		a.complain("a Binding Update that is not authentic is ignored", slog.String("from", from.String()))
		return
	}
	r, now := &bindingRequest{update, from, key.Secret}, mip.TimestampOf(a.journal.Now())
	switch {
	case r.Timestamp == 0:
		a.wire.mobility(from, r.Acknowledge(string(r.key), mip.TimestampRequired, 0, netip.Addr{}))
	case r.Timestamp.Sub(now).Abs() > replayWindow || int64(r.Timestamp-cmp.Or(a.latest[imsi], a.started)) <= 0:
		r.Timestamp = now&^math.MaxUint32 | r.Timestamp&math.MaxUint32 // our seconds, for the handset to set its clock by
		a.wire.mobility(from, r.Acknowledge(string(r.key), mip.TimestampMismatch, 0, netip.Addr{}))
	default:
		a.latest[imsi] = r.Timestamp
		a.locate(imsi, func(registered diameter.Host) {
			r.AccessGateway = cmp.Or(r.AccessGateway, string(registered))
			a.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) { m.bind(step, imsi, r) })
		})
	}
}

// binding is the state of a session that has a home agent's tunnel in place of an S-GW's.
type binding struct {
	Expires mobile.Time `cbor:"1,keyasint,omitzero"`

	request *bindingRequest  // to be acknowledged once the session is up
	summons *diameter.Caller // likewise
}

func (m *machine) acknowledge(step *shard.Step, r *bindingRequest, status mip.Status, address netip.Addr) {
	if status != mip.Accepted {
		r.Lifetime = 0
	}
	step.Then(func() { m.wire.mobility(r.from, r.Acknowledge(string(r.key), status, r.Lifetime, address)) })
}

func statusOf(cause gtp.Cause) mip.Status {
	switch cause {
	case gtp.UnknownAPN:
		return mip.ServiceRefused
	case gtp.NoResources, gtp.AllAddressesOccupied:
		return mip.InsufficientResources
	}
	return mip.Prohibited
}

// bound returns a subscriber's session on an APN that has, or awaits, a binding.
func (m *machine) bound(step *shard.Step, imsi mobile.IMSI, apn mobile.APN) *session {
	for _, s := range m.sessionsOf(step, string(imsi)) {
		if s.Binding != nil && s.Connection.APN == apn {
			return s
		}
	}
	return nil
}

// findOrOpen returns the session that the handset, the PCRF and the access
// gateway all mean, whichever of them comes first. A new one has no policy yet.
func (m *machine) findOrOpen(step *shard.Step, imsi mobile.IMSI, apn mobile.APN) (*session, gtp.Cause) {
	if s := m.bound(step, imsi, apn); s != nil {
		return s, gtp.Accepted
	}
	s := &session{Bearers: []*bearer{{}}, Binding: &binding{Expires: step.Now.Add(unboundLife)}, Connection: mobile.Connection{
		IMSI: imsi, APN: apn, QoS: mobile.QoS{Class: policy.Unsubscribed}, Access: mobile.Access{RAT: mobile.WLAN},
	}}
	cause := m.admit(&s.Connection)
	if cause.IsAcceptance() && m.overloaded(&s.Connection, m.sessionsOf(step, string(imsi))) {
		cause = gtp.NoResources
	}
	if cause.IsAcceptance() {
		cause = m.open(step, s, wish{flow.IPv4, m.addresses.Load().statics[apn][imsi]})
	}
	if !cause.IsAcceptance() {
		return nil, cause
	}
	return s, cause
}

func (m *machine) bind(step *shard.Step, imsi mobile.IMSI, r *bindingRequest) {
	apn := cmp.Or(mobile.NormalAPN(r.Service), m.Config().Gateway.APNs[0].Name)
	if r.Lifetime == 0 {
		status := mip.NotHomeAgent
		if s := m.bound(step, imsi, apn); s != nil {
			status = mip.Accepted
			turn{m, s, step}.end(detached)
		}
		m.acknowledge(step, r, status, netip.Addr{})
		return
	}
	s, cause := m.findOrOpen(step, imsi, apn)
	if s == nil {
		m.acknowledge(step, r, statusOf(cause), netip.Addr{})
		return
	}
	t := turn{m, s, step}
	r.Lifetime = min(r.Lifetime, m.Config().Gateway.HomeAgent.MaxLifetime)
	s.Binding.request, s.Binding.Expires = r, step.Now.Add(r.Lifetime)
	s.Bearers[0].Peer = mobile.Tunnel{Address: r.from.Addr(), TEID: mobile.TEID(r.from.Port())}
	t.programTunnels()
	s.Policy.MoveTo(r.AccessGateway)
	t.beginPolicy()
}

// beginPolicy asks the PCRF if that has not been done, and advances.
func (t turn) beginPolicy() {
	if t.Policy.Gx.ID == "" {
		t.Policy.Begin(t.policyEnv())
	}
	t.advance()
}

// tendBinding answers those who were waiting for the session to come up.
func (t turn) tendBinding() {
	b := t.Binding
	if b == nil {
		return
	}
	if b.request != nil {
		t.m.acknowledge(t.step, b.request, mip.Accepted, t.Connection.Address)
	}
	if b.summons != nil {
		client.Reply(t.step, t.m.network, *b.summons, t.Policy.AnswerPendingPush(t.policyEnv()))
	}
	b.request, b.summons = nil, nil
	t.wakeAt(b.Expires)
}

func (t turn) refuseBinding(why ending) {
	if b := t.Binding; b != nil && b.request != nil {
		t.m.acknowledge(t.step, b.request, statusOf(why.rejection), netip.Addr{})
	}
	if b := t.Binding; b != nil && b.summons != nil {
		client.Reply(t.step, t.m.network, *b.summons, diameter.UnableToComply.Body())
	}
}
