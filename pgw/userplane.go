package pgw

import (
	"net/netip"

	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/meter"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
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
	access := &g.config.Gateway.Access
	return func(from netip.AddrPort, datagram []byte) {
		switch m, ok := gtp.ParseUser(datagram); {
		case !ok || !access.Allows(from.Addr()):
		case m.Type == gtp.UserEchoRequest:
			g.wire.user(from, m.EchoAnswer())
		case m.Type != gtp.GPDU || m.TEID == 0:
		case g.plane.Carries(m.TEID):
			g.plane.Reenter(from, datagram)
		case indications.Allow():
			g.wire.user(netip.AddrPortFrom(from.Addr(), gtp.UserPort), gtp.UnknownTunnel(mobile.Tunnel{Address: access.Address, TEID: m.TEID}))
		}
	}
}

// redirector answers the plain HTTP of handsets that are out of credit.
func (g *core) redirector() func(uint32, meter.Bucket, []byte) {
	answers := rate.NewLimiter(maxRedirects, maxRedirects/10)
	return func(key uint32, bucket meter.Bucket, request []byte) {
		if !answers.Allow() {
			return
		}
		g.withSession(key, func(t turn) {
			for _, restriction := range t.Charging.Restrictions() {
				if restriction.Bucket != bucket || restriction.Page == nil {
					continue
				}
				if reply := portal.Answer(request, restriction.Page); reply != nil && t.Binding != nil {
					careOf := t.careOf()
					t.step.Then(func() { g.wire.mobility(careOf, reply) })
				} else if reply != nil {
					peer := t.Bearers[0].Peer
					datagram := gtp.UserMessage{Type: gtp.GPDU, TEID: peer.TEID, Payload: reply}.Append(nil)
					t.step.Then(func() { g.wire.user(netip.AddrPortFrom(peer.Address, gtp.UserPort), datagram) })
				}
			}
		})
	}
}
