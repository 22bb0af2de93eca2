//go:build !noroot

package acceptance

import (
	"fmt"
	"math"
	"net/http"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// update waits for the OCS's nth update and checks its MSCCs.
func (b *testbed) update(n int, want string) {
	b.Helper()
	b.equal(fmt.Sprint("update ", n), show(b.nth(b.ocs.Peer, diameter.Update, n), avp.MSCC), want)
}

func (b *testbed) updates(want int) {
	b.Helper()
	time.Sleep(100 * time.Millisecond)
	b.equal("updates", len(ccrs(b.ocs.Peer, diameter.Update)), want)
}

func seconds(n uint64) diameter.AVPs { return group(avp.GrantedServiceUnit, number(avp.CCTime, n)) }

func TestUsageIsReportedAtTheThresholdAndNoSooner(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  charging: {requested: 50kB, threshold_percent: 0}\n"
	script(b.ocs.Peer, success(credit(1, octets(10_000), number(avp.VolumeQuotaThreshold, 3000))),
		success(credit(1, octets(5000))))
	s := b.start().attach(alice)
	b.up(s, webPort, 6)
	b.updates(0)
	b.up(s, webPort, 1)
	b.update(1, "credit{ask{octets=50000} used{reason=0 octets=7000} group=1}")
	b.updates(1)
	b.up(s, webPort, 5)
	b.update(2, "credit{ask{octets=50000} used{reason=3 octets=5000} group=1}")
}

func TestValidityAndHoldingTime(t *testing.T) {
	b := newTestbed(t)
	script(b.ocs.Peer, success(credit(1, octets(1e6), number(avp.ValidityTime, 1))),
		success(credit(1, octets(1e6), number(avp.QuotaHoldingTime, 1))))
	s := b.start().attach(alice)
	b.up(s, webPort, 2)
	b.update(1, "credit{ask{} used{octets=2000} group=1 reason=4}")
	b.up(s, webPort, 3)
	b.update(2, "credit{used{octets=3000} group=1 reason=1}")
	b.equal("traffic after the quota was given back", b.up(s, webPort, 4), 4000)
	b.update(3, "credit{ask{} group=1}")
}

func TestTimeQuota(t *testing.T) {
	b := newTestbed(t)
	script(b.ocs.Peer, success(credit(1, seconds(3), number(avp.TimeQuotaThreshold, 2))),
		success(credit(1, seconds(2))))
	s := b.start().attach(alice)
	b.update(1, "credit{ask{} used{reason=0 CC-Time=1 octets=0} group=1}")
	b.equal("within the time", b.up(s, webPort, 2), 2000)
	b.Gateway.Stop(syscall.SIGKILL)
	time.Sleep(2100 * time.Millisecond)
	b.equal("past the time, with no process to see to it", b.up(s, webPort, 2), 0)
	b.resume()
	b.update(2, "credit{ask{} used{reason=3 CC-Time=2 octets=2000} group=1}")
}

func TestTimeStandsStillAfterTheConsumptionTime(t *testing.T) {
	b := newTestbed(t)
	script(b.ocs.Peer, success(credit(1, seconds(60), number(avp.QuotaConsumptionTime, 1))))
	s := b.start().attach(alice)
	for range 2 {
		b.up(s, webPort, 1)
		time.Sleep(2200 * time.Millisecond)
	}
	b.detach(s)
	b.equal("the final report", show(b.nth(b.ocs.Peer, diameter.Termination, 1), avp.MSCC),
		"credit{used{CC-Time=2 octets=2000} group=1 reason=2}")
}

func TestGrantsForEachDirection(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  charging: {threshold_percent: 0}\n"
	script(b.ocs.Peer,
		success(credit(1,
			group(avp.GrantedServiceUnit, number(avp.CCInputOctets, 2500), number(avp.CCOutputOctets, 9500)))), nil)
	s := b.start().attach(alice)
	b.equal("delivered", []mobile.Octets{b.down(s, webPort, 8), b.up(s, webPort, 5), b.down(s, webPort, 5)},
		"[8000 2000 1000]")
	b.update(1, "credit{ask{} used{reason=3 octets=10000} group=1}")
}

func TestOnlyArmedChangesAreReported(t *testing.T) {
	b := newTestbed(t)
	armed := func(kinds ...uint64) (triggers diameter.AVPs) {
		for _, kind := range kinds {
			triggers = join(triggers, number(avp.TriggerType, kind))
		}
		return group(avp.Trigger, triggers)
	}
	grant := func(more diameter.AVPs) diameter.AVPs { return success(credit(1, octets(1e6), more)) }
	script(b.ocs.Peer, grant(armed(1, 2, 4)), grant(nil), grant(nil), grant(armed(3)), grant(armed()))
	s := b.start().attach(alice)
	cell := func(id mobile.Binary) mobile.Access {
		return mobile.Access{Location: mobile.Location{ECGI: "\x00\xf1\x10\x00\x00\x00" + id}}
	}
	b.up(s, webPort, 1)
	must(s.Move(b.Context(), b.SGW, cell("a")))
	b.updates(0)
	must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
	b.update(1, "credit{ask{} used{octets=1000} group=1 reason=6 Trigger{Trigger-Type=4}}")
	other := b.secondSGW()
	must(s.Move(b.Context(), other, mobile.Access{}))
	b.update(2, "credit{ask{} used{octets=0} group=1 reason=6 Trigger{Trigger-Type=1}}")
	b.push(b.pcrf, diameter.ReAuth, group(avp.QoSInformation, number(avp.AMBRUplink, 1e9)))
	b.update(3, "credit{ask{} used{octets=0} group=1 reason=6 Trigger{Trigger-Type=2}}")
	b.updates(3)
	must(s.Move(b.Context(), other, cell("b")))
	b.update(4, "credit{ask{} used{octets=0} group=1 reason=6 Trigger{Trigger-Type=3}}")
	b.updates(4)
	must(s.Move(b.Context(), other, cell("c")))
	b.updates(4)
}

func TestServicesOfOneRatingGroup(t *testing.T) {
	b := newTestbed(t)
	service := func(id uint64) diameter.AVPs {
		return join(number(avp.ServiceIdentifier, id), number(avp.ReportingLevel, 0))
	}
	b.policy(install(rule("web", 1, 0, service(10)), rule("video", 1, videoPort, service(20))))
	s := b.start().attach(alice)
	b.up(s, webPort, 1)
	b.up(s, videoPort, 2)
	b.detach(s)
	b.equal("the final report", show(b.nth(b.ocs.Peer, diameter.Termination, 1), avp.MSCC),
		"credit{used{octets=1000} Service-Identifier=10 group=1 reason=2} credit{used{octets=2000} "+
			"Service-Identifier=20 group=1 reason=2}")
}

func TestUsageIsSplitAtAChangeOfTariff(t *testing.T) {
	b := newTestbed(t).start()
	script(b.ocs.Peer,
		success(credit(1,
			group(avp.GrantedServiceUnit, instant(avp.TariffTimeChange, 2*time.Second),
				number(avp.CCTotalOctets, 1e6)))))
	s := b.attach(alice)
	b.up(s, webPort, 2)
	time.Sleep(2100 * time.Millisecond)
	b.up(s, webPort, 3)
	b.updates(0)
	b.detach(s)
	b.equal("the final report", show(b.nth(b.ocs.Peer, diameter.Termination, 1), avp.MSCC),
		"credit{used{Tariff-Change-Usage=0 octets=2000} used{Tariff-Change-Usage=1 octets=3000} group=1 reason=2}")
}

func TestRatingGroupsShareACreditPool(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  charging: {threshold_percent: 0}\n"
	b.policy(install(rule("web", 1, 0), rule("video", 2, videoPort)))
	pool := func(tenths uint64) diameter.AVPs {
		return group(avp.PoolReference, number(avp.PoolIdentifier, 9), number(avp.CCUnitType, 2),
			group(avp.UnitValue, number(avp.ValueDigits, tenths), number(avp.Exponent, math.MaxUint32)))
	}
	// 20,000 units in all
	script(b.ocs.Peer, success(credit(1, octets(10_000), pool(5)), credit(2, octets(10_000), pool(15))), nil)
	s := b.start().attach(alice)
	b.equal("beyond the group's own grant", b.up(s, webPort, 25), 25_000)
	b.updates(0)
	b.equal("what is left, at three times the price", b.up(s, videoPort, 10), 5000)
	b.update(1, "credit{ask{} used{reason=8 octets=25000} group=1} credit{ask{} used{reason=8 octets=5000} group=2}")
}

func TestARefusedGroupLeavesTheOthersAndComesBack(t *testing.T) {
	for _, result := range []diameter.Result{
		diameter.EndUserServiceDenied, diameter.CreditLimitReached, diameter.UserUnknown, diameter.RatingFailed,
	} {
		t.Run(fmt.Sprint(result), func(t *testing.T) {
			b := newTestbed(t)
			b.policy(install(rule("web", 1, 0), rule("video", 2, videoPort)), number(avp.EventTrigger, 15),
				number(avp.EventTrigger, 16))
			script(b.ocs.Peer, success(credit(1, octets(1e6)), credit(2, result.Body())),
				success(credit(2, octets(1e6))))
			s := b.start().attach(alice)
			b.equal("delivered", []mobile.Octets{b.up(s, webPort, 2), b.up(s, videoPort, 2)}, "[2000 0]")
			failure := map[diameter.Result]string{4010: " failure=19", 5030: " failure=22", 5031: " failure=23"}[result]
			b.expectGxUpdate(1, "event=15 report{rule=video status=2"+failure+"}")
			b.equal("the answer", b.push(b.ocs.Peer, diameter.ReAuth, number(avp.RatingGroup, 2)).Result(),
				diameter.LimitedSuccess)
			b.update(1, "credit{ask{} group=2 reason=7}")
			b.expectGxUpdate(2, "event=16 report{rule=video status=0}")
			b.equal("after the top-up", b.up(s, videoPort, 2), 2000)
		})
	}
}

func TestResultsForTheWholeSession(t *testing.T) {
	b := newTestbed(t).start()
	for _, result := range []diameter.Result{
		diameter.EndUserServiceDenied, diameter.CreditLimitReached, diameter.UserUnknown, diameter.RatingFailed,
	} {
		script(b.ocs.Peer, result.Body())
		b.equal(fmt.Sprint("the attach after ", result), b.try(sim.Subscriber(alice, "internet")).Cause,
			gtp.NotAuthorisedByOCS)
	}
	b.nth(b.pcrf, diameter.Termination, 4)
	script(b.ocs.Peer, diameter.CreditControlNotApplicable.Body())
	s := b.attach(alice)
	b.equal("without credit control", b.up(s, webPort, 5), 5000)
	b.detach(s)
	b.nth(b.pcrf, diameter.Termination, 5)
	b.equal("terminations of sessions that were not open", len(ccrs(b.ocs.Peer, diameter.Termination)), 0)

	script(b.ocs.Peer, success(credit(1, octets(2000))), diameter.CreditLimitReached.Body())
	s = b.attach(alice)
	b.equal("delivered", b.up(s, webPort, 5), 2000)
	b.awaitEnd(s)
}

func TestQuotaOnFirstUseHoldsTheFirstPackets(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  charging: {first_use: true}\n"
	b.ocs.Handle(func(m diameter.Message) diameter.AVPs {
		time.Sleep(50 * time.Millisecond)
		return b.ocs.Answer(m)
	})
	s := b.start().attach(alice)
	b.equal("the first request", show(b.nth(b.ocs.Peer, diameter.Initial, 1), avp.MSCC), "")
	b.equal("delivered", b.down(s, webPort, 30), 30_000)
	b.detach(s)
	b.billed(b.ocs, alice, 1, 0, 30_000)
}

func TestAGrantTooSmallForAPacketIsNoStorm(t *testing.T) {
	b := newTestbed(t)
	script(b.ocs.Peer, success(credit(1, octets(500))))
	s := b.start().attach(alice)
	started := time.Now()
	b.equal("delivered", b.up(s, webPort, 2000), 0)
	if got := len(ccrs(b.ocs.Peer, diameter.Update)); got > int(time.Since(started)/time.Second) {
		t.Errorf("%d updates", got)
	}
}

func TestRedirectAfterTheFinalUnits(t *testing.T) {
	b := newTestbed(t)
	const page = "http://198.51.100.80/top-up?a=1"
	script(b.ocs.Peer,
		success(credit(1, octets(3000),
			finalUnit(1, group(avp.RedirectServer, number(avp.RedirectAddressType, 2),
				text(avp.RedirectServerAddress, page))))),
		success(credit(1, number(avp.ValidityTime, 2))), success(credit(1, octets(1e6))))
	for _, address := range []string{"198.51.100.80/24", "198.51.100.53/24"} {
		must(0, b.Internet.Raise("eth0", netip.MustParsePrefix(address)))
	}
	must(b.Web.Open(53))
	web := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusTeapot)
	})}
	b.Own(web)
	go func() { _ = web.Serve(must(b.Internet.Listen(":80"))) }()
	ueStack := must(b.SGW.NewUEStack())
	b.Own(ueStack)
	s := b.start().attach(alice)
	browser := must(ueStack.Browser(s, waitTimeout))
	get := func(url string) string {
		response := must(browser.Get(url))
		defer response.Body.Close()
		return fmt.Sprint(response.StatusCode, " ", response.Header.Get("Location"))
	}
	b.equal("the final units", b.up(s, webPort, 5), 3000)
	b.update(1, "credit{used{octets=3000} group=1 reason=2}")
	b.equal("another host's port 53", b.up(s, 53, 1), 0)
	received := func() mobile.Octets { return b.Web.Received(s.Address) }
	query := func() { s.Send(netip.MustParseAddrPort("198.51.100.53:53"), 1000) }
	b.equal("DNS", moved(received, 1, query), 1000)
	b.equal("any page", get("http://198.51.100.2/news"), "302 "+page)
	b.equal("the top-up page", get(page), "418 ")
	b.update(2, "credit{ask{} group=1 reason=4}")
	b.await("credit", func() bool { return b.up(s, webPort, 1) > 0 })
	b.equal("any page, after the top-up", get("http://198.51.100.2/news"), "418 ")
}

func TestRestrictAfterTheFinalUnits(t *testing.T) {
	b := newTestbed(t)
	b.gateway = "  rules: [{name: help, filters: [permit out 17 from any 5003 to any]}]\n"
	must(b.Web.Open(5003))
	script(b.ocs.Peer,
		success(credit(1,
			finalUnit(2, text(avp.RestrictionFilterRule, "permit in 17 from any to 198.51.100.2 5002"),
				text(avp.FilterID, "help")))))
	s := b.start().attach(alice)
	b.equal("delivered",
		[]mobile.Octets{b.up(s, webPort, 1), b.up(s, videoPort, 1), b.down(s, videoPort, 1), b.up(s, 5003, 1)},
		"[0 1000 1000 1000]")
}
