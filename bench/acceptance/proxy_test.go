//go:build !noroot

package acceptance

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// proxyTestbed is a proxy OCS that runs alone, with the test as its Gy client.
type proxyTestbed struct {
	*testbed
	home   *sim.OCS
	client *sim.Peer
	legs   int
}

type firstLeg struct {
	*proxyTestbed
	id          diameter.SessionID
	number      uint64
	description diameter.AVPs
}

func newProxyTestbed(t *testing.T) *proxyTestbed {
	b := &proxyTestbed{testbed: newTestbed(t), client: sim.NewPeer("gw7.visited.example", diameter.Gy)}
	b.home = b.partner("")
	b.sections += "proxy_ocs: {slice: 1MB}\n"
	b.admit(b.client)
	b.startAlone("proxy").connect(b.client)
	return b
}

func subscriberID(imsi mobile.IMSI) diameter.AVPs {
	return group(avp.SubscriptionID, number(avp.SubscriptionIDType, 1), text(avp.SubscriptionIDData, string(imsi)))
}

func psInformation(apn, address string, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.ServiceInformation, group(avp.PSInformation, text(avp.CalledStationID, apn),
		new(diameter.Builder).Address(avp.PDPAddress, netip.MustParseAddr(address)).AVPs(), join(more...)))
}

func (b *proxyTestbed) leg(description ...diameter.AVPs) *firstLeg {
	b.legs++
	if description == nil {
		description = []diameter.AVPs{subscriberID(roamer), psInformation("internet", "10.45.0.1")}
	}
	return &firstLeg{
		proxyTestbed: b,
		id:           diameter.SessionID(fmt.Sprint(b.client.Host, ";1;", b.legs)),
		description:  join(description...),
	}
}

func (l *firstLeg) message(kind diameter.RequestType, credits ...diameter.AVPs) diameter.Message {
	l.number++
	return l.client.Begin(diameter.CreditControl, diameter.Gy, l.id).
		Raw(join(number(avp.CCRequestType, uint64(kind)), number(avp.CCRequestNumber, l.number-1), l.description,
			join(credits...))).Message()
}

func (l *firstLeg) send(kind diameter.RequestType, credits ...diameter.AVPs) string {
	return l.exchange(l.message(kind, credits...))
}

func (l *firstLeg) exchange(m diameter.Message) string {
	return show(must(l.client.Exchange(l.Context(), m)), avp.ResultCode, avp.MSCC)
}

var ask = group(avp.RequestedServiceUnit)

func used(n uint64) diameter.AVPs {
	return group(avp.UsedServiceUnit, number(avp.CCTotalOctets, n), number(avp.CCInputOctets, n),
		number(avp.CCOutputOctets, 0))
}

func slice(n int) string {
	return fmt.Sprintf("result=2001 credit{granted{octets=%d} group=1 result=2001}", n)
}

func (b *proxyTestbed) homeRequests() int { return len(b.home.Requests(diameter.CreditControl)) }

func (b *proxyTestbed) awaitReAuths(n int) {
	b.Helper()
	b.await("a re-authorisation", func() bool { return len(b.client.Requests(diameter.ReAuth)) >= n })
}

func TestTheProxyPicksTheHomeOCS(t *testing.T) {
	b := newProxyTestbed(t)
	named := func(host diameter.Host) diameter.AVPs {
		return group(avp.ChargingInformation, text(avp.PrimaryEventChargingFunctionName, "aaa://"+string(host)))
	}
	b.leg(subscriberID(roamer), named(b.ocs.Host)).send(diameter.Initial, credit(1, ask))
	b.leg(subscriberID("999070000000002"), named("unknown.example")).send(diameter.Initial, credit(1, ask))
	b.equal("an unknown IMSI", b.leg(subscriberID(unknownIMSI)).send(diameter.Initial, credit(1, ask)), "result=5030")
	b.equal("sessions", []int{b.ocs.Sessions(), b.home.Sessions()}, "[1 1]")
}

// together sends the requests in one write, and returns their answers.
func (b *proxyTestbed) together(requests ...diameter.Message) (answers []string) {
	for _, answer := range must(b.client.ExchangeAll(b.Context(), requests...)) {
		answers = append(answers, show(answer, avp.ResultCode, avp.MSCC))
	}
	return answers
}

func TestFirstLegsShareASecondLegUntilTheLastEnds(t *testing.T) {
	b := newProxyTestbed(t)
	legs := []*firstLeg{
		b.leg(), b.leg(subscriberID(roamer), psInformation("Internet.mnc070.mcc999.gprs", "10.45.0.9")),
		b.leg(psInformation("other", "10.45.0.1")),
	}
	var requests []diameter.Message
	for _, l := range legs {
		requests = append(requests, l.message(diameter.Initial, credit(1, ask)))
	}
	b.equal("the answers", b.together(requests...), slices.Repeat([]string{slice(1e6)}, 3))
	for i, l := range legs {
		b.equal("requests at home", b.homeRequests(), 1)
		l.send(diameter.Termination, credit(1, used(uint64(100<<i))))
	}
	b.equal("the final report", show(b.nth(b.home.Peer, diameter.Termination, 1), avp.MSCC),
		"credit{used{octets=700} group=1 reason=2}")
	b.leg().send(diameter.Initial)
	b.leg(subscriberID("999070000000002"), psInformation("internet", "10.45.0.1")).send(diameter.Initial)
	b.equal("sessions of two subscribers with one address", b.home.Sessions(), 2)
}

func TestSlicesSaveMessages(t *testing.T) {
	b := newProxyTestbed(t)
	l := b.leg()
	l.send(diameter.Initial, credit(1, ask))
	const updates = 200
	for range updates {
		b.equal("the answer", l.send(diameter.Update, credit(1, ask, used(1e6))), slice(1e6))
	}
	got := len(ccrs(b.home.Peer, diameter.Update))
	t.Logf("%d updates went home for %d on the first leg", got, updates)
	if got*8 > updates {
		t.Fail()
	}
}

func TestRequestsAreAddedUpAndTheAnswerDivided(t *testing.T) {
	b := newProxyTestbed(t)
	b.home.Grant = 600_000
	asks := func(n uint64) diameter.Message {
		return b.leg().message(diameter.Initial,
			credit(1, group(avp.RequestedServiceUnit, number(avp.CCTotalOctets, n))))
	}
	b.equal("the answers", b.together(asks(100_000), asks(400_000), asks(400_000)),
		[]string{slice(100_000), slice(250_000), slice(250_000)})
	b.equal("the request", show(b.nth(b.home.Peer, diameter.Initial, 1), avp.MSCC),
		"credit{ask{octets=900000} group=1}")
}

func TestUnusedQuotaIsReclaimedFromSiblings(t *testing.T) {
	b := newProxyTestbed(t)
	b.home.Grant = 1_000_000
	first, second := b.leg(), b.leg()
	b.equal("the first", first.send(diameter.Initial, credit(1, ask)), slice(1e6))
	answer := make(chan string)
	go func() { answer <- second.send(diameter.Initial, credit(1, ask)) }()
	b.awaitReAuths(1)
	b.equal("the first, recalled",
		first.send(diameter.Update, credit(1, ask, used(200_000), number(avp.ReportingReason, 7))), slice(400_000))
	b.equal("the second", <-answer, slice(400_000))
	b.equal("requests at home", b.homeRequests(), 1)
}

func TestHomeLearnsNothingOfTheVisitedNetwork(t *testing.T) {
	b := newProxyTestbed(t)
	node := netip.MustParseAddr("192.0.2.77")
	secrets := new(diameter.Builder).
		Address(avp.SGSNAddress, node).
		Address(avp.GGSNAddress, node).
		Text(avp.UserLocationInfo, "\x81cell123").
		Text(avp.NodeID, "gw7").Text(&avp.Definition{Key: avp.NewKey(9, 99)}, "gw7").AVPs()
	l := b.leg(subscriberID(roamer), psInformation("internet", "10.45.0.1", secrets),
		text(avp.RouteRecord, "gw7.relay"),
		group(avp.ProxyInfo, text(avp.ProxyHost, "gw7.relay"), text(avp.ProxyState, "1")))
	l.send(diameter.Initial, credit(1, ask))
	l.send(diameter.Termination, credit(1, used(1)))
	b.nth(b.home.Peer, diameter.Termination, 1)
	for _, m := range b.home.Requests(diameter.CreditControl) {
		for _, secret := range []string{"gw7", "cell123", string(node.AsSlice())} {
			b.equal(secret, bytes.Contains(m, []byte(secret)), false)
		}
		b.equal("the parameters", parameters(m), "[Called-Station-Id PDP-Address]")
	}
}

func TestWhatHomeSaysReachesEveryFirstLeg(t *testing.T) {
	b := newProxyTestbed(t)
	trigger := group(avp.Trigger, number(avp.TriggerType, 4))
	script(b.home.Peer, success(credit(1, octets(1e7), number(avp.ValidityTime, 600), trigger)),
		success(credit(1, octets(1e7))),
		success(credit(1, octets(1000), finalUnit(0))), success(credit(1, diameter.CreditLimitReached.Body())))
	first, second := b.leg(), b.leg()
	b.equal("validity and triggers",
		b.together(first.message(diameter.Initial, credit(1, ask)), second.message(diameter.Initial, credit(1, ask))),
		slices.Repeat([]string{"result=2001 credit{granted{octets=1000000} " +
			"group=1 Validity-Time=600 result=2001 Trigger{Trigger-Type=4}}"}, 2))
	first.send(diameter.Update, credit(1, ask, used(5), number(avp.ReportingReason, 6), trigger))
	b.equal("a fired trigger", show(b.nth(b.home.Peer, diameter.Update, 1), avp.MSCC),
		"credit{ask{} used{octets=5} group=1 reason=6 Trigger{Trigger-Type=4}}")
	for round, want := range []string{"credit{granted{octets=500} group=1 result=2001 final{action=0} " +
		"Trigger{Trigger-Type=4}}", "credit{group=1 result=4012 Trigger{Trigger-Type=4}}"} {
		b.push(b.home.Peer, diameter.ReAuth)
		b.awaitReAuths(2 * (round + 1))
		forced := credit(1, ask, used(10), number(avp.ReportingReason, 7))
		b.equal("after home's re-authorisation",
			b.together(first.message(diameter.Update, forced), second.message(diameter.Update, forced)),
			slices.Repeat([]string{"result=2001 " + want}, 2))
		b.equal("the report", show(b.nth(b.home.Peer, diameter.Update, 2+round), avp.MSCC),
			"credit{ask{} used{octets=20} group=1 reason=7}")
	}
	b.push(b.home.Peer, diameter.AbortSession)
	b.eventually("aborts", func() any { return len(b.client.Requests(diameter.AbortSession)) }, 2)
	first.send(diameter.Termination, credit(1, used(1)))
	second.send(diameter.Termination, credit(1, used(2)))
	b.equal("the final report", show(b.nth(b.home.Peer, diameter.Termination, 1), avp.MSCC),
		"credit{used{octets=3} group=1 reason=2}")
	script(b.home.Peer, diameter.UserUnknown.Body())
	b.equal("a refusal of the session", b.leg().send(diameter.Initial, credit(1, ask)), "result=5030")
}

func TestTheProxyCountsARepeatedRequestOnceAcrossACrash(t *testing.T) {
	b := newProxyTestbed(t)
	l := b.leg()
	l.send(diameter.Initial, credit(1, ask))
	for _, request := range []diameter.Message{
		l.message(diameter.Update, credit(1, ask, used(700))), l.message(diameter.Termination, credit(1, used(50))),
	} {
		answer := l.exchange(request)
		b.Gateway.Stop(syscall.SIGKILL)
		b.resume()
		b.connect(b.client)
		b.equal("the second answer", l.exchange(request), answer)
	}
	b.billed(b.home, roamer, 1, 750, 0)
}
