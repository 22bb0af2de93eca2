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
	ue
	sequence gtp.Sequence
	cause    gtp.Cause
	reply    []byte
}

// imsi returns a UE's IMSI. The roamers are spread evenly among the others.
func (s *SGW) imsi(index int) mobile.IMSI {
	network := s.Home
	if int(float64(index+1)*s.Roamers) > int(float64(index)*s.Roamers) {
		network = s.Partner
	}
	return mobile.IMSI(string(network) + strconv.Itoa(1e10 + index)[len(network)-4:])
}

// tunnel returns the S-GW's end of both of a UE's tunnels. Its TEID is the UE's number, from 1.
func (s *SGW) tunnel(index int) mobile.Tunnel {
	return mobile.Tunnel{Address: s.Address, TEID: mobile.TEID(index + 1)}
}

func (s *SGW) message(r request) []byte {
	if !r.opens {
		header := gtp.Header{Type: gtp.DeleteSessionRequest, TEID: s.ues[r.ue].control, Sequence: r.sequence}
		return gtp.Begin(header).Octets(gtp.EBI, byte(sim.DefaultBearer)).Bytes()
	}
	create := gtp.CreateSession{
		Connection: sim.Subscriber(s.imsi(r.ue), s.APN),
		Families:   flow.IPv4,
		Options:    gtp.Options{Present: true, DNS: true},
		Control:    s.tunnel(r.ue),
		User:       s.tunnel(r.ue),
	}
	create.Connection.Access.Network = s.Home
	return create.Request(r.sequence, 0)
}

func (s *SGW) read(datagram []byte) (a arrival) {
	m, _ := gtp.Parse(datagram)
	switch m.Type {
	case gtp.EchoRequest:
		a.reply = gtp.Echo(gtp.EchoResponse, m.Sequence, 0)
	case gtp.CreateBearerRequest:
		a.reply = s.respond(m, gtp.ServiceNotSupported)
	case gtp.UpdateBearerRequest, gtp.DeleteBearerRequest:
		a.reply = s.respond(m, gtp.Accepted)
	case gtp.CreateSessionResponse, gtp.DeleteSessionResponse:
		a.sequence = m.Sequence
		a.cause = m.IEs.Cause()
		a.control = m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID
		a.user = m.IEs.Find(gtp.BearerContext).Tunnel(gtp.FTEIDsOf(mobile.S5).CreateSessionResponse).TEID
		copy(a.address[:], m.IEs.Addresses().Address.AsSlice())
	}
	return a
}

// respond answers a bearer request. The deletion of the default bearer detaches the UE.
func (s *SGW) respond(m gtp.Message, cause gtp.Cause) []byte {
	u := &s.ues[int(m.TEID-1)%len(s.ues)]
	if m.Type != gtp.DeleteBearerRequest {
		u.attached = true
	} else if m.IEs.EBI() != 0 {
		u.attached = false
	}
	return gtp.Begin(gtp.Header{Type: m.Type + 1, TEID: u.control, Sequence: m.Sequence}).Cause(cause).Bytes()
}

func (s *SGW) legacyMessage(r request) []byte {
	if r.opens {
		return gn.CreateContext(r.sequence, s.imsi(r.ue), s.APN, s.tunnel(r.ue))
	}
	return gn.DeleteContext(r.sequence, s.ues[r.ue].control)
}

func readLegacy(datagram []byte) (a arrival) {
	r := gn.ReadResponse(datagram)
	a.sequence = r.Sequence
	a.cause = r.Cause
	a.control = r.Control
	a.user = r.User
	copy(a.address[:], r.Address.AsSlice())
	return a
}
