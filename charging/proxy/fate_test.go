package proxy

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// fates is how many octets have met each fate.
type fates map[gy.Fate]mobile.Octets

// roughHome debits every copy of a report, answers with errors, and loses answers.
type roughHome struct {
	*simnet.Net
	host   *simnet.Host
	errors float64 // the chance of one
	loss   float64 // of an answer
	billed mobile.Octets
}

var roughResults = []diameter.Result{
	diameter.TooBusy, diameter.EndUserServiceDenied, diameter.CreditControlNotApplicable, diameter.CreditLimitReached,
	diameter.UnknownSession, diameter.UnableToComply, diameter.UserUnknown, diameter.RatingFailed,
}

func (h *roughHome) result(choices ...diameter.Result) diameter.Result {
	if h.Chance(h.errors) {
		return choices[h.Random.IntN(len(choices))]
	}
	return diameter.Success
}

func (h *roughHome) Serve(request diameter.Request) {
	result := h.result(roughResults...)
	b := new(diameter.Builder).Result(result)
	for _, report := range gy.ReadReports(request.AVPs()) {
		grant := gy.Grant{Result: result}
		if result.IsSuccess() {
			grant.Result = h.result(
				diameter.CreditControlNotApplicable,
				diameter.CreditLimitReached,
				diameter.RatingFailed,
			)
		}
		if grant.Result.IsSuccess() && report.WantsUnits {
			grant.Volume = meter.Unbounded
			grant.Volume.Total = mobile.Octets(h.Random.IntN(4) * 8000)
		}
		grant.Append(b, report.Key)

		switch grant.Result {
		case diameter.Success, diameter.EndUserServiceDenied, diameter.CreditLimitReached:
			h.billed += report.Used.Sum().Total()
		}
	}
	if !h.Chance(h.loss) {
		request.Caller().Reply(h.host.Identity(), b.AVPs())
	}
}

// hastyClient is a first leg that heeds no quota, and has several requests out at a time.
type hastyClient struct {
	id     diameter.SessionID
	number uint32
	open   bool
}

// unsettled is a request of a hastyClient that is repeated until it is answered.
type unsettled struct {
	client  *hastyClient
	message diameter.Message
	copies  int
}

// roughSimulation is hasty clients, the proxy and a rough home.
type roughSimulation struct {
	*simnet.Net
	gateway, proxyHost *simnet.Host
	proxy              *Server
	home               *roughHome

	clients   []*hastyClient
	requests  []*unsettled
	reported  mobile.Octets
	atGateway fates // as the gateway's rule gives them
}

func newRoughSimulation(t *testing.T, seed uint64) *roughSimulation {
	c := parseConfig(t, fmt.Appendf(nil, randomSettings, 5000, 5000))
	s := &roughSimulation{Net: simnet.New(seed), atGateway: fates{}}
	s.home = &roughHome{Net: s.Net, errors: 0.15}
	s.gateway = s.Add("gateway.sim", func(h *simnet.Host) { h.Client = s })
	s.home.host = s.Add("home.sim", func(h *simnet.Host) { h.Server = s.home })
	s.proxyHost = s.Add("proxy.sim", func(h *simnet.Host) { s.proxy = startProxy(t, c, h) })
	s.Profiles["home.sim"] = &diameter.Profile{
		Duplicates:        diameter.DuplicatesDebited,
		RetryRefusedAfter: time.Duration(seed%3) * time.Second,
	}
	return s
}

func (s *roughSimulation) Serve(request diameter.Request) {
	request.Caller().Reply(s.gateway.Identity(), diameter.Success.Body())
}

func (s *roughSimulation) Answered(request, answer diameter.Message) {
	isAnswered := func(r *unsettled) bool { return r.message.Header().EndToEnd == request.Header().EndToEnd }
	at := slices.IndexFunc(s.requests, isAnswered)
	if at < 0 || answer == nil || answer.Result().IsProtocolError() {
		return
	}
	r, result := s.requests[at], answer.Result()
	s.requests = slices.Delete(s.requests, at, at+1)
	if server.TypeOf(diameter.Request{Message: request}) == diameter.Initial {
		r.client.open = result.IsSuccess()
	}

	settlement := &client.Settlement{
		Request: &client.Request{Body: request.AVPs()},
		Result:  result,
		Answer:  answer.AVPs(),
		InDoubt: result == diameter.UnknownSession && r.copies > 1,
	}
	for _, settled := range gy.Settle(settlement, s.gateway.Profile("proxy.sim")) {
		s.atGateway[settled.Fate] += settled.Usage.Total()
	}
}

// prepare makes a client's next request, which has yet to be sent.
func (s *roughSimulation) prepare(c *hastyClient, kind diameter.RequestType) {
	b := beginCCR(s.gateway, c.id, kind, c.number)
	gy.AppendParameters(b, &mobile.Connection{IMSI: roamer, APN: "internet"})
	report := gy.Report{Key: gy.Key{Group: groups[s.Random.IntN(len(groups))]}, WantsUnits: s.Chance(0.9)}
	if kind != diameter.Initial {
		report.Used[gy.NoTariffChange].Volume.Up = mobile.Octets(s.Random.IntN(9000))
	}
	report.Append(b)

	s.reported += report.Used.Sum().Total()
	s.requests = append(s.requests, &unsettled{client: c, message: b.Message()})
	c.number += 1 + uint32(s.Random.IntN(2)) // as if one had been given up
	c.open = c.open && kind != diameter.Termination
}

func (s *roughSimulation) send(r *unsettled) {
	r.copies++
	s.gateway.Send(0, "proxy.sim", r.message)
}

func (s *roughSimulation) step() {
	open := slices.DeleteFunc(slices.Clone(s.clients), func(c *hastyClient) bool { return !c.open })
	switch {
	case len(s.requests) > 0 && s.Chance(0.6):
		s.send(s.requests[s.Random.IntN(len(s.requests))])
	case len(open) == 0 || s.Chance(0.05):
		s.clients = append(s.clients, &hastyClient{id: diameter.SessionID(fmt.Sprint("gateway.sim;", len(s.clients)))})
		s.prepare(s.clients[len(s.clients)-1], diameter.Initial)
		s.send(s.requests[len(s.requests)-1])
	default:
		c, kind := open[s.Random.IntN(len(open))], diameter.Update
		if s.Chance(0.15) || c.number > server.WindowSize-4 {
			kind = diameter.Termination
		}
		s.prepare(c, kind)
	}
	s.Run(time.Duration(s.Random.IntN(40)) * time.Millisecond << (5 * s.Random.IntN(2)))
}

// finish ends the faults, and goes on until every request is answered and every session has ended.
func (s *roughSimulation) finish() (finished bool) {
	s.Faults = simnet.Faults{}
	s.home.loss = 0
	s.proxyHost.CrashAt = func(int) bool { return false }
	for range 100 {
		for _, c := range s.clients {
			if c.open {
				s.prepare(c, diameter.Termination)
			}
		}
		if len(s.requests)+s.proxy.Sessions()+s.proxy.OutboxSize() == 0 {
			return true
		}
		for _, r := range slices.Clone(s.requests) {
			s.send(r)
		}
		s.Run(10 * time.Second)
	}
	return false
}

// Half of the seeds lose nothing, so that nothing may be in doubt and the sums are exact.
func TestEachOctetHasOneFateAcrossTheGatewayAndTheProxy(t *testing.T) {
	all := fates{}
	for seed := range uint64(200) {
		s := newRoughSimulation(t, seed)
		lossy := seed%2 == 1
		if lossy {
			s.Faults = simnet.Faults{Loss: 0.02, Delay: 0.02}
			s.home.loss = 0.05
			s.proxyHost.CrashAt = func(int) bool { return s.Chance(0.01) }
		}
		for range 150 {
			s.step()
		}
		if !s.finish() {
			t.Fatalf("seed %d: %d requests, %d first legs and %d second legs are left",
				seed, len(s.requests), s.proxy.Sessions(), s.proxy.OutboxSize())
		}

		atProxy := fates{}
		for _, container := range storedContainers(t, s.proxyHost) {
			fate := gy.Refused
			if container.InDoubt {
				fate = gy.InDoubt
			}
			atProxy[fate] += container.Uplink
			all[fate] += container.Uplink
		}
		all[gy.Confirmed] += s.home.billed

		certain := s.home.billed + atProxy[gy.Refused] + s.atGateway[gy.Refused]
		inDoubt := atProxy[gy.InDoubt] + s.atGateway[gy.InDoubt]
		if certain > s.reported || certain+inDoubt < s.reported || (!lossy && atProxy[gy.InDoubt] != 0) {
			t.Fatalf("seed %d: %d reported and %d billed; fates at the proxy %v, at the gateway %v",
				seed, s.reported, s.home.billed, atProxy, s.atGateway)
		}
	}
	if min(all[gy.Confirmed], all[gy.Refused], all[gy.InDoubt]) < 500_000 {
		t.Errorf("the fates were %v, which proves little", all)
	}
}
