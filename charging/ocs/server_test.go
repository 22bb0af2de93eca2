package ocs_test

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

const (
	alice = "001010000000001"
	bob   = "001010000000002"
)

// fixture is the OCS and a gateway on a simulated network.
type fixture struct {
	t       *testing.T
	network *simnet.Net
	gateway *simnet.Host
	host    *simnet.Host
	ocs     *ocs.Server

	answer  diameter.Message // the last one
	reauths []string         // the Session-Id and rating group of each RAR
}

func parseSettings(t *testing.T, settings string) *config.OCS {
	c, err := config.Parse("settings", []byte("node: {host: ocs.sim}\nocs: {"+settings+"}"))
	if err != nil {
		t.Fatal(err)
	}
	return c.OCS
}

func newFixture(t *testing.T, settings string) *fixture {
	f := &fixture{t: t, network: simnet.New(1)}
	f.gateway = f.network.Add("pgw.sim", func(h *simnet.Host) { h.Client = f })
	f.host = f.network.Add("ocs.sim", func(h *simnet.Host) {
		var err error
		f.ocs, err = ocs.New(parseSettings(t, settings), h.Journal, h)
		if err != nil {
			t.Fatal(err)
		}
		h.Server = f.ocs
		h.Client = f.ocs.Client()
		h.Wake = f.ocs.WakeDue
	})
	return f
}

func equal[Value any](t *testing.T, what string, got, want Value) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func (f *fixture) Answered(_, answer diameter.Message) { f.answer = answer }

func (f *fixture) Serve(request diameter.Request) {
	f.reauths = append(f.reauths, fmt.Sprint(request.SessionID(), " ", request.AVPs().Uint32Or(avp.RatingGroup, 0)))
	request.Caller().Reply(f.gateway.Identity(), diameter.LimitedSuccess.Body())
}

// exchange sends a request, and returns its answer like "2001 [10000 for 1h0m0s, final]", with a bracket for each MSCC.
func (f *fixture) exchange(request diameter.Message) string {
	f.answer = nil
	f.gateway.Send(0, "ocs.sim", request)
	f.network.Run(10 * time.Millisecond)

	summary := fmt.Sprintf("%d", f.answer.Result())
	for mscc := range f.answer.AVPs().All(avp.MSCC) {
		octets, _ := mscc.Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets)
		summary += fmt.Sprintf(" [%d for %v", octets, mscc.Seconds(avp.ValidityTime))
		if result := mscc.Result(0); result != diameter.Success {
			summary += fmt.Sprintf(", result %d", result)
		}
		if mscc.Has(avp.FinalUnitIndication) {
			summary += ", final"
		}
		summary += "]"
	}
	return summary
}

// skip moves the clock on at once.
func (f *fixture) skip(d time.Duration) {
	f.network.Now = f.network.Now.Add(d)
	f.network.Run(time.Millisecond)
}

// session is the client's side of a Gy session.
type session struct {
	*fixture
	id     string
	imsi   mobile.IMSI
	number uint32
	last   diameter.Message

	outside diameter.AVPs // units that its requests have outside any MSCC
}

func (f *fixture) session(id string, imsi mobile.IMSI) *session {
	return &session{fixture: f, id: id, imsi: imsi}
}

func (s *session) send(kind diameter.RequestType, reports ...gy.Report) string {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}
	b := diameter.Begin(header, 0)
	b.Text(avp.SessionID, s.id)
	b.Origin(s.gateway.Identity())
	b.Uint32(avp.CCRequestType, uint32(kind))
	b.Uint32(avp.CCRequestNumber, s.number)
	tgpp.Subscriber(b, &mobile.Connection{IMSI: s.imsi})
	for _, report := range reports {
		report.Append(b)
	}

	b.Raw(s.outside)

	s.number++
	s.last = b.Message()
	return s.exchange(s.last)
}

// expect sends a request and checks its answer.
func (s *session) expect(want string, kind diameter.RequestType, reports ...gy.Report) {
	s.t.Helper()
	equal(s.t, "the answer", s.send(kind, reports...), want)
}

// asks returns an MSCC that reports usage and asks for more.
func asks(group mobile.RatingGroup, used mobile.Octets) gy.Report {
	report := gy.Report{Key: gy.Key{Group: group}, WantsUnits: true}
	report.Used[gy.NoTariffChange].Volume.Down = used
	return report
}

// final returns an MSCC that reports usage for the last time.
func final(group mobile.RatingGroup, used mobile.Octets) gy.Report {
	report := asks(group, used)
	report.WantsUnits = false
	report.Reason = gy.Final
	return report
}

func TestAnEndedSessionIsForgottenAfterFiveMinutesAndASilentOneAfterAWeek(t *testing.T) {
	f := newFixture(t, "")
	ended, silent := f.session("ended", alice), f.session("silent", alice)
	silent.send(diameter.Initial)
	ended.send(diameter.Initial)
	ended.send(diameter.Termination)
	equal(t, "at first", f.ocs.Names(alice), []string{"silent", "ended"})
	equal(t, "open sessions", f.ocs.Sessions(), 1)

	f.skip(5 * time.Minute)
	equal(t, "after five minutes", f.ocs.Names(alice), []string{"silent"})
	f.skip(7 * 24 * time.Hour)
	equal(t, "open sessions after a week", f.ocs.Sessions(), 0)
	equal(t, "stored records", f.host.Keys(store.OCSSubscribers), 0)
}

func TestMetricsCountOpenSessionsAndDebitedOctets(t *testing.T) {
	f := newFixture(t, "")
	s := f.session("a", alice)
	s.send(diameter.Initial, asks(1, 0))
	s.send(diameter.Update, asks(1, 700), asks(2, 50))

	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(f.ocs.Collect))
	families, err := registry.Gather()
	equal(t, "error", err, nil)
	got := map[string]float64{}
	for _, family := range families {
		m := family.GetMetric()[0]
		got[family.GetName()] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
	}
	equal(t, "metrics", got, map[string]float64{"tollgate_ocs_sessions": 1, "tollgate_ocs_debited_octets_total": 750})
}

func TestTheOCSHasNoSessionsAsAClient(t *testing.T) {
	f := newFixture(t, "")
	b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.ReAuth}, 0)
	equal(t, "the answer", f.exchange(b.Text(avp.SessionID, "a").Message()), "5002")
}
