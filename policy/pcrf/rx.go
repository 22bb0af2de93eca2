package pcrf

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
	"github.com/tollgate-pgw/tollgate/policy/internal/media"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// call is an Rx session.
type call struct {
	Served     server.Session     `cbor:"1,keyasint,omitzero"` // Rx numbers no requests, so its Number is the last End-to-End Identifier
	Connection diameter.SessionID `cbor:"2,keyasint,omitzero"`
	Serial     uint32             `cbor:"3,keyasint,omitzero"` // in its rules' names
	Service    media.Service      `cbor:"4,keyasint,omitzero"`
	Streams    []stream           `cbor:"5,keyasint,omitzero"`
	Actions    uint32             `cbor:"6,keyasint,omitzero"` // the Specific-Actions that it wants to hear of, with action n as 1<<n
	Pushes     []*server.Push     `cbor:"7,keyasint,omitzero"` // to go one at a time
	Aborted    bool               `cbor:"8,keyasint,omitzero"`
	Home       *passage           `cbor:"9,keyasint,omitzero"`  // set if the subscriber's own PCRF decides
	Accepted   bool               `cbor:"10,keyasint,omitzero"` // a request has been, so the refusal of another does not end the session
}

// stream is the rule of one flow, and what the application function knows of it.
type stream struct {
	Component uint32   `cbor:"1,keyasint,omitzero"`
	Flow      uint32   `cbor:"2,keyasint,omitzero"`
	Rule      pcc.Rule `cbor:"3,keyasint,omitzero"`
	Allocated bool     `cbor:"4,keyasint,omitzero"`
	Suspended bool     `cbor:"5,keyasint,omitzero"`
}

// mediaPrefix begins the names of the rules that are made for flows.
const mediaPrefix = "rx:"

// maxPushes bounds the notices that wait for one application function. An abort always has room.
const maxPushes = 16

// The Specific-Actions in use.
const (
	bearerLost      = 2
	bearerRecovered = 3
	bearerReleased  = 4
	outOfCredit     = 7
	allocated       = 8
	notAllocated    = 9
)

func (r *subscriber) call(id diameter.SessionID) *call {
	return first(r.Calls, func(c *call) bool { return c.Served.ID == id })
}

// serveRx finds the subscriber whom an application function's request is about.
func (s *Server) serveRx(request diameter.Request) {
	key, found := s.Find(string(request.SessionID()))
	if keys := ipcan.Read(request.AVPs()); !found && keys.Addressed() {
		key, _ = keys.FindAddress(s)
	} else if !found {
		byNumber, _ := ipcan.Keys{MSISDN: keys.MSISDN}.FindUser(s)
		key = cmp.Or(keys.User, byNumber)
	}
	s.With(key, func(v server.Transaction[subscriber]) { visit{s, v}.takeRx(request) })
}

func (v visit) takeRx(request diameter.Request) {
	c, header, network := v.Record.call(request.SessionID()), request.Header(), v.rx.Network
	var refusal diameter.AVPs
	switch {
	case c == nil && header.Command == diameter.Authorization:
		c, refusal = v.openCall(request)
	case c == nil:
		refusal = diameter.UnknownSession.Body()
	case !c.Served.Owns(network, request):
		refusal = diameter.AuthorizationRejected.Body()
	case header.EndToEnd == c.Served.Number && c.Served.Answer != nil:
		refusal = c.Served.Answer
	case c.Served.Ended:
		refusal = diameter.UnknownSession.Body()
	case header.Command == diameter.Authorization && c.Aborted:
		refusal = experimental(ipcan.NotAvailable)
	case header.Command == diameter.Authorization && c.Served.Answer == nil && header.EndToEnd != c.Served.Number:
		refusal = experimental(diameter.PendingTransaction)
	}
	if refusal != nil {
		client.Reply(v.Step, network, request.Caller(), refusal)
		return
	}
	c.Served.Take(v.Step, request)
	switch c.Served.Number = header.EndToEnd; {
	case c.Served.Ended:
		c.Served.Reply(v.Step, network, diameter.Success.Body())
	case c.Home != nil:
		v.passHome(c, request.AVPs())
	default:
		c.Served.Reply(v.Step, network, v.authorise(c, request.AVPs()))
	}
}

func experimental(result diameter.Result) diameter.AVPs {
	return pcc.Experimental(new(diameter.Builder), result).AVPs()
}

func (v visit) openCall(request diameter.Request) (*call, diameter.AVPs) {
	r, keys := v.Record, ipcan.Read(request.AVPs())
	x := r.connection(keys.APN)
	if keys.Addressed() {
		x = nil
		for _, candidate := range r.connections() {
			if candidate.keys().Holds(keys) {
				x = candidate
			}
		}
	}
	switch {
	case x == nil:
		return nil, experimental(ipcan.NotAvailable)
	case v.Full(v.Config().PCRF.MaxSessions) || !server.MakeRoom(&r.Calls, func(c *call) *server.Session { return &c.Served }):
		return nil, diameter.TooBusy.Body()
	}
	c := &call{Served: server.Open(v.Step, request), Connection: x.Served.ID, Serial: v.rx.Network.NextID()}
	c.Home, r.Calls = v.openPassage(x), append(r.Calls, c)
	return c, nil
}

// authorise takes a request's service information, whole or not at all, and returns the answer.
func (v visit) authorise(c *call, avps diameter.AVPs) diameter.AVPs {
	service, result := c.Service.With(avps)
	var streams []stream
	var guaranteed mobile.Rates
	for i := range service.Flows {
		f := &service.Flows[i]
		s := stream{Component: f.Component, Flow: f.Number}
		if s.Rule = service.Rule(f, fmt.Sprintf("%s%x:%d:%d", mediaPrefix, c.Serial, f.Component, f.Number), &v.Config().PCRF.Media); len(s.Rule.Filters) == 0 {
			continue
		}
		if old := c.stream(s.Rule.Name); old != nil && old.Rule.Same(&s.Rule) {
			s = *old
		}
		streams, guaranteed = append(streams, s), mobile.Rates{Up: guaranteed.Up + s.Rule.QoS.Guaranteed.Up, Down: guaranteed.Down + s.Rule.QoS.Guaranteed.Down}
	}
	if result.IsSuccess() && max(guaranteed.Up, guaranteed.Down) > v.Config().PCRF.Media.Maximum {
		result = media.NotAuthorized
	}
	if !result.IsSuccess() {
		c.Served.Ended = !c.Accepted
		return experimental(result)
	}
	c.Service, c.Streams, c.Accepted = service, streams, true
	for action := range avps.All(avp.SpecificAction) {
		n, _ := action.Number()
		c.Actions |= 1 << n
	}
	b := new(diameter.Builder).Result(diameter.Success)
	if x := v.Record.session(c.Connection); x != nil {
		tgpp.RAT(b, x.RAT)
	}
	return b.AVPs()
}

func (c *call) stream(name string) *stream {
	if i := slices.IndexFunc(c.Streams, func(s stream) bool { return s.Rule.Name == name }); i >= 0 {
		return &c.Streams[i]
	}
	return nil
}

// advanceCalls tells each application function what it has to hear, and returns when to be called again, or zero.
func (v visit) advanceCalls() (next mobile.Time) {
	now := v.Step.Now
	for _, c := range v.Record.Calls {
		x := v.Record.session(c.Connection)
		gone := x == nil || x.Served.Ended
		switch {
		case c.Home != nil:
			next = mobile.Earliest(next, v.advancePassage(c, gone))
		case gone:
			c.abort()
		default:
			c.confirm(x)
		}
		// One that is told and never ends its session must not keep it for ever.
		if c.Aborted && len(c.Pushes) == 0 && c.Served.LastRequestAt.Add(server.EndedRetention).Due(now) || len(c.Pushes) > 0 && c.Aborted && c.Pushes[0].Exhausted() {
			c.Served.Ended = true
		}
		switch {
		case c.Served.Ended:
			c.Service, c.Streams, c.Pushes = media.Service{}, nil, nil
			next = mobile.Earliest(next, c.Served.ExpiresAt())
		case len(c.Pushes) > 0:
			next = mobile.Earliest(next, v.rx.Send(v.Step, &c.Served, c.Pushes[0]))
		case c.Aborted:
			next = mobile.Earliest(next, c.Served.LastRequestAt.Add(server.EndedRetention))
		}
	}
	v.Record.Calls = slices.DeleteFunc(v.Record.Calls, func(c *call) bool { return c.Home == nil && c.Served.ExpiresAt().Due(now) })
	return next
}

func (v visit) callAnswered(c *call, request, answer diameter.Message) {
	if len(c.Pushes) == 0 {
		return
	}
	if result, settled := c.Pushes[0].Settles(v.Step, request, answer); settled {
		c.Pushes, c.Served.LastRequestAt, c.Served.Ended = c.Pushes[1:], v.Step.Now, result == diameter.UnknownSession
	}
}
