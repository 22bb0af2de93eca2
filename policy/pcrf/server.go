// Package pcrf is the policy server. It gives each connection the rules of its
// plan and of its calls (Rx) over Gx, and the same policy to the connection's
// access gateway over Gxx. A visitor's policy comes from its own PCRF, over S9.
//
// For each session it holds what it believes the gateway to enforce. After
// every event it works out what the plan wants, and offers the difference.
package pcrf

import (
	"cmp"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// Role is the letter in the Session-Ids that the PCRF makes.
const Role = 'p'

// Server is the PCRF role. It is a diameter.Server for Gx, Gxx, Rx and S9, and the diameter.Client for Role.
type Server struct {
	*server.Table[subscriber]
	config.Holder
	log         *slog.Logger
	plans       atomic.Pointer[[]plan]
	gx, gxx, rx server.Sender
	// Locate, if set, looks a user's access gateway up in the location registry.
	Locate func(mobile.IMSI, func(diameter.Host))

	failures atomic.Uint64
}

// subscriber is one user's sessions and usage.
type subscriber struct {
	Sessions      []*session     `cbor:"1,keyasint,omitzero"`
	Controls      []*gxx.Control `cbor:"2,keyasint,omitzero"`
	Summons       []*summons     `cbor:"3,keyasint,omitzero"`
	AccessGateway diameter.Host  `cbor:"4,keyasint,omitzero"`
	Used          mobile.Octets  `cbor:"5,keyasint,omitzero"` // in the present period of fair use
	PeriodEnds    mobile.Time    `cbor:"6,keyasint,omitzero"`
	Calls         []*call        `cbor:"7,keyasint,omitzero"`
	Bundles       []*bundle      `cbor:"8,keyasint,omitzero"` // while the subscriber visits another network
	Homes         []*home        `cbor:"9,keyasint,omitzero"` // while it visits ours
}

// first returns the first of a subscriber's sessions that fits, or nil.
func first[Session any](sessions []*Session, fits func(*Session) bool) *Session {
	if i := slices.IndexFunc(sessions, fits); i >= 0 {
		return sessions[i]
	}
	return nil
}

// visit is one subscriber during one step.
type visit struct {
	*Server
	server.Transaction[subscriber]
}

// New loads the sessions. Those whose plans have changed meanwhile are brought up to date once it runs.
func New(c *config.Config, journal *shard.Journal, network client.Network, log *slog.Logger) (s *Server, err error) {
	s = &Server{log: log, gx: server.Sender{Network: wrapper{network}, Role: Role, Application: diameter.Gx, Timeout: c.Diameter.Timeout}}
	s.gxx, s.rx = s.gx, s.gx
	s.gxx.Application, s.rx.Application = diameter.Gxx, diameter.Rx
	s.SetConfig(c)
	s.plans.Store(compilePlans(c.PCRF.Plans))
	s.Table, err = server.OpenTable(journal, server.Role[subscriber]{
		Table:   store.PCRFSubscribers,
		Client:  client.Client{Network: network, Role: Role, Timeout: c.Diameter.Timeout, Table: store.PCRFOutbox},
		Advance: func(v server.Transaction[subscriber]) (mobile.Time, bool) { return visit{s, v}.advance() },
		Names:   names,
	})
	return s, err
}

// SetPlans replaces the plans, and pushes the changes to live sessions.
func (s *Server) SetPlans(plans []config.Plan) {
	s.plans.Store(compilePlans(plans))
	s.Review()
}

// Moved is told that a user has registered at an access gateway.
func (s *Server) Moved(imsi mobile.IMSI, gateway diameter.Host) {
	s.With(string(imsi), func(v server.Transaction[subscriber]) { v.Record.AccessGateway = gateway })
}

func names(r *subscriber) (ids []string, open int) {
	list := func(s *server.Session) {
		if ids = append(ids, string(s.ID)); !s.Ended {
			open++
		}
	}
	for _, s := range r.Sessions {
		if list(&s.Served); !s.Served.Ended {
			ids = s.keys().AddressNames(s.keys().UserNames(ids))
		}
	}
	for _, c := range r.Calls {
		if list(&c.Served); c.Home != nil {
			ids = append(ids, string(c.Home.Dialog.ID))
		}
	}
	for _, b := range r.Bundles {
		list(&b.Served)
	}
	for _, h := range r.Homes {
		ids, open = append(ids, string(h.Dialog.ID)), open+1
	}
	for _, c := range r.Controls {
		list(&c.Served)
	}
	for _, s := range r.Summons {
		ids = append(ids, string(s.Served.ID))
	}
	return ids, open
}

// Serve implements diameter.Server and diameter.Client.
func (s *Server) Serve(request diameter.Request) {
	switch header := request.Header(); {
	case !header.Command.FromClient():
		s.serveHome(request)
	case header.Application == diameter.Rx:
		s.serveRx(request)
	default:
		s.serveCreditControl(request)
	}
}

func (s *Server) serveCreditControl(request diameter.Request) {
	key, fault := s.SubscriberKey(request, s.Config().PCRF.MaxSessions)
	if fault != nil {
		request.Caller().Reply(s.gx.Network.Identity(), fault.AVPs())
		return
	}
	take := func(registered diameter.Host) {
		// An emergency session may have no subscriber, and then has a record of its own.
		s.With(cmp.Or(key, "?"+string(request.SessionID())), func(v server.Transaction[subscriber]) {
			v.Record.AccessGateway = cmp.Or(registered, v.Record.AccessGateway)
			switch request.Header().Application {
			case diameter.Gxx:
				visit{s, v}.takeGxx(request)
			case diameter.S9:
				visit{s, v}.takeS9(request)
			default:
				visit{s, v}.takeGx(request)
			}
		})
	}
	if s.Locate != nil && server.TypeOf(request) == diameter.Initial && request.Header().Application == diameter.Gx {
		s.Locate(mobile.IMSI(key), take)
	} else {
		take("")
	}
}

// Answered implements diameter.Client.
func (s *Server) Answered(request, answer diameter.Message) {
	s.Table.Answered(request, answer, func(v server.Transaction[subscriber], id diameter.SessionID) {
		visit{s, v}.answered(id, request, answer)
	})
}

func (v visit) answered(id diameter.SessionID, request, answer diameter.Message) {
	r := v.Record
	if r.bundle(id) != nil {
		if answer != nil && answer.Result() == diameter.UnknownSession {
			v.bundleLost(id)
		}
		id, answer = unwrap(request, answer)
	}
	switch {
	case r.session(id) != nil:
		v.pushAnswered(r.session(id), request, answer)
	case r.control(id) != nil:
		if result := r.control(id).Answered(v.Step, request, answer); result != 0 {
			v.log.Warn("an access gateway refused its policy", "gateway", r.control(id).Served.Client.Host, "result", result)
		}
	case r.call(id) != nil:
		v.callAnswered(r.call(id), request, answer)
	case r.passing(id) != nil:
		v.passageAnswered(r.passing(id), request, answer)
	case r.home(id) != nil:
		v.homeAnswered(r.home(id), request, answer)
	default:
		v.summonsAnswered(id, request, answer)
	}
}

func (v visit) advance() (next mobile.Time, keep bool) {
	r, now := v.Record, v.Step.Now
	if r.PeriodEnds.Due(now) {
		r.Used, r.PeriodEnds = 0, 0
	}
	v.wakeHomes()
	for _, x := range r.Sessions {
		next = mobile.Earliest(next, v.advanceSession(x))
	}
	r.Sessions = slices.DeleteFunc(r.Sessions, func(x *session) bool { return x.Served.ExpiresAt().Due(now) })
	next = mobile.Earliest(next, v.advanceSummons(), v.advanceControls(), v.advanceCalls(), v.advanceBundles(), v.advanceHomes(), r.PeriodEnds)
	return next, len(r.Sessions)+len(r.Controls)+len(r.Summons)+len(r.Calls)+len(r.Bundles)+len(r.Homes) > 0 || r.PeriodEnds != 0
}

// Rules returns the rules that the PCRF believes a subscriber's connection to
// have, and whether it has no change under way that could yet alter them.
func (s *Server) Rules(imsi mobile.IMSI, apn mobile.APN) (rules []pcc.Rule, settled bool) {
	s.With(string(imsi), func(v server.Transaction[subscriber]) {
		if x := v.Record.connection(apn); x != nil {
			rules, settled = x.Held.Rules, x.settled()
		}
	})
	return rules, settled
}

var (
	sessionsGauge    = metric.Gauge("tollgate_pcrf_sessions", "Open Gx, Gxx, Rx and S9 sessions, and subsessions.")
	undeliveredGauge = metric.Gauge("tollgate_pcrf_undelivered_sessions", "Sessions with other networks whose terminations wait in the store.")
	failuresCounter  = metric.Counter("tollgate_pcrf_failed_updates_total", "Messages in which a gateway reported that a change had failed.")
)

// Collect sends the server's metrics.
func (s *Server) Collect(out chan<- prometheus.Metric) {
	out <- sessionsGauge(float64(s.Sessions()))
	out <- undeliveredGauge(float64(s.OutboxSize()))
	out <- failuresCounter(float64(s.failures.Load()))
}
