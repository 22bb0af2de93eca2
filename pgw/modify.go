package pgw

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
)

// modify takes a Modify Bearer Request: a move of the handset, perhaps to another S-GW.
func (t turn) modify(r request) {
	control := t.Control
	if r.IEs.Find(gtp.FTEID) != nil {
		control = r.IEs.Tunnel(gtp.FTEID)
	}
	cause, fault := t.screenModification(r, control)
	if fault != nil {
		t.m.refuse(t.step, r, cmp.Or(control.TEID, t.Control.TEID), fault)
		return
	}
	if control.Address != t.Control.Address {
		t.path.leave()
		t.path = t.m.paths.join(control.Address)
		t.PathEpoch = t.path.current()
	}
	c, before := &t.Connection, t.Connection.Access
	t.Control, c.Access.Node = control, control.Address
	r.IEs.Update(&c.Access)
	t.changes |= c.Access.ChangesFrom(before)
	charging.Locate(t.m.config, c)

	response := gtp.Begin(gtp.Header{Type: gtp.ModifyBearerResponse, TEID: control.TEID, Sequence: r.Sequence}).Cause(cause)
	response.Octets(gtp.MSISDN, mobile.AppendTBCD(nil, c.MSISDN)...)
	for instance := range uint8(2) { // to be modified, then to be removed
		for context := range r.IEs.All(gtp.BearerContext.Instance(instance)) {
			response.Group(gtp.BearerContext.Instance(instance), func() { t.modifyBearer(response, context, instance == 1) })
		}
	}
	t.programTunnels()
	t.m.respond(t.step, r.from, r.id, response.Octets(gtp.Recovery, t.m.identity.Restarts).Bytes())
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
		case t.bearer(context.EBI()) == nil:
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
			b.Peer = context.Tunnel(sgwUserTunnel)
		}
		response.Cause(gtp.Accepted).Uint32(gtp.ChargingID, b.ChargingID)
	}
}
