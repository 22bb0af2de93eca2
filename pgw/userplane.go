package pgw

import (
	"net/netip"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/pgw/internal/portal"
)

// The most that the gateway answers each second on behalf of the user plane.
const (
	maxErrorIndications = 1000
	maxRedirects        = 10000
)

// userReceiver takes the GTP-U that XDP has left to the socket.
func (g *core) userReceiver() func(netip.AddrPort, []byte) {
	indications := rate.NewLimiter(maxErrorIndications, maxErrorIndications)
	access := &g.Config().Gateway.Access
	return func(from netip.AddrPort, datagram []byte) {
		switch m, ok := gtp.ParseUser(datagram); {
		case !ok || !access.Allows(from.Addr()):
		case m.Type == gtp.UserEchoRequest:
			g.wire.user(from, 0, m.EchoAnswer())
		case m.Type == gtp.ErrorIndication && m.LostTunnel().Address == from.Addr():
			select {
			case g.lostTunnels <- m.LostTunnel():
			default:
			}
		case m.Type != gtp.GPDU || m.TEID == 0 || g.plane.Uplink(m.TEID, m.Payload):
		case indications.Allow():
			g.wire.user(netip.AddrPortFrom(from.Addr(), gtp.UserPort), 0, gtp.UnknownTunnel(mobile.Tunnel{Address: access.Own(from.Addr()), TEID: m.TEID}))
		}
	}
}

// sendDown sends an IP packet to a handset. A bare tunnel has a port in place of its TEID.
func (g *core) sendDown(peer mobile.Tunnel, bare bool, dscp uint8, ip []byte) {
	if bare {
		g.wire.mobility(netip.AddrPortFrom(peer.Address, uint16(peer.TEID)), ip)
	} else {
		g.wire.user(netip.AddrPortFrom(peer.Address, gtp.UserPort), dscp, gtp.UserMessage{Type: gtp.GPDU, TEID: peer.TEID, Payload: ip}.Append(nil))
	}
}

// redirector answers the plain HTTP of handsets that are out of credit.
func (g *core) redirector() func(uint32, meter.Bucket, *packet.Packet) {
	answers := rate.NewLimiter(maxRedirects, maxRedirects/10)
	return func(key uint32, bucket meter.Bucket, request *packet.Packet) {
		if !answers.Allow() {
			return
		}
		g.withSession(key, func(t turn) {
			for _, restriction := range t.Charging.Restrictions() {
				if restriction.Bucket != bucket || restriction.Page == nil {
					continue
				}
				if reply := portal.Answer(request, restriction.Page); reply != nil {
					peer, bare := t.downlinkOf(t.Bearers[0]), t.Binding != nil
					t.step.Then(func() { g.sendDown(peer, bare, 0, reply) })
				}
			}
		})
	}
}
