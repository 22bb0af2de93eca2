package proxy

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

const settings = `
node: {host: proxy.sim}
diameter: {peers: [{host: home.sim, address: ":1"}]}
roaming: {partners: [{plmn: 999-070, ocs: [home.sim]}]}
proxy_ocs: {slice: 10kB}
ocs: {grant: %d, default_balance: %d, validity: 40s}
`

const roamer = "999070000000001"

var groups = []mobile.RatingGroup{1, 2}

// gyClient is a first leg that spends what it has been given, even while it waits for an answer, but never more.
type gyClient struct {
	id         diameter.SessionID
	number     uint32
	pending    diameter.Message
	open, over bool
	limit      map[mobile.RatingGroup]mobile.Octets
	used       map[mobile.RatingGroup]mobile.Octets
	reported   map[mobile.RatingGroup]mobile.Octets
	recalled   bool
}

type trial struct {
	*simnet.Net
	gateway *simnet.Host
	proxy   *Server
	home    *ocs.Server
	clients []*gyClient
}

func (x *trial) client(id diameter.SessionID) *gyClient {
	return x.clients[slices.IndexFunc(x.clients, func(c *gyClient) bool { return c.id == id })]
}

func (x *trial) Serve(request diameter.Request) {
	x.client(request.SessionID()).recalled = true
	request.Caller().Reply(x.gateway.Identity(), diameter.Success.Body())
}

func (x *trial) Answered(request, answer diameter.Message) {
	c := x.client(request.SessionID())
	if c.pending == nil || c.pending.Header().EndToEnd != request.Header().EndToEnd || answer.Result().IsProtocolError() {
		return
	}
	c.pending, c.open = nil, !c.over
	for _, report := range gy.Reports(request.AVPs()) {
		c.limit[report.Key.Group] = c.reported[report.Key.Group] + gy.Grants(answer.AVPs(), []gy.Key{report.Key})[0].Volume.Total
	}
}

func (x *trial) request(c *gyClient, kind diameter.RequestType, about ...mobile.RatingGroup) {
	b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy, EndToEnd: x.gateway.NextID()}, 0).
		Text(avp.SessionID, string(c.id)).Origin(x.gateway.Identity()).Uint32(avp.CCRequestType, uint32(kind)).Uint32(avp.CCRequestNumber, c.number)
	gy.Describe(b, &mobile.Connection{IMSI: roamer, APN: "internet"})
	for _, group := range about {
		report := gy.Report{Key: gy.Key{Group: group}, Asks: kind != diameter.Termination && x.Chance(0.9), Requested: mobile.Octets(x.Random.IntN(3) * 4000)}
		report.Used[gy.Unsplit].Volume.Up, c.reported[group] = c.used[group]-c.reported[group], c.used[group]
		if c.recalled {
			report.Reason = gy.Forced
		}
		if c.recalled || !report.Asks {
			c.limit[group] = 0
		}
		report.Append(b)
	}
	c.number, c.pending, c.recalled, c.over = c.number+1, b.Message(), false, kind == diameter.Termination
	x.gateway.Send(0, "proxy.sim", c.pending)
}

func (x *trial) act(c *gyClient) {
	switch group := groups[x.Random.IntN(len(groups))]; {
	case c.pending != nil && x.Chance(0.2):
		x.gateway.Send(0, "proxy.sim", c.pending)
	case c.pending != nil || x.Chance(0.5):
		c.used[group] += min(c.limit[group].Less(c.used[group]), mobile.Octets(x.Random.IntN(9000)))
	case !c.open:
	case x.Chance(0.04):
		x.request(c, diameter.Termination, groups...)
	case c.recalled:
		x.request(c, diameter.Update, groups...)
	default:
		x.request(c, diameter.Update, group)
	}
}

// exposure is what the first legs have used, and may still use, of a group.
func (x *trial) exposure(group mobile.RatingGroup) (used, promised mobile.Octets) {
	for _, c := range x.clients {
		used, promised = used+c.used[group], promised+max(c.used[group], c.limit[group])
	}
	return used, promised
}

func TestQuotaAndUsageAreConserved(t *testing.T) {
	var all mobile.Octets
	for seed := range uint64(400) {
		balance := mobile.Octets(30_000 << (seed % 4))
		c, err := config.Parse("settings", fmt.Appendf(nil, settings, 5000<<(seed%5), balance))
		if err != nil {
			t.Fatal(err)
		}
		x := &trial{Net: simnet.New(seed)}
		x.gateway = x.Add("gateway.sim", func(h *simnet.Host) { h.Client = x })
		x.Add("home.sim", func(h *simnet.Host) {
			x.home, _ = ocs.New(c.OCS, h.Journal, h)
			h.Server, h.Wake = x.home, x.home.WakeDue
		})
		host := x.Add("proxy.sim", func(h *simnet.Host) {
			x.proxy, _ = New(c, h.Journal, h, slog.Default())
			h.Server, h.Client, h.Wake = x.proxy, x.proxy, x.proxy.WakeDue
		})
		granted := x.watchHome()
		x.Faults = simnet.Faults{Loss: 0.03, Repetition: 0.05, Delay: 0.02}
		host.CrashAt = func(int) bool { return x.Chance(0.005) }
		for range 300 {
			x.step()
			for _, group := range groups {
				// Home's balance bounds all that it can ever have granted, and its answers bound each moment.
				if _, promised := x.exposure(group); promised > min(balance, granted(group)) {
					t.Fatalf("seed %d, group %d: %d used or out in slices, %d granted of %d", seed, group, promised, granted(group), balance)
				}
			}
		}
		x.Faults, host.CrashAt = simnet.Faults{}, func(int) bool { return false }
		x.finish()
		for _, group := range groups {
			used, _ := x.exposure(group)
			if all += used; x.home.Used(roamer, group) != used || x.home.Sessions()+x.proxy.Sessions()+x.proxy.OutboxSize() != 0 {
				t.Fatalf("seed %d, group %d: %d used, %d sent home; %d sessions at home", seed, group, used, x.home.Used(roamer, group), x.home.Sessions())
			}
		}
	}
	if all < 400*50_000 {
		t.Errorf("only %d octets were used, which proves little", all)
	}
}

// watchHome returns a function that gives the most that home has allowed in a group, summed over its sessions.
func (x *trial) watchHome() func(mobile.RatingGroup) mobile.Octets {
	type quota struct {
		session diameter.SessionID
		group   mobile.RatingGroup
	}
	reported, allowed := map[quota]map[uint32]mobile.Octets{}, map[quota]mobile.Octets{}
	x.Watch = func(from, to diameter.Host, m diameter.Message) bool {
		number := m.AVPs().Uint32Or(avp.CCRequestNumber, 0)
		for credit := range m.AVPs().All(avp.MSCC) {
			q := quota{m.SessionID(), mobile.RatingGroup(credit.Uint32Or(avp.RatingGroup, 0))}
			if reported[q] == nil {
				reported[q] = map[uint32]mobile.Octets{}
			}
			if to == "home.sim" {
				_, reported[q][number] = tgpp.ReadUsed(credit.Find(avp.UsedServiceUnit))
			}
			if octets, isGrant := credit.Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets); isGrant && from == "home.sim" {
				for earlier := range number + 1 {
					octets += reported[q][earlier]
				}
				allowed[q] = max(allowed[q], octets)
			}
		}
		return true
	}
	return func(group mobile.RatingGroup) (sum mobile.Octets) {
		for q, octets := range allowed {
			if q.group == group {
				sum += octets
			}
		}
		return sum
	}
}

func (x *trial) step() {
	alive := slices.DeleteFunc(slices.Clone(x.clients), func(c *gyClient) bool { return c.over && c.pending == nil })
	if len(alive) == 0 || len(alive) < 4 && x.Chance(0.05) {
		c := &gyClient{id: diameter.SessionID(fmt.Sprint("gateway.sim;", len(x.clients)))}
		c.limit, c.used, c.reported = map[mobile.RatingGroup]mobile.Octets{}, map[mobile.RatingGroup]mobile.Octets{}, map[mobile.RatingGroup]mobile.Octets{}
		x.clients = append(x.clients, c)
		x.request(c, diameter.Initial, groups[:1+x.Random.IntN(2)]...)
	} else {
		x.act(alive[x.Random.IntN(len(alive))])
	}
	x.Run(time.Duration(x.Random.IntN(20)) * time.Millisecond << (5 * x.Random.IntN(2)))
}

func (x *trial) finish() {
	for range 8 {
		for _, c := range x.clients {
			if c.pending != nil {
				x.gateway.Send(0, "proxy.sim", c.pending)
			} else if c.open {
				x.request(c, diameter.Termination, groups...)
			}
		}
		x.Run(10 * time.Second)
	}
}

// FuzzFirstLeg gives the proxy any AVPs in the requests of two first legs, and in home's answers.
func FuzzFirstLeg(f *testing.F) {
	b := new(diameter.Builder)
	(&gy.Report{Key: gy.Key{Group: 1}, Asks: true, Requested: 5, Reports: true, Reason: gy.RatingCondition, Triggers: gy.Triggers{4}}).Append(b)
	home := new(diameter.Builder)
	(&gy.Grant{Result: diameter.Success, Volume: meter.Bounds{Total: 9000, Up: 5, Down: 7}, Time: time.Minute, Validity: time.Second, Final: gy.NewFinal("x")}).Append(home, gy.Key{Group: 1})
	f.Add([]byte(b.AVPs()), []byte(home.AVPs()))
	c, _ := config.Parse("settings", fmt.Appendf(nil, settings, 5000, 5000))
	f.Fuzz(func(t *testing.T, requests, answers []byte) {
		if diameter.AVPs(requests).Check() != nil {
			return // the node refuses it
		}
		x := &trial{Net: simnet.New(0)}
		x.gateway = x.Add("gateway.sim", func(h *simnet.Host) { h.Client = canned{} })
		x.Add("home.sim", func(h *simnet.Host) { h.Server = canned{slices.Concat(diameter.Success.Body(), answers)} })
		x.Add("proxy.sim", func(h *simnet.Host) {
			x.proxy, _ = New(c, h.Journal, h, slog.New(slog.DiscardHandler))
			h.Server, h.Client, h.Wake = x.proxy, x.proxy, x.proxy.WakeDue
		})
		for number, kind := range []uint32{1, 2, 2, 3} {
			for _, id := range []string{"a", "b"} {
				b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}, 0).
					Text(avp.SessionID, id).Origin(x.gateway.Identity()).Uint32(avp.CCRequestType, kind).Uint32(avp.CCRequestNumber, uint32(number))
				tgpp.Subscriber(b, &mobile.Connection{IMSI: roamer})
				x.gateway.Send(0, "proxy.sim", b.Raw(requests).Message())
				x.Run(700 * time.Millisecond)
			}
		}
		if x.proxy.Sessions() != 0 && len(gy.Reports(requests)) <= gy.MaxReports {
			t.Fatal("a first leg cannot be ended")
		}
	})
}

type canned struct{ body diameter.AVPs }

func (c canned) Serve(r diameter.Request) {
	r.Caller().Reply(diameter.Identity{Host: "home.sim"}, c.body)
}
func (canned) Answered(_, _ diameter.Message) {}
