package sim

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// tunnel returns the S-GW's end of a bearer, or of the control tunnel for EBI 0.
func (s *Session) tunnel(ebi mobile.EBI) mobile.Tunnel {
	return mobile.Tunnel{Address: s.sgw.Address, TEID: s.Local + mobile.TEID(ebi)}
}

// The low bits of the S-GW's TEIDs hold the EBI.
const (
	ebiBits = 4
	ebiMask = 1<<ebiBits - 1
)

// commandBit marks the sequence number of a Command message (TS 29.274 7.6).
const commandBit = 1 << 23

// establish takes in a Create Session Response. The caller holds the S-GW's lock.
func (s *Session) establish(response gtp.IEs) {
	s.Cause = response.Cause()
	s.Response = response
	s.Address = response.Addresses().Address
	s.Prefix = response.Addresses().Prefix
	s.Control = response.Tunnel(gtp.FTEID.Instance(1)).TEID
	if s.Cause.IsAcceptance() {
		bearer := response.Find(gtp.BearerContext)
		s.bearers[bearer.EBI()] = bearer.Tunnel(s.sgw.dialect().CreateSessionResponse).TEID
	}
}

// respond carries out a request of the gateway's, or refuses it, and returns the response. A deletion is never refused.
// The caller holds the S-GW's lock.
func (s *Session) respond(request gtp.Message, cause gtp.Cause) []byte {
	b := gtp.Begin(gtp.Header{Type: request.Type + 1, TEID: s.Control, Sequence: request.Sequence})
	bearer := request.IEs.Find(gtp.BearerContext)
	ebi := bearer.EBI()
	switch request.Type {
	case gtp.DeleteBearerRequest:
		if request.IEs.EBI() != 0 {
			clear(s.bearers)
		}
		for listed := range request.IEs.All(gtp.EBI.Instance(1)) {
			delete(s.bearers, mobile.EBI(listed[0]))
		}
		return b.Cause(gtp.Accepted).Bytes()
	case gtp.CreateBearerRequest:
		ebi = s.freeEBI()
		refusalsLeft := s.sgw.RefuseNext.Add(-1)
		if refusalsLeft >= 0 {
			cause = gtp.NoResources
		}
		if cause.IsAcceptance() {
			s.bearers[ebi] = bearer.Tunnel(s.sgw.dialect().CreateBearerRequest).TEID
		}
	}

	return b.Cause(cause).Group(gtp.BearerContext, func() {
		b.Octets(gtp.EBI, byte(ebi))
		b.Cause(cause)
		if request.Type == gtp.CreateBearerRequest {
			b.Tunnel(s.sgw.dialect().CreateBearerResponse, s.sgw.dialect().PeerUser, s.tunnel(ebi))
		}
	}).Bytes()
}

func (s *Session) freeEBI() mobile.EBI {
	ebi := DefaultBearer + 1
	for s.bearers[ebi] != 0 {
		ebi++
	}
	return ebi
}

// Stored is what an S-GW must know to carry on with a session.
type Stored struct {
	Address        netip.Addr
	Local, Control mobile.TEID
	Bearers        map[mobile.EBI]mobile.TEID
}

// Stored returns the session's state.
func (s *Session) Stored() Stored {
	return Stored{Address: s.Address, Local: s.Local, Control: s.Control, Bearers: s.bearers}
}

// Restore is the inverse of Session.Stored.
func (s *SGW) Restore(stored Stored) *Session {
	s.serial.Add(1000) // past the sequence numbers and TEIDs that were used before
	return s.adopt(&Session{
		Cause:   gtp.Accepted,
		Address: stored.Address,
		Local:   stored.Local,
		Control: stored.Control,
		bearers: stored.Bearers,
	})
}

// Bearers returns the bearers that exist, which are none once the session has ended.
func (s *Session) Bearers() []mobile.EBI {
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	return slices.Sorted(maps.Keys(s.bearers))
}

// TEID returns the gateway's end of a bearer.
func (s *Session) TEID(ebi mobile.EBI) mobile.TEID {
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	return s.bearers[ebi]
}

// Begin starts a request or a command on the session.
func (s *Session) Begin(kind gtp.Type) *gtp.Builder {
	sequence := s.sgw.Sequence()
	if kind == gtp.ModifyBearerCommand || kind == gtp.DeleteBearerCommand {
		sequence |= commandBit
	}
	return gtp.Begin(gtp.Header{Type: kind, TEID: s.Control, Sequence: sequence})
}

// Move sends a Modify Bearer Request: the UE is now at an S-GW, which may be the same one, on that access.
func (s *Session) Move(ctx context.Context, to *SGW, access mobile.Access) (gtp.Cause, error) {
	to.adopt(s)
	b := s.Begin(gtp.ModifyBearerRequest)
	b.Access(access)
	b.Tunnel(gtp.FTEID, to.dialect().PeerControl, s.tunnel(0))
	for _, ebi := range s.Bearers() {
		b.Group(gtp.BearerContext, func() {
			b.Octets(gtp.EBI, byte(ebi))
			b.Tunnel(gtp.FTEID.Instance(1), to.dialect().PeerUser, s.tunnel(ebi))
		})
	}
	response, err := to.Exchange(ctx, b.Bytes())
	return response.IEs.Cause(), err
}

// Detach ends the session.
func (s *Session) Detach(ctx context.Context) (gtp.Cause, error) {
	response, err := s.sgw.Exchange(ctx, s.Begin(gtp.DeleteSessionRequest).Octets(gtp.EBI, byte(DefaultBearer)).Bytes())
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	clear(s.bearers)
	return response.IEs.Cause(), err
}

// Source returns the UE's address for reaching another. Its IPv6 one has an identifier of its own choice.
func (s *Session) Source(to netip.Addr) netip.Addr {
	if to.Is4() {
		return s.Address
	}
	octets := s.Prefix.Addr().As16()
	octets[9], octets[15] = 0xab, 0xcd
	return netip.AddrFrom16(octets)
}

// SendIP sends a packet up the default bearer.
func (s *Session) SendIP(ip []byte) { s.sgw.SendUser(lab.GPDU(s.TEID(DefaultBearer), ip)) }

// Send sends a UDP packet of that many IP octets up the default bearer.
func (s *Session) Send(to netip.AddrPort, size int) {
	s.SendIP(lab.Datagram(netip.AddrPortFrom(s.Source(to.Addr()), UEPort), to, size))
}

// Delivered returns the inner octets that have come down on some bearers, or on all if none is named.
func (s *Session) Delivered(bearers ...mobile.EBI) mobile.Octets {
	return s.sgw.Delivered(func(teid mobile.TEID) bool {
		isWanted := len(bearers) == 0 || slices.Contains(bearers, mobile.EBI(teid&ebiMask))
		return teid&^ebiMask == s.Local && isWanted
	})
}
