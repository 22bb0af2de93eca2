package pcrf

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy"
)

// gatewayRole is the letter by which a Session-Id reaches a Tollgate's gateway role.
const gatewayRole = 'g'

// summons is policy on its way to a gateway for a connection that has no Gx
// session yet. The answer names the session and holds the address. This is an extension.
type summons struct {
	Served  server.Session `cbor:"1,keyasint,omitzero"`
	Push    *server.Push   `cbor:"2,keyasint,omitzero"`
	Session *session       `cbor:"3,keyasint,omitzero"` // as it will be, if the push is what creates it
}

func (v visit) summon(apn mobile.APN, request diameter.AVPs) {
	r, gateway, network := v.Record, v.Config().PCRF.PushTo, v.gx.Network
	x := &session{APN: apn, RAT: cmp.Or(tgpp.ReadRAT(request), mobile.WLAN)}
	x.Subscribed.Class = policy.Unsubscribed
	x.Held.Grade = x.Subscribed
	p := v.planFor(x)
	if p == nil || slices.ContainsFunc(r.Summons, func(s *summons) bool { return s.Session.APN == apn }) {
		return
	}
	b := new(diameter.Builder).Text(avp.CalledStationID, string(apn))
	tgpp.Subscriber(b, &mobile.Connection{IMSI: mobile.IMSIOf(v.Key)})
	id := diameter.NewSessionID(network.Identity().Host, v.Step.Now, network.NextID(), diameter.Owner{Role: gatewayRole})
	r.Summons = append(r.Summons, &summons{
		Served:  server.Session{ID: id, Client: diameter.Identity{Host: gateway, Realm: gateway.Realm()}, Peer: gateway, LastRequestAt: v.Step.Now, ServerInitiated: true},
		Push:    &server.Push{Command: diameter.ReAuth, Body: v.introduce(b, x, p).AVPs()},
		Session: x,
	})
}

func (v visit) advanceSummons() (next mobile.Time) {
	v.Record.Summons = slices.DeleteFunc(v.Record.Summons, func(s *summons) bool {
		// The access gateway then gets its answer without a policy, and the policy when the handset connects.
		deadline := s.Served.LastRequestAt.Add(2 * v.gx.Timeout)
		if deadline > v.Step.Now {
			next = mobile.Earliest(next, deadline, v.gx.Send(v.Step, &s.Served, s.Push))
		}
		return deadline <= v.Step.Now
	})
	return next
}

func (v visit) summonsAnswered(id diameter.SessionID, request, answer diameter.Message) {
	r := v.Record
	i := slices.IndexFunc(r.Summons, func(s *summons) bool { return s.Served.ID == id })
	if i < 0 {
		return
	}
	s := r.Summons[i]
	result, settled := s.Push.Settles(v.Step, request, answer)
	if !settled {
		return
	}
	r.Summons = slices.Delete(r.Summons, i, i+1)
	// If the handset came first, its session is one that we know from its own first request.
	if named := diameter.SessionID(answer.AVPs().Find(avp.Class)); result.IsSuccess() && named != "" && r.session(named) == nil {
		s.Session.Served, s.Session.Address = s.Served, answer.AVPs().Address(avp.FramedIPAddress)
		s.Session.Served.ID = named
		v.add(s.Session)
	}
}
