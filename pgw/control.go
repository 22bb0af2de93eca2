package pgw

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"log/slog"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp/gn"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// node is where GTP-C goes, and whether it speaks version 1 there. Within the gateway all messages are version 2.
type node struct {
	netip.AddrPort
	legacy bool
}

func nodeAt(address netip.Addr, i mobile.Interface) node {
	return node{netip.AddrPortFrom(address, gtp.ControlPort), i == mobile.Gn}
}

func (g *core) transmit(to node, datagram []byte) {
	onWire := datagram
	if to.legacy {
		onWire = gn.Downgrade(datagram)
	}
	if onWire == nil {
		return
	}
	if len(g.Tracer.Captures()) > 0 {
		message, _ := gtp.Parse(datagram)
		g.tapControl(to, false, onWire, message)
	}
	g.wire.control(to.AddrPort, onWire)
}

// request is a GTP-C request and where it came from.
type request struct {
	gtp.Message
	node  node
	id    string // the same for a repetition, and for nothing else
	fault *gtp.Rejection
}

// receiveControl takes a datagram from the control port to its shard.
func (g *core) receiveControl(from netip.AddrPort, datagram []byte) {
	if !g.Config().Gateway.Access.Allows(from.Addr()) {
		g.complain("GTP-C from outside gateway.access.allow is ignored", slog.String("from", from.String()))
		return
	}
	r, parse := request{node: node{from, gn.Is(datagram)}}, gtp.Parse
	if r.node.legacy {
		parse = gn.Upgrade
	}
	message, err := parse(datagram)
	r.Message, r.id = message, requestID(from.Addr(), message.Sequence, datagram)
	if g.Config().Gateway.Access.Address.Is6() {
		r.IEs.DropIPv4()
	}
	if errors.Is(err, gtp.ErrNewerVersion) {
		g.wire.control(from, gtp.Begin(gtp.Header{Type: gtp.VersionNotSupported}).Bytes())
		g.wire.flush()
	}
	if r.fault, _ = errors.AsType[*gtp.Rejection](err); err != nil && r.fault == nil {
		return
	}
	if len(g.Tracer.Captures()) > 0 {
		g.tapControl(r.node, true, datagram, r.Message)
	}
	index := shardOfKey(g.identity.ControlKey.Reveal(r.TEID))
	switch r.Type {
	case gtp.EchoRequest:
		g.transmit(r.node, gtp.Echo(gtp.EchoResponse, r.Sequence, g.identity.Restarts))
		g.wire.flush()
		g.heard(from.Addr(), r, false)
	case gtp.EchoResponse:
		g.heard(from.Addr(), r, false)
	case gtp.CreateSessionRequest:
		g.receiveCreate(r)
	case gtp.ModifyBearerRequest, gtp.DeleteSessionRequest, gtp.ModifyBearerCommand, gtp.DeleteBearerCommand, gtp.BearerResourceCommand,
		gtp.ChangeNotification, gtp.SuspendNotification, gtp.ResumeNotification:
		if sender := r.IEs.Tunnel(gtp.FTEID); r.fault == nil && r.Type == gtp.ModifyBearerRequest && g.mayServe(sender) {
			g.heard(sender.Address, r, true)
		}
		if r.TEID == 0 {
			index = shard.Of(mobile.ParseTBCD(r.IEs.Find(gtp.IMSI)))
		}
		g.machines.Do(index, func(m *machine, step *shard.Step) { m.takeRequest(step, r) })
	case gtp.CreateBearerResponse, gtp.UpdateBearerResponse, gtp.DeleteBearerResponse:
		if r.TEID == 0 { // the S-GW does not know the session, but our sequence number names its shard
			index = shardOfKey(uint32(r.Sequence))
		}
		if r.fault == nil {
			g.machines.Do(index, func(m *machine, step *shard.Step) { m.takeResponse(step, r) })
		}
	}
}

func (g *core) mayServe(tunnel mobile.Tunnel) bool {
	access := &g.Config().Gateway.Access
	return gtp.Reachable(tunnel) && access.Allows(tunnel.Address) && tunnel.Address != access.Own(tunnel.Address) && g.plane.Reaches(tunnel.Address)
}

// requestID covers the content too, because an S-GW that restarts uses its sequence numbers again.
func requestID(from netip.Addr, sequence gtp.Sequence, datagram []byte) string {
	id, _ := from.AppendBinary(make([]byte, 0, 32))
	id = binary.BigEndian.AppendUint32(id, uint32(sequence))
	return string(binary.BigEndian.AppendUint32(id, crc32.ChecksumIEEE(datagram)))
}

func (m *machine) send(step *shard.Step, to node, datagram []byte) {
	message, _ := gtp.Parse(datagram)
	m.noteGTP(step, message, true)
	step.Then(func() { m.transmit(to, datagram) })
}

func (t turn) send(to node, datagram []byte) {
	t.m.concerning(t.Key, &t.Connection)
	t.m.send(t.step, to, datagram)
}

// takeFromSGW notes a message about a session.
func (t turn) takeFromSGW(r request) {
	t.m.concerning(t.Key, &t.Connection)
	t.m.noteGTP(t.step, r.Message, false)
}

// repeats answers a request that has been answered before.
func (m *machine) repeats(step *shard.Step, r request) bool {
	earlier := m.replies.find(r.id)
	if earlier != nil {
		m.send(step, r.node, earlier)
	}
	return earlier != nil
}

// respond answers a request that has changed something, and keeps the response for a repetition.
func (m *machine) respond(step *shard.Step, to node, id string, response []byte) {
	m.replies.keep(step, m.index, id, response)
	m.send(step, to, response)
	m.metrics.responded(response)
}

// refuse answers a request that has changed nothing.
func (m *machine) refuse(step *shard.Step, r request, peer mobile.TEID, why *gtp.Rejection) {
	response := why.Response(r.Header, peer)
	m.send(step, r.node, response)
	m.metrics.responded(response)
}

func (m *machine) takeRequest(step *shard.Step, r request) {
	if m.repeats(step, r) {
		return
	}
	s := m.session(step, m.identity.ControlKey.Reveal(r.TEID))
	isNotice := r.Type == gtp.ChangeNotification || r.Type == gtp.SuspendNotification || r.Type == gtp.ResumeNotification
	if isNotice && r.TEID == 0 {
		s = m.named(step, r)
	}
	t := turn{m, s, step}
	if s != nil {
		t.takeFromSGW(r)
	}
	switch {
	case s == nil || s.Binding != nil || s.hasLeft(r.node.Addr()) || s.Phase < active || s.Phase == releasing && r.Type != gtp.DeleteSessionRequest:
		m.refuse(step, r, 0, &gtp.Rejection{Cause: gtp.ContextNotFound})
		return
	case r.fault != nil:
		m.refuse(step, r, s.Control.TEID, r.fault)
	case r.Type == gtp.ModifyBearerRequest:
		t.modify(r)
	case r.Type == gtp.DeleteSessionRequest:
		t.delete(r)
	case isNotice:
		t.takeNotice(r)
	default:
		t.takeCommand(r)
	}
	if s.Phase != gone {
		t.advance()
	}
}

func (m *machine) takeResponse(step *shard.Step, r request) {
	s := m.session(step, m.identity.ControlKey.Reveal(r.TEID))
	if r.TEID == 0 {
		s = m.calls[r.Sequence]
	}
	if s == nil || s.Binding != nil || r.TEID == 0 && r.node.Addr() != s.Control.Address {
		return
	}
	t := turn{m, s, step}
	switch t.takeFromSGW(r); {
	case s.Departure != nil && s.Departure.Sequence == r.Sequence:
		s.Departure.Sequence = 0
	case s.hasLeft(r.node.Addr()):
	case s.Call != nil && s.Call.Sequence == r.Sequence && s.Call.Type+1 == r.Type:
		t.concludeCall(&r.Message)
	case r.Type == gtp.CreateBearerResponse && s.Phase == active:
		t.disownBearer(r.IEs)
	}
	if s.Phase != gone {
		t.advance()
	}
}
