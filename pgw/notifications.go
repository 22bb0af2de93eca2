package pgw

// Location change reporting (TS 23.401, 5.9.2; TS 29.274, 7.3.14 and 7.3.15; TS 29.060, 7.5B.1):
//
//	S-GW                                 PGW          PCRF, OCS
//	 |-- Change Notification Request ---->|               |
//	 |<- Change Notification Response ----|-- CCR-U ----->|  if it has asked about such a change
//
// Suspension for a circuit-switched call (TS 23.272; TS 29.274, 7.4.1 to 7.4.4):
//
//	 |-- Suspend Notification ----------->| drop the downlink, uncharged
//	 |<- Suspend Acknowledge -------------|
//	 |-- Resume Notification ------------>| forward it again; so does a Modify Bearer Request
//	 |<- Resume Acknowledge --------------|

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/path"
)

func isNotification(kind gtp.Type) bool {
	return kind == gtp.ChangeNotification || kind == gtp.SuspendNotification || kind == gtp.ResumeNotification
}

// loadNotified returns the session that a notification without a TEID names by its IMSI and linked EBI, or nil.
func (m *machine) loadNotified(step *shard.Step, r path.Message) *session {
	imsi := mobile.ParseTBCD(r.IEs.Find(gtp.IMSI))
	linked := r.IEs.EBI()
	for _, s := range m.loadBySubscriber(step, imsi) {
		if s.Control.Address == r.From.Addr() && (linked == 0 || linked == s.Connection.Bearer) {
			return s
		}
	}
	return nil
}

func (s sessionStep) changeNotification(r path.Message) {
	access := s.Connection.Access
	r.IEs.UpdateAccess(&access)
	s.moveTo(s.Control, access)

	response := gtp.Begin(gtp.Header{Type: path.ResponseType(r.Type), TEID: s.Control.TEID, Sequence: r.Sequence})
	response.Octets(gtp.IMSI, r.IEs.Find(gtp.IMSI)...)
	response.Cause(gtp.Accepted)
	if r.From.V1 { // an SGSN is given back its Linked NSAPI (TS 29.060, 7.5B.1.2)
		response.Octets(gtp.EBI, r.IEs.Find(gtp.EBI)...)
	}
	if s.wantedReporting() != s.defaultBearer().Reporting.Action { // as after a change of RAT
		s.appendReporting(response)
	}
	s.respond(r, response.Bytes())
}

func (s sessionStep) suspendOrResume(r path.Message) {
	s.Suspended = r.Type == gtp.SuspendNotification

	response := gtp.Begin(gtp.Header{Type: path.ResponseType(r.Type), TEID: s.Control.TEID, Sequence: r.Sequence})
	response.Cause(gtp.Accepted)
	s.respond(r, response.Bytes())
}
