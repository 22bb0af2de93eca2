package policy

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// Unsubscribed is the default bearer of a connection that comes with no subscribed QoS.
var Unsubscribed = mobile.Class{QCI: 9, Priority: 15, Preemptable: true}

// TakePendingPush begins a session with the rules that a PCRF has pushed for it. The
// Gx session is open without a first request; Answer tells the PCRF its name.
func (s *Session) TakePendingPush(env Env, server diameter.Host, push diameter.Message) {
	s.Gx = env.Client.New(env.Step, diameter.Gx, env.Config.Gateway.PCRF, env.Key)
	s.Gx.Server, s.Gx.Remote, s.Gx.Open, s.Gx.Next = server, push.Origin(), true, 1
	s.opened(push.AVPs())
}

// AnswerPendingPush returns the answer to such a push.
func (s *Session) AnswerPendingPush(env Env) diameter.AVPs {
	return new(diameter.Builder).Result(diameter.Success).Bytes(avp.FramedIPAddress, env.Connection.Address.AsSlice()...).
		Text(avp.Class, string(s.Gx.ID)).AVPs()
}

// MoveTo names the handset's access gateway, by host name or address. The PCRF is told.
func (s *Session) MoveTo(gateway string) {
	if gateway != "" && gateway != s.AccessGateway {
		if s.AccessGateway = gateway; s.Gx.ID != "" {
			s.Events |= pcc.AccessGatewayChange
		}
	}
}

// TakeControl takes a Gxx request from an access gateway that asks the gateway itself.
func (s *Session) TakeControl(env Env, request diameter.Request) {
	network := env.Client.Network
	switch c := s.control(request.SessionID()); {
	case c != nil:
		c.Take(env.Step, network, request)
	case server.TypeOf(request) != diameter.Initial:
		client.Reply(env.Step, network, request.Caller(), diameter.UnknownSession.Body())
	case len(s.Controls) >= maxControls:
		client.Reply(env.Step, network, request.Caller(), diameter.TooBusy.Body())
	default:
		for _, old := range s.Controls {
			if old.Awaited() {
				old.Refuse(env.Step, network, diameter.UnableToComply)
			}
			old.Release()
		}
		s.Controls = append(s.Controls, gxx.Open(env.Step, request))
	}
}

// maxControls is the present access gateway's session, and those being released.
const maxControls = 8

func (s *Session) control(id diameter.SessionID) *gxx.Control {
	if i := slices.IndexFunc(s.Controls, func(c *gxx.Control) bool { return c.Served.ID == id }); i >= 0 {
		return s.Controls[i]
	}
	return nil
}

// ControlIDs returns the Session-Ids of the access gateways' sessions.
func (s *Session) ControlIDs() (ids []diameter.SessionID) {
	for _, c := range s.Controls {
		ids = append(ids, c.Served.ID)
	}
	return ids
}

// ControlAnswered takes an access gateway's answer to a push.
func (s *Session) ControlAnswered(env Env, request, answer diameter.Message) {
	if c := s.control(request.SessionID()); c != nil {
		c.Answered(env.Step, request, answer)
	}
}

func controlSender(env Env) server.Sender {
	return server.Sender{Network: env.Client.Network, Role: env.Client.Role, Application: diameter.Gxx, Timeout: env.Client.Timeout}
}

// InformControls gives the access gateway the rules in force. It returns when to be called again, or zero.
func (s *Session) InformControls(env Env) (next mobile.Time) {
	if len(s.Controls) == 0 {
		return 0
	}
	c := env.Connection
	target := &gxx.Target{IMSI: c.IMSI, APN: c.APN, Address: c.Address, Policy: pcc.Policy{Rules: slices.Clone(s.InForce()), Grade: gradeOf(c)}}
	for i := range target.Policy.Rules {
		target.Policy.Rules[i].Predefined = false // the access gateway has no such rule of its own
	}
	s.Controls = slices.DeleteFunc(s.Controls, func(control *gxx.Control) bool {
		if control.Awaited() {
			control.Answer(env.Step, env.Client.Network, target)
		}
		if wake := control.Follow(env.Step, controlSender(env), target); !control.Served.Ended {
			next = mobile.Earliest(next, wake)
		}
		return control.Served.Ended
	})
	return next
}

// releaseControls tells the access gateways, once, that the connection has ended.
func (s *Session) releaseControls(env Env) {
	for _, c := range s.Controls {
		if c.Awaited() {
			c.Refuse(env.Step, env.Client.Network, diameter.AuthorizationRejected)
		}
		c.Release()
		c.Send(env.Step, controlSender(env))
	}
}
