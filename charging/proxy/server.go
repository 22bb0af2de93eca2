// Package proxy is the proxy OCS. It stands between the gateways of the visited
// network and the OCSs of its partners. Many first legs, from any Gy client,
// share one second leg to the subscriber's home; the proxy hands out home's
// grant in slices, and tells home nothing of the nodes behind it.
package proxy

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Role is the letter in the proxy's Session-Ids.
const Role = 'x'

// Server is the proxy role. It is a diameter.Server for Gy, and the diameter.Client for Role.
type Server struct {
	*server.Table[subscriber]
	config.Holder
	log    *slog.Logger
	sender server.Sender

	firstLegRequests, homeRequests atomic.Uint64
	takenIn, sentHome, refused     atomic.Uint64
}

// subscriber is all the sessions of one roamer.
type subscriber struct {
	Homes []*home `cbor:"1,keyasint,omitzero"`
	Legs  []*leg  `cbor:"2,keyasint,omitzero"`
}

// visit is one subscriber during one step.
type visit struct {
	*Server
	server.Transaction[subscriber]
}

// New loads the proxy's sessions.
func New(c *config.Config, journal *shard.Journal, network client.Network, log *slog.Logger) (s *Server, err error) {
	s = &Server{log: log, sender: server.Sender{Network: network, Role: Role, Application: diameter.Gy, Timeout: c.Diameter.Timeout}}
	s.SetConfig(c)
	s.Table, err = server.OpenTable(journal, server.Role[subscriber]{
		Table:   store.ProxySubscribers,
		Client:  client.Client{Network: network, Role: Role, Timeout: c.Diameter.Timeout, Table: store.ProxyOutbox, Undelivered: s.undelivered},
		Advance: func(v server.Transaction[subscriber]) (mobile.Time, bool) { return visit{s, v}.advance() },
		Names:   names,
	})
	return s, err
}

func (s *Server) undelivered(id diameter.SessionID, body diameter.AVPs, result diameter.Result) {
	s.refused.Add(uint64(gy.LogUndelivered(s.log, id, body, result)))
}

func addressName(address netip.Addr) string { return "\x00" + address.String() } // like no Session-Id that we would take

func names(r *subscriber) (ids []string, open int) {
	for _, h := range r.Homes {
		if ids = append(ids, string(h.Dialog.ID)); h.Address.IsValid() {
			ids = append(ids, addressName(h.Address))
		}
	}
	for _, l := range r.Legs {
		if ids = append(ids, string(l.Served.ID)); !l.Served.Ended {
			open++
		}
	}
	return ids, open
}

// Serve implements diameter.Server and diameter.Client.
func (s *Server) Serve(request diameter.Request) {
	key, fault := s.route(request)
	if fault != nil {
		request.Caller().Reply(s.sender.Network.Identity(), fault.AVPs())
		return
	}
	s.With(key, func(v server.Transaction[subscriber]) {
		if request.Header().Command == diameter.CreditControl {
			visit{s, v}.takeRequest(request)
		} else {
			client.Reply(v.Step, s.sender.Network, request.Caller(), visit{s, v}.takeFromHome(request).Body())
		}
	})
}

// route finds the record for a request. A first request may join another's by the
// handset's address, but never one with another IMSI: addresses are reused, and pools overlap.
func (s *Server) route(request diameter.Request) (string, *diameter.Fault) {
	if key, found := s.Find(string(request.SessionID())); found {
		return key, nil
	} else if request.Header().Command != diameter.CreditControl {
		return "", &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	}
	key, fault := s.SubscriberKey(request, s.Config().ProxyOCS.MaxSessions)
	address := gy.PS(request.AVPs()).Address(avp.PDPAddress)
	holder, held := s.Find(addressName(address))
	differs := func(kind func(string) bool) bool { return kind(key) && kind(holder) && key != holder }
	switch {
	case fault != nil:
	case held && !differs(func(k string) bool { return mobile.IMSI(k).Valid() }) && !differs(func(k string) bool { return strings.HasPrefix(k, "+") }):
		key = holder
	case key == "" && address.IsValid():
		key = address.String()
	case key == "":
		fault = &diameter.Fault{Result: diameter.UserUnknown, Reason: "the request names no subscriber and no address"}
	}
	return key, fault
}

// Answered implements diameter.Client.
func (s *Server) Answered(request, answer diameter.Message) {
	s.Table.Answered(request, answer, func(v server.Transaction[subscriber], id diameter.SessionID) {
		if h := v.Record.homeNamed(id); h != nil {
			visit{s, v}.homeAnswered(h, request, answer)
		} else if l := v.Record.legNamed(id); l != nil {
			l.pushAnswered(v.Step, request, answer)
		}
	})
}

func (v visit) advance() (next mobile.Time, keep bool) {
	r := v.Record
	for _, l := range r.Legs {
		if !l.Served.Ended && l.Deadline.Due(v.Step.Now) {
			l.end(v.Step.Now)
		}
	}
	r.Homes = slices.DeleteFunc(r.Homes, func(h *home) bool {
		wake, open := v.advanceHome(h)
		next = mobile.Earliest(next, wake)
		return !open
	})
	r.Legs = slices.DeleteFunc(r.Legs, func(l *leg) bool {
		return l.Served.ExpiresAt().Due(v.Step.Now) || l.Served.Ended && l.Served.Answer == nil
	})
	for _, l := range r.Legs {
		if next = mobile.Earliest(next, cmp.Or(l.Served.ExpiresAt(), l.Deadline)); l.Push != nil {
			next = mobile.Earliest(next, v.sender.Send(v.Step, &l.Served, l.Push))
		}
	}
	return next, len(r.Homes)+len(r.Legs) > 0
}

var (
	sessionsGauge    = metric.Gauge("tollgate_proxy_ocs_sessions", "Open first legs.")
	undeliveredGauge = metric.Gauge("tollgate_proxy_ocs_undelivered_sessions", "Second legs whose last requests wait in the store.")
	requestsCounter  = metric.Counter("tollgate_proxy_ocs_requests_total", "Credit-control requests taken on first legs, and made on second legs.", "leg")
	octetsCounter    = metric.Counter("tollgate_proxy_ocs_octets_total", "Usage taken in on first legs, and sent home on second legs.", "leg")
	refusedCounter   = metric.Counter("tollgate_proxy_ocs_refused_octets_total", "Octets in reports that home answered with an error, and may not have billed.")
)

// Collect sends the proxy's metrics.
func (s *Server) Collect(out chan<- prometheus.Metric) {
	out <- sessionsGauge(float64(s.Sessions()))
	out <- undeliveredGauge(float64(s.OutboxSize()))
	out <- requestsCounter(float64(s.firstLegRequests.Load()), "first")
	out <- requestsCounter(float64(s.homeRequests.Load()), "second")
	out <- octetsCounter(float64(s.takenIn.Load()), "first")
	out <- octetsCounter(float64(s.sentHome.Load()), "second")
	out <- refusedCounter(float64(s.refused.Load()))
}
