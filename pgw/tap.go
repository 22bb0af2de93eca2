package pgw

import (
	"fmt"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// A capture knows a subscriber's GTP-C by the tunnels of its sessions, and a response by the request before it.

func ownTunnelName(teid mobile.TEID) string { return fmt.Sprint("teid ", teid) }

func peerTunnelName(tunnel mobile.Tunnel) string { return fmt.Sprint("teid ", tunnel) }

func exchangeName(peer netip.Addr, kind gtp.Type, sequence gtp.Sequence) string {
	return fmt.Sprint("exchange ", peer, kind, sequence)
}

func slotName(key uint32) string { return fmt.Sprint("session ", key) }

// tapControl shows the captures a datagram as it is on the wire, and as version 2 reads it.
func (g *core) tapControl(peer node, incoming bool, datagram []byte, m gtp.Message) {
	frame := trace.Frame{Protocol: "gtp", From: netip.AddrPortFrom(g.Config().Gateway.Access.Own(peer.Addr()), gtp.ControlPort), To: peer.AddrPort, Data: datagram}
	tunnel, offered := peerTunnelName(mobile.Tunnel{Address: peer.Addr(), TEID: m.TEID}), ownTunnelName(m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID)
	if incoming {
		frame.From, frame.To, tunnel, offered = frame.To, frame.From, ownTunnelName(m.TEID), peerTunnelName(m.IEs.Tunnel(gtp.FTEID))
	}
	for _, c := range g.Tracer.Captures() {
		if mobile.ParseTBCD(m.IEs.Find(gtp.IMSI)) == string(c.IMSI) || m.TEID != 0 && c.Knows(tunnel) || c.Knows(exchangeName(peer.Addr(), m.Type, m.Sequence)) {
			c.Learn(offered, exchangeName(peer.Addr(), m.Type+1, m.Sequence))
			c.Add(frame)
		}
	}
}

func (g *core) tapPacket(key uint32, ip []byte) {
	for _, c := range g.Tracer.Captures() {
		if c.Packets && c.Knows(slotName(key)) {
			c.Add(trace.Frame{Protocol: "ip", Data: ip})
		}
	}
}

// showToCaptures teaches them the session's names, and has its packets take the slow path while any wants them.
func (t turn) showToCaptures() {
	wanted := false
	for _, c := range t.m.Tracer.Captures() {
		if c.IMSI == t.Connection.IMSI {
			c.Learn(append(t.Charging.SessionIDs(), string(t.Policy.Gx.ID), slotName(t.Key), ownTunnelName(t.ownControl().TEID), peerTunnelName(t.Control))...)
			wanted = wanted || c.Packets
		}
	}
	if kernel := &t.kernel; wanted != kernel.IsDiverted() {
		t.step.Then(func() { kernel.Divert(wanted) })
	}
}

// Retrace is told that a capture of a subscriber has begun or ended.
func (g *Gateway) Retrace(imsi mobile.IMSI) {
	g.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) {
		for _, s := range m.sessionsOf(step, string(imsi)) {
			turn{m, s, step}.showToCaptures()
		}
	})
	g.journal.Flush()
}
