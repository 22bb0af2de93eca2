package pcrf

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
)

func (r *subscriber) control(id diameter.SessionID) *gxx.Control {
	return first(r.Controls, func(c *gxx.Control) bool { return c.Served.ID == id })
}

func (v visit) takeGxx(request diameter.Request) {
	r, network := v.Record, v.gxx.Network
	switch c := r.control(request.SessionID()); {
	case c != nil:
		if c.Take(v.Step, network, request); c.Served.Ended && !c.Released && r.AccessGateway == c.Served.Client.Host &&
			!slices.ContainsFunc(r.Controls, func(other *gxx.Control) bool { return !other.Served.Ended && !other.Released }) {
			r.AccessGateway = "" // the handset has left it
		}
	case server.TypeOf(request) != diameter.Initial:
		client.Reply(v.Step, network, request.Caller(), diameter.UnknownSession.Body())
	case mobile.IMSIOf(v.Key) == "":
		client.Reply(v.Step, network, request.Caller(), diameter.UserUnknown.Body())
	case !server.MakeRoom(&r.Controls, func(c *gxx.Control) *server.Session { return &c.Served }):
		client.Reply(v.Step, network, request.Caller(), diameter.UnableToComply.Body())
	default:
		c = gxx.Open(v.Step, request)
		r.Controls, r.AccessGateway = append(r.Controls, c), c.Served.Client.Host
		if terms := v.agreement(); terms != nil && slices.Contains(terms.HomeRouted, c.APN) && !request.AVPs().Has(avp.SubsessionID) {
			c.Visible = true
			v.askHome(terms, request, c.APN)
		} else if terms == nil && c.APN != "" && r.connection(c.APN) == nil && v.Config().PCRF.PushTo != "" {
			v.summon(c.APN, request.AVPs())
		}
	}
}

func (v visit) targetOf(x *session) *gxx.Target {
	if x == nil {
		return nil
	}
	return &gxx.Target{IMSI: mobile.IMSIOf(v.Key), APN: x.APN, Address: x.Address, Prefix: x.Prefix, Policy: x.Held}
}

// advanceControls keeps each connection's policy at the user's access gateway, and at no other.
func (v visit) advanceControls() (next mobile.Time) {
	r := v.Record
	var covered []mobile.APN
	// The newest session for a connection takes it over.
	for _, c := range slices.Backward(r.Controls) {
		if c.Visible {
			if !c.Served.Ended && !c.Awaited() && c.Served.Client.Host != r.AccessGateway {
				c.Release()
			}
			next = mobile.Earliest(next, v.advanceRoutedHome(c))
			continue
		}
		x := r.connection(c.APN)
		if c.Awaited() && (x != nil || !slices.ContainsFunc(r.Summons, func(s *summons) bool { return s.Session.APN == c.APN })) {
			c.Answer(v.Step, v.gxx.Network, v.targetOf(x))
		}
		if !c.Served.Ended && !c.Awaited() && (c.Served.Client.Host != r.AccessGateway || x != nil && slices.Contains(covered, x.APN)) {
			c.Release()
		}
		if x != nil && !c.Released && !c.Served.Ended {
			covered = append(covered, x.APN)
		} else if x != nil && !c.Released && c.Told.Address == x.Address && c.Served.Client.Host == r.AccessGateway {
			covered = append(covered, x.APN) // it has turned this connection down
		}
		next = mobile.Earliest(next, c.Follow(v.Step, v.gxx, v.targetOf(x)))
	}
	r.Controls = slices.DeleteFunc(r.Controls, func(c *gxx.Control) bool { return c.Served.ExpiresAt().Due(v.Step.Now) })
	for _, x := range r.connections() {
		if x != r.connection(x.APN) || slices.Contains(covered, x.APN) || v.Config().AccessGateway(string(r.AccessGateway)) == "" ||
			!server.MakeRoom(&r.Controls, func(c *gxx.Control) *server.Session { return &c.Served }) {
			continue
		}
		c := gxx.Impose(v.Step, v.gxx, r.AccessGateway, x.APN)
		r.Controls = append(r.Controls, c)
		next = mobile.Earliest(next, c.Follow(v.Step, v.gxx, v.targetOf(x)))
	}
	if len(r.connections()) == 0 && !slices.ContainsFunc(r.Controls, func(c *gxx.Control) bool { return !c.Served.Ended && !c.Released }) {
		r.AccessGateway = ""
	}
	return next
}
