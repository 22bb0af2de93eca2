package pcrf

import (
	"bytes"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// withMedia returns a policy with the rules of the connection's calls in place of any that it had for calls.
func (v visit) withMedia(x *session, policy pcc.Policy) pcc.Policy {
	if x.Visited != nil { // its calls' rules come from home, like all others
		return policy
	}
	isMedia := func(r pcc.Rule) bool { return strings.HasPrefix(r.Name, mediaPrefix) }
	if slices.ContainsFunc(policy.Rules, isMedia) {
		policy.Rules = slices.DeleteFunc(slices.Clone(policy.Rules), isMedia)
	}
	for _, c := range v.Record.Calls {
		for i := 0; i < len(c.Streams) && c.Connection == x.Served.ID && !c.Served.Ended; i++ {
			policy.Rules = policy.Rules.With(c.Streams[i].Rule.Name, &c.Streams[i].Rule)
		}
	}
	return policy
}

// streamReported takes a gateway's report, after the belief has been corrected by it, if it is about a call's rule.
func (v visit) streamReported(x *session, report pcc.Report) {
	for _, c := range v.Record.Calls {
		s := c.stream(report.Name)
		switch held := x.Held.Rules.Find(report.Name); {
		case s == nil:
		case report.Status == pcc.TemporarilyInactive:
			if s.Suspended = true; !c.notify(outOfCredit, s) {
				c.notify(bearerLost, s)
			}
		case held != nil && report.Failure == 0 && s.Suspended:
			s.Suspended = false
			c.notify(bearerRecovered, s)
		case held != nil && report.Failure != 0 && len(held.Filters) > 0: // its change has failed, and is not tried again
			s.Rule, s.Allocated = *held, true
			c.notify(notAllocated, s)
		case held == nil || report.Failure != 0:
			c.lose(*s)
		}
	}
}

func (c *call) lose(lost stream) {
	c.Streams = slices.DeleteFunc(c.Streams, func(s stream) bool { return s.Rule.Name == lost.Rule.Name })
	switch {
	case !lost.Allocated && c.notify(notAllocated, &lost):
	case len(c.Streams) == 0:
		c.abort()
	default:
		c.notify(bearerReleased, &lost)
	}
}

// confirm tells of the rules that are now known to be in force.
func (c *call) confirm(x *session) {
	for i := range c.Streams {
		s := &c.Streams[i]
		if held := x.Held.Rules.Find(s.Rule.Name); !s.Allocated && x.settled() && held != nil && held.Same(&s.Rule) {
			s.Allocated = true
			c.notify(allocated, s)
		}
	}
}

// notify queues a notice about a flow if the application function has asked for that kind, and reports whether it has.
func (c *call) notify(action uint32, s *stream) bool {
	if c.Actions&(1<<action) == 0 {
		return false
	}
	heading, b := new(diameter.Builder).Uint32(avp.SpecificAction, action).AVPs(), new(diameter.Builder)
	b.Group(avp.Flows, func() { b.Uint32(avp.MediaComponentNumber, s.Component).Uint32(avp.FlowNumber, s.Flow) })
	if n := len(c.Pushes); n > 0 && c.Pushes[n-1].Sent == 0 && bytes.HasPrefix(c.Pushes[n-1].Body, heading) && len(c.Pushes[n-1].Body) < 1024 {
		c.Pushes[n-1].Body = append(c.Pushes[n-1].Body, b.AVPs()...)
	} else {
		c.queue(append(heading, b.AVPs()...))
	}
	return true
}

func (c *call) queue(notice diameter.AVPs) {
	if len(c.Pushes) < maxPushes && !c.Aborted {
		c.Pushes = append(c.Pushes, &server.Push{Command: diameter.ReAuth, Body: notice})
	}
}

// abort has the application function end its session, because its bearers are gone.
func (c *call) abort() {
	const bearerGone = 0
	if !c.Aborted && !c.Served.Ended {
		c.Aborted, c.Streams = true, nil
		c.Pushes = []*server.Push{{Command: diameter.AbortSession, Body: new(diameter.Builder).Uint32(avp.AbortCause, bearerGone).AVPs()}}
	}
}
