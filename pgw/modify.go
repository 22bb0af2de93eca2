package pgw

import (
	"cmp"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// modify takes a Modify Bearer Request: a move of the handset, perhaps to another S-GW.
func (t turn) modify(r request) {
	control := t.Control
	if r.IEs.Find(gtp.FTEID) != nil {
		control = r.IEs.Tunnel(gtp.FTEID)
	}
	access := t.Connection.Access
	if r.node.legacy {
		control.TEID, access.Interface = cmp.Or(control.TEID, t.Control.TEID), mobile.Gn
	} else if access.Interface == mobile.Gn {
		access.Interface = mobile.S5
	}
	cause, fault := t.screenModification(r, control)
	if fault != nil {
		t.m.refuse(t.step, r, cmp.Or(control.TEID, t.Control.TEID), fault)
		return
	}
	if access.Interface != t.Connection.Access.Interface {
		t.shedBearers()
	}
	if r.IEs.Update(&access); t.Departure != nil { // the new access is ready
		t.Departure.User = mobile.Tunnel{}
	}
	t.moveTo(control, access)
	c := &t.Connection
	t.Suspended = false

	response := gtp.Begin(gtp.Header{Type: gtp.ModifyBearerResponse, TEID: control.TEID, Sequence: r.Sequence}).Cause(cause)
	response.Octets(gtp.MSISDN, mobile.AppendTBCD(nil, c.MSISDN)...)
	if r.node.legacy { // an SGSN is told everything again
		response.Tunnel(gtp.FTEID.Instance(1), t.dialect().OwnControl, t.ownControl()).AMBR(c.AMBR)
	}
	for instance := range uint8(2) { // to be modified, then to be removed
		for context := range r.IEs.All(gtp.BearerContext.Instance(instance)) {
			response.Group(gtp.BearerContext.Instance(instance), func() { t.modifyBearer(response, context, instance == 1) })
		}
	}
	t.programTunnels()
	t.m.respond(t.step, r.node, r.id, response.Octets(gtp.Recovery, t.m.identity.Restarts).Bytes())
}

var sgwUserTunnel = gtp.FTEID.Instance(1)

func (t turn) screenModification(r request, control mobile.Tunnel) (gtp.Cause, *gtp.Rejection) {
	if !t.m.mayServe(control) {
		return 0, &gtp.Rejection{Cause: gtp.MandatoryIEIncorrect, Offender: gtp.FTEID}
	}
	if !t.m.paths.has(control.Address) {
		return 0, &gtp.Rejection{Cause: gtp.NoResources}
	}
	known, unknown := 0, 0
	for context := range r.IEs.All(gtp.BearerContext) {
		switch {
		case context.EBI() == 0:
			return 0, &gtp.Rejection{Cause: gtp.MandatoryIEMissing, Offender: gtp.EBI}
		case context.Find(sgwUserTunnel) != nil && !t.m.mayServe(context.Tunnel(sgwUserTunnel)):
			return 0, &gtp.Rejection{Cause: gtp.MandatoryIEIncorrect, Offender: sgwUserTunnel}
		case t.bearer(context.EBI()) == nil, r.node.legacy && context.EBI() != t.Connection.Bearer:
			unknown++
		default:
			known++
		}
	}
	switch {
	case unknown == 0:
		return gtp.Accepted, nil
	case known == 0:
		return 0, &gtp.Rejection{Cause: gtp.ContextNotFound}
	}
	return gtp.AcceptedPartially, nil
}

func (t turn) modifyBearer(response *gtp.Builder, context gtp.IEs, remove bool) {
	response.Octets(gtp.EBI, byte(context.EBI()))
	switch b := t.bearer(context.EBI()); {
	case b == nil:
		response.Cause(gtp.ContextNotFound)
	case remove && b.Number != 0:
		t.dropBearer(b)
		response.Cause(gtp.Accepted)
	default:
		if context.Find(sgwUserTunnel) != nil && !remove {
			t.switchPath(b, context.Tunnel(sgwUserTunnel))
		}
		if response.Cause(gtp.Accepted).Uint32(gtp.ChargingID, b.ChargingID); t.hasOneTunnel() {
			response.Tunnel(t.dialect().Given, t.dialect().OwnUser, t.ownEnd(b)).QoS(b.QoS)
		}
	}
}

// switchPath moves a bearer's downlink. Behind an S-GW, an End Marker follows the last packet on the old path (TS 23.401, 5.5.1.1.3).
func (t turn) switchPath(b *bearer, to mobile.Tunnel) {
	old := b.Peer
	if b.Peer = to; old != to && t.Connection.Access.Interface == mobile.S5 {
		marker := gtp.UserMessage{Type: gtp.EndMarker, TEID: old.TEID}.Append(nil)
		t.step.Then(func() { t.m.wire.user(netip.AddrPortFrom(old.Address, gtp.UserPort), 0, marker) })
	}
}
