package pgw

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/policy"
)

// command is the last command of the S-GW's, which a request of ours is to answer.
type command struct {
	Type     gtp.Type     `cbor:"1,keyasint,omitzero"`
	Sequence gtp.Sequence `cbor:"2,keyasint,omitzero"`
	Answered bool         `cbor:"3,keyasint,omitzero"`
}

// trigger returns the command's sequence number if a request is the one that answers it.
func (c *command) trigger(kind gtp.Type, about *bearer) (gtp.Sequence, bool) {
	switch {
	case c == nil || c.Answered:
		return 0, false
	case c.Type == gtp.DeleteBearerCommand && kind == gtp.DeleteBearerRequest,
		c.Type == gtp.ModifyBearerCommand && kind == gtp.UpdateBearerRequest && about.Number == 0:
		c.Answered = true
		return c.Sequence, true
	}
	return 0, false
}

func (t turn) takeCommand(r request) {
	switch {
	case t.Command != nil && t.Command.Sequence == r.Sequence && t.Command.Type == r.Type: // repeated
	case r.Type == gtp.ModifyBearerCommand:
		t.modifyOnCommand(r)
	case r.Type == gtp.DeleteBearerCommand:
		t.deleteOnCommand(r)
	default: // handsets cannot ask for resources of their own
		t.failCommand(r, gtp.ServiceNotSupported)
	}
}

// modifyOnCommand takes a change of the subscriber's profile.
func (t turn) modifyOnCommand(r request) {
	context := r.IEs.Find(gtp.BearerContext)
	ambr, hasAMBR := r.IEs.AMBR()
	grade := policy.SessionQoS{AMBR: ambr, Class: t.Connection.QoS.Class}
	if qos, given := context.QoS(); given {
		grade.Class = qos.Class
	}
	switch {
	case !hasAMBR:
		t.m.refuse(t.step, r, t.Control.TEID, &gtp.Rejection{Cause: gtp.MandatoryIEMissing, Offender: gtp.AMBR})
	case context == nil:
		t.m.refuse(t.step, r, t.Control.TEID, &gtp.Rejection{Cause: gtp.MandatoryIEMissing, Offender: gtp.BearerContext})
	case context.EBI() != t.Connection.Bearer:
		t.failCommand(r, gtp.ContextNotFound)
	default:
		t.Command = &command{Type: r.Type, Sequence: r.Sequence}
		t.Policy.Subscribe(t.policyEnv(), grade)
	}
}

func (t turn) deleteOnCommand(r request) {
	cause := gtp.ContextNotFound
	for context := range r.IEs.All(gtp.BearerContext) {
		switch b := t.bearer(context.EBI()); {
		case b == nil:
		case b.Number == 0: // that takes a Delete Session Request
			cause = min(cause, gtp.MandatoryIEIncorrect)
		default:
			cause = gtp.Accepted
			t.loseBearer(b)
		}
	}
	if cause != gtp.Accepted {
		t.failCommand(r, cause)
		return
	}
	t.Command = &command{Type: r.Type, Sequence: r.Sequence}
}

// failCommand sends the command's failure indication.
func (t turn) failCommand(r request, cause gtp.Cause) {
	b := gtp.Begin(gtp.Header{Type: r.Type + 1, TEID: t.Control.TEID, Sequence: r.Sequence}).Cause(cause)
	switch r.Type {
	case gtp.DeleteBearerCommand:
		for context := range r.IEs.All(gtp.BearerContext) {
			b.Group(gtp.BearerContext, func() { b.Octets(gtp.EBI, byte(context.EBI())).Cause(cause) })
		}
	case gtp.BearerResourceCommand:
		b.Octets(gtp.EBI, byte(t.Connection.Bearer)).Octets(gtp.TransactionID, r.IEs.Find(gtp.TransactionID)...)
	}
	t.send(r.node, b.Bytes())
}
