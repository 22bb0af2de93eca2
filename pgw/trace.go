package pgw

import (
	"fmt"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/path"
)

// UpdateCaptures is told that a capture of a subscriber has begun or ended.
func (g *Gateway) UpdateCaptures(imsi mobile.IMSI) {
	g.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) {
		for _, s := range m.loadBySubscriber(step, string(imsi)) {
			m.with(step, s).updateCaptures()
		}
	})
	g.journal.Flush()
}

// updateCaptures teaches the subscriber's captures the names by which the session's messages and packets are known,
// and has its packets take the slow path for as long as any capture wants them.
func (s sessionStep) updateCaptures() {
	wantsPackets := false
	for _, c := range s.m.Tracer.Captures() {
		if c.IMSI != s.Connection.IMSI {
			continue
		}
		names := append(s.Charging.SessionIDs(),
			string(s.Policy.Gx.ID),
			packetsName(s.Key),
			path.OwnTunnelName(s.ownControl().TEID),
			path.PeerTunnelName(s.Control),
		)
		c.Learn(names...)
		wantsPackets = wantsPackets || c.Packets
	}

	kernel := &s.kernel
	if wantsPackets != kernel.IsDiverted() {
		s.step.Then(func() { kernel.Divert(wantsPackets) })
	}
}

// packetsName is what a capture calls the packets of a session.
func packetsName(key uint32) string { return fmt.Sprint("session ", key) }

// tracePacket takes a packet of a diverted session.
func (g *Gateway) tracePacket(key uint32, ip []byte) {
	for _, c := range g.Tracer.Captures() {
		if c.Packets && c.Knows(packetsName(key)) {
			c.Add(trace.Frame{Protocol: "ip", Data: ip})
		}
	}
}
