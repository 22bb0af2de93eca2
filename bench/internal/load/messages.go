package load

import (
	"strconv"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp/gn"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// arrival is what a datagram from the gateway comes to: a response with a cause, or a request that wants a reply.
type arrival struct {
	Handset
	sequence gtp.Sequence
	cause    gtp.Cause
	reply    []byte
}

func (s *SGW) imsi(handset int) mobile.IMSI {
	network := s.Home
	if int(float64(handset+1)*s.Roamers) > int(float64(handset)*s.Roamers) {
		network = s.Partner
	}
	return mobile.IMSI(string(network) + strconv.Itoa(1e10 + handset)[len(network)-4:])
}

// A handset's tunnels at the S-GW both have its number, from 1.
func (s *SGW) tunnel(handset int) mobile.Tunnel {
	return mobile.Tunnel{Address: s.Address, TEID: mobile.TEID(handset + 1)}
}

func (s *SGW) message(r request) []byte {
	if !r.opens {
		header := gtp.Header{Type: gtp.DeleteSessionRequest, TEID: s.handsets[r.handset].control, Sequence: r.sequence}
		return gtp.Begin(header).Octets(gtp.EBI, byte(sim.DefaultBearer)).Bytes()
	}
	create := gtp.CreateSession{
		Connection: sim.Subscriber(s.imsi(r.handset), s.APN), Families: flow.IPv4, Options: gtp.Options{Present: true, DNS: true},
		Control: s.tunnel(r.handset), User: s.tunnel(r.handset),
	}
	create.Connection.Access.Network = s.Home
	return create.Request(r.sequence, 0)
}

func (s *SGW) read(datagram []byte) (a arrival) {
	m, _ := gtp.Parse(datagram)
	respond := func(cause gtp.Cause) []byte {
		h := &s.handsets[int(m.TEID-1)%len(s.handsets)]
		h.attached = h.attached && m.IEs.EBI() == 0 || m.Type != gtp.DeleteBearerRequest
		return gtp.Begin(gtp.Header{Type: m.Type + 1, TEID: h.control, Sequence: m.Sequence}).Cause(cause).Bytes()
	}
	switch m.Type {
	case gtp.EchoRequest:
		a.reply = gtp.Echo(gtp.EchoResponse, m.Sequence, 0)
	case gtp.CreateBearerRequest:
		a.reply = respond(gtp.ServiceNotSupported)
	case gtp.UpdateBearerRequest, gtp.DeleteBearerRequest:
		a.reply = respond(gtp.Accepted)
	case gtp.CreateSessionResponse, gtp.DeleteSessionResponse:
		a.sequence, a.cause = m.Sequence, m.IEs.Cause()
		a.control, a.user = m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID, m.IEs.Find(gtp.BearerContext).Tunnel(gtp.DialectOf(mobile.S5).Given).TEID
		copy(a.address[:], m.IEs.Addresses().Address.AsSlice())
	}
	return a
}

func (s *SGW) legacyMessage(r request) []byte {
	if r.opens {
		return gn.CreateContext(r.sequence, s.imsi(r.handset), s.APN, s.tunnel(r.handset))
	}
	return gn.DeleteContext(r.sequence, s.handsets[r.handset].control)
}

func readLegacy(datagram []byte) (a arrival) {
	r := gn.ReadResponse(datagram)
	a.sequence, a.cause, a.control, a.user = r.Sequence, r.Cause, r.Control, r.User
	copy(a.address[:], r.Address.AsSlice())
	return a
}
