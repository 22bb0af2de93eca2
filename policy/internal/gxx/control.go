// Package gxx gives a connection's policy to the access gateway that carries it.
// The PCRF does that, and so does a gateway that access gateways ask directly.
package gxx

import (
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// Target is a connection and its policy.
type Target struct {
	IMSI    mobile.IMSI  `cbor:"1,keyasint,omitzero"`
	APN     mobile.APN   `cbor:"2,keyasint,omitzero"`
	Address netip.Addr   `cbor:"3,keyasint,omitzero"`
	Policy  pcc.Policy   `cbor:"4,keyasint,omitzero"`
	Prefix  netip.Prefix `cbor:"5,keyasint,omitzero"`
}

func (t *Target) connected() bool { return t.Address.IsValid() || t.Prefix.IsValid() }

// Control is a gateway control session.
type Control struct {
	Served   server.Session `cbor:"1,keyasint,omitzero"`
	APN      mobile.APN     `cbor:"2,keyasint,omitzero"` // of its connection; empty until it has one, if the access gateway named none
	AnyAPN   bool           `cbor:"3,keyasint,omitzero"` // it is for the user, and outlives any one connection
	Told     Target         `cbor:"4,keyasint,omitzero"`
	Push     *server.Push   `cbor:"5,keyasint,omitzero"`
	Pushed   Target         `cbor:"6,keyasint,omitzero"` // what the access gateway will have been told once it answers
	Released bool           `cbor:"7,keyasint,omitzero"` // the push that is out ends the session
	Visible  bool           `cbor:"8,keyasint,omitzero"` // it is a visitor's, and home has a subsession for it
}

// Open returns the session that an access gateway's first request opens. The request awaits Answer.
func Open(step *shard.Step, request diameter.Request) *Control {
	apn := mobile.NormalAPN(request.AVPs().Text(avp.CalledStationID))
	return &Control{Served: server.Open(step, request), APN: apn, AnyAPN: apn == ""}
}

// Impose returns a session that the server opens itself, with its first push. This is an extension.
func Impose(step *shard.Step, sender server.Sender, gateway diameter.Host, apn mobile.APN) *Control {
	id := diameter.NewSessionID(sender.Network.Identity().Host, step.Now, sender.Network.NextID(), diameter.Owner{Role: sender.Role})

	return &Control{APN: apn, Served: server.Session{
		ID: id, Client: diameter.Identity{Host: gateway, Realm: gateway.Realm()}, Peer: gateway, LastRequestAt: step.Now, ServerInitiated: true,
	}}
}

// Take answers a later request of the access gateway's.
func (c *Control) Take(step *shard.Step, network client.Network, request diameter.Request) {
	if c.Released && c.Served.Ended && server.TypeOf(request) == diameter.Termination { // as it should after a release
		client.Reply(step, network, request.Caller(), diameter.Success.Body())
	} else if c.Served.Admit(step, network, request) {
		c.Served.Take(step, request)
		c.Served.Reply(step, network, diameter.Success.Body())
	}
}

// Awaited reports whether the first request has yet to be answered.
func (c *Control) Awaited() bool {
	return c.Served.Answer == nil && !c.Served.ServerInitiated && !c.Served.Ended
}

// Answer answers the first request, with the policy if there is one yet.
func (c *Control) Answer(step *shard.Step, network client.Network, target *Target) {
	b := new(diameter.Builder).Result(diameter.Success)
	if target != nil {
		c.describe(b, *target)
		c.APN, c.Told = target.APN, *target
	}
	c.Served.Reply(step, network, b.AVPs())
}

// Refuse answers the first request with an error, which ends the session.
func (c *Control) Refuse(step *shard.Step, network client.Network, result diameter.Result) {
	c.Served.Reply(step, network, result.Body())
	c.Served.Ended = true
}

func (c *Control) describe(b *diameter.Builder, target Target) {
	tgpp.Subscriber(b, &mobile.Connection{IMSI: target.IMSI})
	b.Text(avp.CalledStationID, string(target.APN)).Bytes(avp.FramedIPAddress, target.Address.AsSlice()...).Bytes(avp.FramedIPv6Prefix, tgpp.Prefix(target.Prefix)...)
	c.Told.Policy.ProvisionFor(target.Policy).AppendQoS(b)
}

// Follow keeps the access gateway told of a connection's policy, or of its end
// if target is nil. It returns when to be called again, or zero.
func (c *Control) Follow(step *shard.Step, sender server.Sender, target *Target) mobile.Time {
	switch {
	case c.Served.Ended || c.Awaited() || c.Push != nil:
	case target != nil:
		if c.APN = target.APN; target.Address != c.Told.Address || target.Prefix != c.Told.Prefix || !c.Told.Policy.ProvisionFor(target.Policy).Empty() {
			c.push(*target)
		}
	case c.AnyAPN && c.Told.connected():
		c.APN = ""
		c.push(Target{IMSI: c.Told.IMSI, APN: c.Told.APN})
	case c.Told.connected() || c.Served.ServerInitiated:
		c.Release()
	}
	return c.Send(step, sender)
}

func (c *Control) push(target Target) {
	b := new(diameter.Builder)
	c.describe(b, target)
	c.Push, c.Pushed = &server.Push{Command: diameter.ReAuth, Body: b.AVPs()}, target
}

// Release ends the session, because the connection has ended or moved elsewhere.
func (c *Control) Release() {
	if !c.Released {
		c.Released, c.Push = true, &server.Push{Command: diameter.ReAuth, Body: new(diameter.Builder).Uint32(avp.SessionReleaseCause, 0).AVPs()}
	}
}

// Send sends the push that is out, if that is due, and returns when to be called again, or zero.
func (c *Control) Send(step *shard.Step, sender server.Sender) mobile.Time {
	if c.Released && c.Push != nil && c.Push.Exhausted() {
		c.Served.Ended, c.Served.LastRequestAt = true, step.Now
	}
	if c.Served.Ended || c.Push == nil {
		return c.Served.ExpiresAt()
	}
	return sender.Send(step, &c.Served, c.Push)
}

// Answered takes the access gateway's answer to a push, and returns its result if it was a failure.
func (c *Control) Answered(step *shard.Step, request, answer diameter.Message) diameter.Result {
	result, settled := c.Push.Settles(step, request, answer)
	if !settled {
		return 0
	}
	// What it refuses is not offered again until it changes.
	c.Push, c.Told, c.Pushed = nil, c.Pushed, Target{}
	if c.Released || result == diameter.UnknownSession {
		c.Served.Ended, c.Served.LastRequestAt = true, step.Now
	}
	if result.IsSuccess() {
		return 0
	}
	return result
}

// hostFamily is the address family of a DNS name.
const hostFamily = "\x00\x10"

// AppendAddress appends AN-GW-Address for an IP address or a host name.
func AppendAddress(b *diameter.Builder, name string) *diameter.Builder {
	if address, err := netip.ParseAddr(name); err == nil || name == "" {
		return b.Address(avp.ANGWAddress, address)
	}
	return b.Text(avp.ANGWAddress, hostFamily+name)
}

// ReadAddress is the inverse of AppendAddress.
func ReadAddress(avps diameter.AVPs) string {
	if name, isName := strings.CutPrefix(avps.Text(avp.ANGWAddress), hostFamily); isName {
		return name
	}
	if address := avps.Address(avp.ANGWAddress); address.IsValid() {
		return address.String()
	}
	return ""
}
