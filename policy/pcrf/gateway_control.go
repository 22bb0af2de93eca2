package pcrf

// Gateway control sessions (TS 29.213, 4.4; TS 29.212, 4a.5). They keep the policy of each of a UE's IP-CAN sessions at
// its access gateway (BBERF), and at no other. Package gxx has the messages; this file links the sessions.
//
//	BBERF                                PCRF                     PCEF
//	  |-- CCR-I: user, APN --------------->|                        |
//	  |<-- CCA-I: rules, if there are any -|                        |
//	  |                                    |<-- Gx CCR-I -----------|
//	  |<-- RAR: rules, UE address ---------|                        |
//	  |<-- RAR: each later change ---------|                        |
//	  |                                    |<-- Gx CCR-T -----------|
//	  |<-- RAR: Session-Release-Cause -----|  also if the UE moves  |
//	  |-- CCR-T -------------------------->|                        |
//
// If the UE's access gateway is known in another way and has no session, the PCRF opens one with a RAR. That is an
// extension, and is done only to the peers listed in access_gateways.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
)

// serveGxx takes a BBERF's request.
func (t transaction) serveGxx(request diameter.Request) {
	r := t.Record
	control := r.control(request.SessionID())
	if control == nil {
		t.establishControl(request)
		return
	}

	control.Take(t.Step, t.network, request)
	endedByBBERF := control.Session.Ended && !control.Released
	if endedByBBERF && r.isAtAccessGateway(control) && !r.hasActiveControl() {
		r.AccessGateway = "" // the UE has left it
	}
}

// establishControl takes a request that belongs to no session. If that opens one, advanceControls answers it.
func (t transaction) establishControl(request diameter.Request) {
	r := t.Record
	if server.TypeOf(request) != diameter.Initial {
		t.reply(request, diameter.UnknownSession.Body())
		return
	}
	if t.imsi() == "" {
		t.reply(request, diameter.UserUnknown.Body())
		return
	}
	hasRoom := r.makeRoomForControl()
	if !hasRoom {
		t.reply(request, diameter.UnableToComply.Body())
		return
	}

	control := gxx.Open(t.Step, request)
	r.Controls = append(r.Controls, control)
	r.AccessGateway = control.Session.Client.Host

	if roaming := t.roamingAgreement(); roaming != nil {
		t.establishVisitorControl(control, roaming, request)
		return
	}
	awaitsConnection := control.APN != "" && r.connection(control.APN) == nil
	if awaitsConnection && t.config().PCRF.PushTo != "" {
		t.startPendingPush(control.APN, request.AVPs())
	}
}

// advanceControls tells each BBERF what it is due, and returns when to be called again, or zero.
func (t transaction) advanceControls() (next mobile.Time) {
	r := t.Record

	// Of several sessions for one IP-CAN session the newest is linked to it, so they are taken newest first.
	var linked []mobile.APN
	for _, control := range slices.Backward(r.Controls) {
		if control.HomeRouted {
			next = mobile.Earliest(next, t.advanceHomeRouted(control))
			continue
		}

		gx := r.connection(control.APN)
		t.answerControl(control, gx)
		superseded := gx != nil && slices.Contains(linked, gx.APN)
		if superseded || !r.isAtAccessGateway(control) {
			releaseIfAnswered(control)
		}
		if gx != nil && r.isLinked(control, gx) {
			linked = append(linked, gx.APN)
		}
		next = mobile.Earliest(next, control.Follow(t.Step, t.gxx, t.gxxTarget(gx)))
	}
	r.Controls = slices.DeleteFunc(r.Controls, func(control *gxx.Control) bool {
		return control.Session.ExpiresAt().Due(t.Step.Now)
	})

	next = mobile.Earliest(next, t.initiateControls(linked))
	if r.openGxSessions() == 0 && !r.hasActiveControl() {
		r.AccessGateway = ""
	}
	return next
}

// answerControl answers a CCR-I that is waiting, unless a pending push may yet bring the IP-CAN session. gx may be nil.
func (t transaction) answerControl(control *gxx.Control, gx *gxSession) {
	if !control.AwaitsAnswer() {
		return
	}
	if gx == nil && t.Record.hasPendingPush(control.APN) {
		return
	}
	control.Answer(t.Step, t.network, t.gxxTarget(gx))
}

// releaseIfAnswered releases a session that is open, once its CCR-I has been answered.
func releaseIfAnswered(control *gxx.Control) {
	if !control.Session.Ended && !control.AwaitsAnswer() {
		control.Release()
	}
}

// isLinked reports whether an IP-CAN session needs no other gateway control session than this one.
func (r *subscriber) isLinked(control *gxx.Control, gx *gxSession) bool {
	if control.Released {
		return false
	}
	if !control.Session.Ended {
		return true
	}
	// A BBERF that has ended the session has declined this IP-CAN session, and is not offered it again.
	return control.Provisioned.Address == gx.Address && r.isAtAccessGateway(control)
}

// initiateControls opens a session with the UE's access gateway for each IP-CAN session that is not linked to one.
func (t transaction) initiateControls(linked []mobile.APN) (next mobile.Time) {
	r := t.Record
	if t.config().AccessGateway(string(r.AccessGateway)) == "" {
		return 0
	}

	for _, gx := range r.GxSessions {
		if gx != r.connection(gx.APN) || slices.Contains(linked, gx.APN) {
			continue
		}
		hasRoom := r.makeRoomForControl()
		if !hasRoom {
			continue
		}
		control := gxx.Initiate(t.Step, t.gxx, r.AccessGateway, gx.APN)
		r.Controls = append(r.Controls, control)
		next = mobile.Earliest(next, control.Follow(t.Step, t.gxx, t.gxxTarget(gx)))
	}
	return next
}

// gxxPushAnswered takes a BBERF's RAA.
func (t transaction) gxxPushAnswered(control *gxx.Control, request, answer diameter.Message) {
	failure := control.Answered(t.Step, request, answer)
	if failure != 0 {
		t.log.Warn("an access gateway refused its policy", "gateway", control.Session.Client.Host, "result", failure)
	}
}

// gxxTarget returns what a BBERF is to know of an IP-CAN session, or nil if gx is.
func (t transaction) gxxTarget(gx *gxSession) *gxx.Target {
	if gx == nil {
		return nil
	}
	return &gxx.Target{IMSI: t.imsi(), APN: gx.APN, Address: gx.Address, Prefix: gx.Prefix, Policy: gx.Enforced}
}

// isAtAccessGateway reports whether a session is with the access gateway that has the UE now.
func (r *subscriber) isAtAccessGateway(control *gxx.Control) bool {
	return control.Session.Client.Host == r.AccessGateway
}

func (r *subscriber) hasActiveControl() bool {
	return slices.ContainsFunc(r.Controls, (*gxx.Control).Active)
}

func (r *subscriber) makeRoomForControl() (hasRoom bool) {
	return server.MakeRoom(&r.Controls, func(control *gxx.Control) *server.Session { return &control.Session })
}
