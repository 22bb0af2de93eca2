// Package ocs is the built-in online charging system, for labs and small
// networks. It keeps a balance of octets for each subscriber and rating group.
package ocs

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const (
	// abandoned is how long a session may be silent before it is forgotten.
	abandoned = 7 * 24 * time.Hour
	// retryBlocked is when a client that is out of credit is told to ask again.
	retryBlocked = time.Minute
	maxGroups    = 256 // for one subscriber
)

// Server is the OCS role. It is a diameter.Server for Gy.
type Server struct {
	*server.Table[subscriber]
	terms   atomic.Pointer[terms]
	network client.Network
	journal *shard.Journal
	debited atomic.Uint64
}

// subscriber holds what was used, not what is left, so that raising a balance in the configuration tops it up.
type subscriber struct {
	Accounts   []*account `cbor:"1,keyasint,omitzero"`
	Sessions   []*session `cbor:"2,keyasint,omitzero"`
	References []string   `cbor:"3,keyasint,omitzero"` // of the last top-ups
}

type account struct {
	Group mobile.RatingGroup `cbor:"1,keyasint,omitzero"`
	Used  mobile.Octets      `cbor:"2,keyasint,omitzero"`
	Added mobile.Octets      `cbor:"3,keyasint,omitzero"` // by top-ups
}

type session struct {
	Served       server.Session `cbor:"1,keyasint,omitzero"`
	Reservations []reservation  `cbor:"2,keyasint,omitzero"`
}

type reservation struct {
	Key    gy.Key        `cbor:"1,keyasint,omitzero"`
	Octets mobile.Octets `cbor:"2,keyasint,omitzero"`
	Lapses mobile.Time   `cbor:"3,keyasint,omitzero"`
}

// New loads the balances.
func New(settings *config.OCS, journal *shard.Journal, network client.Network) (s *Server, err error) {
	s = &Server{network: network, journal: journal}
	s.SetConfig(settings)
	s.Table, err = server.OpenTable(journal, server.Role[subscriber]{Table: store.OCSSubscribers, Advance: advance, Names: names})
	return s, err
}

func names(r *subscriber) (ids []string, open int) {
	for _, s := range r.Sessions {
		if ids = append(ids, string(s.Served.ID)); !s.Served.Ended {
			open++
		}
	}
	return ids, open
}

func advance(v server.Transaction[subscriber]) (next mobile.Time, keep bool) {
	v.Record.Sessions = slices.DeleteFunc(v.Record.Sessions, func(s *session) bool {
		over := cmp.Or(s.Served.ExpiresAt(), s.Served.LastRequestAt.Add(abandoned))
		if over > v.Step.Now {
			next = mobile.Earliest(next, over)
		}
		return over <= v.Step.Now
	})
	return next, len(v.Record.Sessions)+len(v.Record.Accounts) > 0
}

// Serve implements diameter.Server.
func (s *Server) Serve(request diameter.Request) {
	key, fault := s.SubscriberKey(request, s.terms.Load().MaxSessions)
	reports := gy.Reports(request.AVPs())
	switch {
	case fault != nil:
	case key == "" || !s.terms.Load().knows(key) && server.TypeOf(request) == diameter.Initial:
		fault = &diameter.Fault{Result: diameter.UserUnknown, Reason: "no account"}
	case len(reports) > gy.MaxReports:
		fault = gy.TooManyReports
	}
	if fault != nil {
		request.Caller().Reply(s.network.Identity(), fault.AVPs())
		return
	}
	s.With(key, func(v server.Transaction[subscriber]) {
		r, id := v.Record, request.SessionID()
		switch i := slices.IndexFunc(r.Sessions, func(x *session) bool { return x.Served.ID == id }); {
		case i >= 0 && r.Sessions[i].Served.Admit(v.Step, s.network, request):
			r.Sessions[i].Served.Take(v.Step, request)
			s.settle(v, r.Sessions[i], reports)
		case i >= 0:
		case server.MakeRoom(&r.Sessions, func(x *session) *server.Session { return &x.Served }):
			r.Sessions = append(r.Sessions, &session{Served: server.Open(v.Step, request)})
			s.settle(v, r.Sessions[len(r.Sessions)-1], reports)
		default:
			client.Reply(v.Step, s.network, request.Caller(), diameter.UnableToComply.Body())
		}
	})
}

// settle debits what a request reports, and answers it with new reservations.
func (s *Server) settle(v server.Transaction[subscriber], x *session, reports []gy.Report) {
	for _, report := range reports {
		used := report.Used.Sum().Total()
		if a := v.Record.account(report.Key.Group); a != nil {
			a.Used = min(a.Used+used, mobile.Unlimited)
			s.debited.Add(uint64(used))
		}
		x.Reservations = slices.DeleteFunc(x.Reservations, func(r reservation) bool { return r.Key == report.Key })
	}
	b := diameter.NewBuilder(128).Result(diameter.Success)
	if x.Served.Ended {
		x.Reservations, reports = nil, nil
	}
	for _, report := range reports {
		grant := gy.Grant{Result: diameter.Success}
		if report.Asks {
			grant = s.reserve(v, x, report)
		} else if report.Reason == gy.FinalReport {
			grant.Validity = min(s.terms.Load().Validity, retryBlocked)
		}
		grant.Append(b, report.Key)
	}
	x.Served.Reply(v.Step, s.network, b.AVPs())
}

func (r *subscriber) account(group mobile.RatingGroup) *account {
	if i := slices.IndexFunc(r.Accounts, func(a *account) bool { return a.Group == group }); i >= 0 {
		return r.Accounts[i]
	}
	if len(r.Accounts) == maxGroups {
		return nil
	}
	r.Accounts = append(r.Accounts, &account{Group: group})
	return r.Accounts[len(r.Accounts)-1]
}

func (s *Server) reserve(v server.Transaction[subscriber], x *session, report gy.Report) gy.Grant {
	a := v.Record.account(report.Key.Group)
	if a == nil || len(x.Reservations) >= gy.MaxReports {
		return gy.Grant{Result: diameter.RatingFailed}
	}
	balance := s.balance(v, a)
	grant := gy.Grant{Result: diameter.Success, Volume: meter.Unbounded, Validity: s.terms.Load().Validity}
	grant.Volume.Total = min(balance.Left.Less(balance.Reserved), s.terms.Load().Grant, cmp.Or(report.Requested, mobile.Unlimited))
	if grant.Volume.Total == balance.Left { // not if what another session holds may yet come back
		grant.Final = gy.NewFinal(s.terms.Load().Redirect)
	}
	if grant.Empty() {
		grant.Result, grant.Validity = diameter.CreditLimitReached, min(s.terms.Load().Validity, retryBlocked)
	} else {
		x.Reservations = append(x.Reservations, reservation{report.Key, grant.Volume.Total, v.Step.Now.Add(2*s.terms.Load().Validity + server.EndedRetention)})
	}
	return grant
}

var (
	sessionsGauge  = metric.Gauge("tollgate_ocs_sessions", "Open Gy sessions.")
	debitedCounter = metric.Counter("tollgate_ocs_debited_octets_total", "Octets debited since the process started.")
)

// Collect sends the server's metrics.
func (s *Server) Collect(out chan<- prometheus.Metric) {
	out <- sessionsGauge(float64(s.Sessions()))
	out <- debitedCounter(float64(s.debited.Load()))
}

// Used returns what a subscriber has been charged in a rating group.
func (s *Server) Used(imsi mobile.IMSI, group mobile.RatingGroup) (used mobile.Octets) {
	s.With(string(imsi), func(v server.Transaction[subscriber]) {
		if i := slices.IndexFunc(v.Record.Accounts, func(a *account) bool { return a.Group == group }); i >= 0 {
			used = v.Record.Accounts[i].Used
		}
	})
	return used
}
