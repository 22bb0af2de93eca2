package pgw

// Handover between 3GPP access and Wi-Fi, with GTP on S2a or S2b (TS 23.402, 8.6).
//
//	source     target                                  PGW
//	  |          |-- Create Session Request: handover ->|
//	  |          |<- Create Session Response -----------| the same addresses; Wi-Fi gets the downlink now
//	  |          |-- Modify Bearer Request ------------>| 3GPP access gets it only now
//	  |<- Delete Bearer Request ------------------------|
//	  |-- Delete Bearer Response ---------------------->|
//
// The session keeps its Gx and Gy sessions, its rules and its credit. Dedicated bearers are made afresh.

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/pgw/internal/path"
)

// findHandover returns the session that a Create Session Request moves to the other kind of access, or nil.
func findHandover(create *gtp.CreateSession, existing []*session) *session {
	if !create.Handover {
		return nil
	}

	for _, s := range existing {
		from, to := &s.Connection, &create.Connection
		if s.Phase != active || s.Binding != nil || from.APN != to.APN {
			continue
		}
		changesKind := from.Access.Interface.IsWiFi() != to.Access.Interface.IsWiFi()
		keepsAddress := create.Families&flow.IPv4 != 0 && from.Address.IsValid()
		keepsPrefix := create.Families&flow.IPv6 != 0 && from.Prefix.IsValid()
		if changesKind && (keepsAddress || keepsPrefix) {
			return s
		}
	}
	return nil
}

// handOver moves the session to the target access, answers, and ends the event.
func (s sessionStep) handOver(r path.Message, create *gtp.CreateSession) {
	s.recordReceived(r)
	c, target := &s.Connection, &create.Connection
	b := s.defaultBearer()

	s.Source = &sourceAccess{
		Control:   s.Control,
		Bearer:    c.Bearer,
		Interface: c.Access.Interface,
		Sequence:  s.m.newSequence(c.Access.Interface),
	}
	if !target.Access.Interface.IsWiFi() {
		s.Source.User = b.Peer
	}

	s.resetBearers()
	s.moveTo(create.Control, target.Access)
	s.Suspended = false
	c.Bearer = target.Bearer
	b.EBI = target.Bearer
	b.Peer = create.User
	b.QoS = c.QoS
	b.AMBR = c.AMBR
	b.Unsure = false
	s.programTunnels()

	s.acceptCreate(newPendingCreate(r, create, gtp.Accepted))
	s.advance()
}

// releaseSourceAccess has the source access delete its bearers, once the downlink has left it. The request is
// retransmitted apart from the session's outstanding one, which belongs to the target.
func (s sessionStep) releaseSourceAccess() {
	source := s.Source
	if !source.awaitsRelease() || source.carriesDownlink() {
		return
	}

	if source.retransmitAt <= s.step.Now {
		s.send(path.PeerAt(source.Control.Address, source.Interface), source.deleteBearerRequest())

		settings := &s.m.settings().GTP
		source.Sent++
		source.retransmitAt = s.step.Now.Add(settings.Timeout)
		if source.Sent > settings.Retries {
			s.sourceReleased()
		}
	}
	s.wakeBy(source.retransmitAt)
}

func (a *sourceAccess) deleteBearerRequest() []byte {
	cause := gtp.RATChangedToNon3GPP
	if a.Interface.IsWiFi() {
		cause = gtp.AccessChangedTo3GPP
	}

	request := gtp.Begin(gtp.Header{Type: gtp.DeleteBearerRequest, TEID: a.Control.TEID, Sequence: a.Sequence})
	request.Octets(gtp.EBI, byte(a.Bearer))
	request.Cause(cause)
	return request.Bytes()
}

// sourceReleased ends the retransmissions. The source is remembered, so that its late requests can be refused.
func (s *session) sourceReleased() { s.Source.Sequence = 0 }
