package pgw

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// Moved is told that a user has registered at an access gateway.
func (g *core) Moved(imsi mobile.IMSI, gateway diameter.Host) {
	g.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) {
		for _, s := range m.sessionsOf(step, string(imsi)) {
			if s.Binding != nil {
				s.Policy.MoveTo(string(gateway))
				turn{m, s, step}.advance()
			}
		}
	})
}

// withNamed gives a request to the session of the user and APN that it names, which is opened if there is none.
func (g *core) withNamed(request diameter.Request, event func(turn)) {
	imsi, _ := tgpp.ReadSubscriber(request.AVPs())
	apn := cmp.Or(mobile.NormalAPN(request.AVPs().Text(avp.CalledStationID)), g.Config().Gateway.APNs[0].Name)
	if !slices.ContainsFunc(g.Config().Gateway.HomeAgent.Keys, func(k config.MobilityKey) bool { return k.IMSI == imsi }) {
		request.Caller().Reply(g.network.Identity(), diameter.UserUnknown.Body())
		return
	}
	g.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) {
		s, _ := m.findOrOpen(step, imsi, apn)
		if s == nil {
			client.Reply(step, m.network, request.Caller(), diameter.AuthorizationRejected.Body())
			return
		}
		event(turn{m, s, step})
		turn{m, s, step}.beginPolicy()
	})
}

// serveSummons takes policy that a PCRF pushes under a user and an APN.
func (g *core) serveSummons(request diameter.Request) {
	settings, header := g.Config().Gateway, request.Header()
	from := slices.IndexFunc(settings.PCRF, func(server diameter.Host) bool { return g.network.SpeaksFor(request.Link.Peer(), server) })
	if settings.HomeAgent == nil || !settings.HomeAgent.PolicyPush || from < 0 || header.Application != diameter.Gx || header.Command != diameter.ReAuth {
		request.Caller().Reply(g.network.Identity(), diameter.UnknownSession.Body())
		return
	}
	g.withNamed(request, func(t turn) {
		if t.Binding.summons = new(request.Caller()); t.Policy.Gx.ID == "" {
			t.Policy.TakePendingPush(t.policyEnv(), settings.PCRF[from], request.Message)
		}
	})
}

// serveControl takes a Gxx request.
func (g *core) serveControl(request diameter.Request) {
	take := func(t turn) { t.Policy.TakeControl(t.policyEnv(), request) }
	switch {
	case g.withControl(request.SessionID(), take):
	case server.TypeOf(request) == diameter.Initial:
		g.withNamed(request, take)
	default:
		request.Caller().Reply(g.network.Identity(), diameter.UnknownSession.Body())
	}
}

// withControl gives an event to the session that an access gateway's session is about, and reports whether there is one.
func (g *core) withControl(id diameter.SessionID, event func(turn)) (found bool) {
	if key, listed := g.controls.Load(id); listed {
		g.withSession(key.(uint32), func(t turn) {
			found = true
			event(t)
			t.advance()
		})
	}
	return found
}

func (t turn) listControls(ids []diameter.SessionID) {
	for _, id := range t.controls {
		if !slices.Contains(ids, id) {
			t.m.controls.Delete(id)
		}
	}
	for _, id := range ids {
		t.m.controls.Store(id, t.Key)
	}
	t.controls = ids
}
