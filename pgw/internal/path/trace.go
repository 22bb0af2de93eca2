package path

import (
	"fmt"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Few messages carry an IMSI. So a capture knows its subscriber's GTP-C by the names of the control tunnels, and a
// response by the request before it.

// OwnTunnelName is what a capture calls the gateway's end of a control tunnel.
func OwnTunnelName(teid mobile.TEID) string { return fmt.Sprint("teid ", teid) }

// PeerTunnelName is what a capture calls the peer's end of a control tunnel.
func PeerTunnelName(tunnel mobile.Tunnel) string { return fmt.Sprint("teid ", tunnel) }

func transactionName(peer Peer, kind gtp.Type, sequence gtp.Sequence) string {
	return fmt.Sprint("exchange ", peer.Addr(), kind, sequence)
}

func (t *Transport) isTracing() bool { return len(t.Tracer().Captures()) > 0 }

func (t *Transport) ownPort(peer Peer) netip.AddrPort {
	return netip.AddrPortFrom(t.Config.Config().Gateway.Access.OwnAddress(peer.Addr()), gtp.ControlPort)
}

func (t *Transport) traceReceived(from Peer, datagram []byte, m gtp.Message) {
	frame := trace.Frame{Protocol: "gtp", From: from.AddrPort, To: t.ownPort(from), Data: datagram}
	offered := PeerTunnelName(m.IEs.Tunnel(gtp.FTEID))
	t.capture(from, frame, m, OwnTunnelName(m.TEID), offered)
}

func (t *Transport) traceSent(to Peer, datagram []byte, m gtp.Message) {
	frame := trace.Frame{Protocol: "gtp", From: t.ownPort(to), To: to.AddrPort, Data: datagram}
	tunnel := PeerTunnelName(mobile.Tunnel{Address: to.Addr(), TEID: m.TEID})
	offered := OwnTunnelName(m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID)
	t.capture(to, frame, m, tunnel, offered)
}

// capture adds a frame, as it is on the wire, to the captures that its GTPv2 reading concerns. It is given the names
// of the tunnel that the message travels in, and of the one that it offers for the other direction.
func (t *Transport) capture(peer Peer, frame trace.Frame, m gtp.Message, tunnel, offered string) {
	imsi := mobile.ParseTBCD(m.IEs.Find(gtp.IMSI))
	for _, c := range t.Tracer().Captures() {
		inKnownTunnel := m.TEID != 0 && c.Knows(tunnel)
		if imsi == string(c.IMSI) || inKnownTunnel || c.Knows(transactionName(peer, m.Type, m.Sequence)) {
			c.Learn(offered, transactionName(peer, ResponseType(m.Type), m.Sequence))
			c.Add(frame)
		}
	}
}
