package pgw

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// call is the one request that a session has out to its S-GW.
type call struct {
	Type     gtp.Type     `cbor:"1,keyasint,omitzero"`
	Sequence gtp.Sequence `cbor:"2,keyasint,omitzero"`
	Message  []byte       `cbor:"3,keyasint,omitzero"`
	Sent     uint8        `cbor:"4,keyasint,omitzero"`
	Bearer   *bearer      `cbor:"5,keyasint,omitzero"` // as it will be if the request is accepted

	repeatAt mobile.Time
}

func (c *call) nextWake() mobile.Time {
	if c == nil {
		return 0
	}
	return c.repeatAt
}

// commandBit marks the sequence number of a command, and of the request that it triggers.
const commandBit = 1 << 23

// newSequence returns a number that names the shard. Gn has too few for each to be free, so there the TEID has to find the session.
func (t turn) newSequence(i mobile.Interface) (sequence gtp.Sequence) {
	for sequence == 0 || t.m.calls[sequence] != nil && i != mobile.Gn {
		if sequence = gtp.Sequence(t.m.nextSerial() % commandBit); i == mobile.Gn {
			sequence &= math.MaxUint16
		}
	}
	return sequence
}

func (t turn) call(kind gtp.Type, about *bearer, fill func(*gtp.Builder)) {
	sequence, triggered := t.Command.trigger(kind, about)
	if !triggered {
		sequence = t.newSequence(t.Connection.Access.Interface)
	}
	b := gtp.Begin(gtp.Header{Type: kind, Sequence: sequence})
	fill(b)
	t.Call, t.m.calls[sequence] = &call{Type: kind, Sequence: sequence, Message: b.Bytes(), Bearer: about}, t.session
	t.repeatCall()
}

// repeatCall sends the request if that is due, or gives up on it.
func (t turn) repeatCall() {
	c, settings := t.Call, &t.m.Config().Gateway.GTP
	if c == nil || c.repeatAt > t.step.Now {
		return
	}
	if c.Sent > settings.Retries && c.repeatAt != 0 { // after a restart it gets one more chance: its response may have been missed
		t.concludeCall(nil)
		return
	}
	c.Sent, c.repeatAt = min(c.Sent, math.MaxUint8-1)+1, t.step.Now.Add(settings.Timeout)
	message := bytes.Clone(c.Message)
	binary.BigEndian.PutUint32(message[4:], uint32(t.Control.TEID)) // the S-GW may have changed since the last time
	t.send(nodeAt(t.Control.Address, t.Connection.Access.Interface), message)
}

func (t turn) hangUp() {
	if t.Call != nil && t.m.calls[t.Call.Sequence] == t.session {
		delete(t.m.calls, t.Call.Sequence)
	}
	t.Call = nil
}

// concludeCall takes the response, or nil if none came.
func (t turn) concludeCall(response *gtp.Message) {
	c := t.Call
	t.hangUp()
	switch {
	case t.Phase == releasing:
		t.remove()
	case response != nil && response.TEID == 0 && response.IEs.Cause() == gtp.ContextNotFound:
		t.end(unknownToSGW)
	case c.Type == gtp.CreateBearerRequest:
		t.bearerCreated(c.Bearer, response)
	case c.Type == gtp.UpdateBearerRequest:
		t.bearerUpdated(c.Bearer, response)
	default:
		t.Bearers = slices.DeleteFunc(t.Bearers, func(b *bearer) bool { return b.State == deleting })
		t.programTunnels()
	}
}
