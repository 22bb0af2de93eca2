package pgw

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// takeNotice takes a Change Notification Request, or a Suspend or Resume Notification.
func (t turn) takeNotice(r request) {
	response := gtp.Begin(gtp.Header{Type: r.Type + 1, TEID: t.Control.TEID, Sequence: r.Sequence})
	if r.Type == gtp.ChangeNotification {
		access := t.Connection.Access
		r.IEs.Update(&access)
		t.moveTo(t.Control, access)
		response.Octets(gtp.IMSI, r.IEs.Find(gtp.IMSI)...)
	} else {
		t.Suspended = r.Type == gtp.SuspendNotification
	}
	t.m.respond(t.step, r.node, r.id, response.Cause(gtp.Accepted).Bytes())
}

// named returns the session that a notice without a TEID names by its IMSI and its bearer, or nil.
func (m *machine) named(step *shard.Step, r request) *session {
	for _, s := range m.sessionsOf(step, mobile.ParseTBCD(r.IEs.Find(gtp.IMSI))) {
		if s.Control.Address == r.node.Addr() && cmp.Or(r.IEs.EBI(), s.Connection.Bearer) == s.Connection.Bearer {
			return s
		}
	}
	return nil
}

// maxLostTunnels bounds the Error Indications that wait. The peer sends another for each packet.
const maxLostTunnels = 4096

// watchTunnels acts on Error Indications (TS 23.007, 20). They name the peer's end of a tunnel, which
// has no index, so they are gathered and all sessions are looked through, for at most a tenth of the time.
func (g *core) watchTunnels(ctx context.Context) {
	for pause := time.Duration(0); ; {
		lost := map[mobile.Tunnel]bool{}
		select {
		case tunnel := <-g.lostTunnels:
			lost[tunnel] = true
		case <-ctx.Done():
			return
		}
		for time.Sleep(pause); len(g.lostTunnels) > 0 && len(lost) < maxLostTunnels; {
			lost[<-g.lostTunnels] = true
		}
		began := time.Now()
		g.machines.Each(func(m *machine, step *shard.Step) { m.loseTunnels(step, lost) })
		pause = min(9*time.Since(began), time.Second)
	}
}

func (m *machine) loseTunnels(step *shard.Step, lost map[mobile.Tunnel]bool) {
	for i := range m.roster.entries {
		e := &m.roster.entries[i]
		if kernel, _ := m.plane.Session(e.slot); e.key == 0 || e.asleep() && !hasAny(kernel, e.bearers, lost) {
			continue
		}
		s := m.session(step, e.key)
		if i := slices.IndexFunc(s.Bearers, func(b *bearer) bool { return lost[b.Peer] }); i >= 0 && s.Phase == active && s.Binding == nil {
			turn{m, s, step}.loseTunnel(s.Bearers[i])
		}
	}
}

// hasAny reports whether a slot with so many bearers has one of the tunnels.
func hasAny(kernel ebpf.Session, bearers uint8, tunnels map[mobile.Tunnel]bool) bool {
	for number := range ebpf.MaxBearers {
		if found := tunnels[kernel.Peer(number)]; found || bearers == 1 {
			return found
		}
	}
	return false
}

func (t turn) loseTunnel(b *bearer) {
	if b.Number == 0 {
		t.doom = &tunnelLost
	} else {
		t.loseBearer(b)
	}
	t.advance()
}
