package charging_test

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The values of Tariff-Change-Usage.
const (
	beforeChange = iota
	afterChange
)

// quotaOn returns rating group 1's MSCC for one side of a tariff change.
func quotaOn(side uint32, change mobile.Time, amount diameter.AVPs, more ...diameter.AVPs) diameter.AVPs {
	unit := group(avp.GrantedServiceUnit, new(diameter.Builder).Time(avp.TariffTimeChange, change).AVPs(), amount)
	return mscc(1, unit, number(avp.TariffChangeUsage, side), slices.Concat(more...))
}

func totalOctets(n uint64) diameter.AVPs { return number64(avp.CCTotalOctets, n) }

// attachAcrossTariffs attaches with the MSCCs that are made for a tariff change in a minute.
func attachAcrossTariffs(t *testing.T, quotas func(change mobile.Time) []diameter.AVPs) *gateway {
	g := newGateway(t, "charging: {threshold_percent: 0}")
	g.ocs.script(success(quotas(g.network.Now.Add(time.Minute))...))
	g.attach(web)
	g.ocs.expect("CCR-I [1 asks]")
	return g
}

func bothQuotas(change mobile.Time) []diameter.AVPs {
	return []diameter.AVPs{
		quotaOn(beforeChange, change, totalOctets(50_000)),
		quotaOn(afterChange, change, totalOctets(5000)),
	}
}

func TestEachQuotaHoldsOnItsSideOfATariffChange(t *testing.T) {
	reversed := func(change mobile.Time) []diameter.AVPs {
		return []diameter.AVPs{
			quotaOn(afterChange, change, totalOctets(5000)),
			quotaOn(beforeChange, 0, totalOctets(50_000)),
		}
	}
	for _, quotas := range []func(mobile.Time) []diameter.AVPs{bothQuotas, reversed} {
		g := attachAcrossTariffs(t, quotas)
		g.send(web, 20, 20)
		g.wait(time.Minute)
		g.ocs.expect()

		g.send(web, 20, 5)
		g.ocs.expect("CCR-U [1 used 20000 before used 5000 after QUOTA_EXHAUSTED asks]")
		g.send(web, 20, 10)
	}
}

func TestTheQuotaForAfterATariffChangeIsNotSpentBeforeIt(t *testing.T) {
	g := attachAcrossTariffs(t, bothQuotas)
	g.ocs.silent = true
	g.send(web, 60, 50)
}

func TestTheMeterEndsAQuotaAtItsTariffChangeWithoutTheProcess(t *testing.T) {
	g := attachAcrossTariffs(t, bothQuotas)
	g.wakeAt = 0 // the process is down
	g.send(web, 2, 2)
	g.wait(2 * time.Minute)
	passed, _ := g.meter.offer(g.bucket(web), mobile.Volume{Up: packetSize})
	equal(t, "a packet after the change passes", passed, false)

	g.change(0)
	g.send(web, 4, 4)
	g.detach()
	g.ocs.expect("CCR-T [1 used 2000 before used 4000 after FINAL]")
}

func TestEachSideOfATariffChangeHasItsOwnTime(t *testing.T) {
	g := attachAcrossTariffs(t, func(change mobile.Time) []diameter.AVPs {
		return []diameter.AVPs{
			quotaOn(beforeChange, change, number(avp.CCTime, 600)),
			quotaOn(afterChange, change, number(avp.CCTime, 10)),
		}
	})
	g.wait(69 * time.Second)
	g.ocs.expect()
	g.wait(time.Second)
	g.ocs.expect("CCR-U [1 used 0 59s before used 0 10s after QUOTA_EXHAUSTED asks]")
}

func TestOnceATariffHasChangedOnlyTheSecondQuotaCounts(t *testing.T) {
	g := attachAcrossTariffs(t, func(change mobile.Time) []diameter.AVPs { return bothQuotas(change.Add(-time.Hour)) })
	g.send(web, 20, 5)
}

func TestAQuotaForBeforeATariffChangeAloneIsReportedAtTheChange(t *testing.T) {
	g := attachAcrossTariffs(t, func(change mobile.Time) []diameter.AVPs { return bothQuotas(change)[:1] })
	g.send(web, 2, 2)
	g.wait(time.Minute)
	g.ocs.expect("CCR-U [1 used 2000 before QUOTA_EXHAUSTED asks]")
}

func TestARefusalForAfterATariffChangeBlocksFromThen(t *testing.T) {
	g := attachAcrossTariffs(t, func(change mobile.Time) []diameter.AVPs {
		refusal := quotaOn(afterChange, change, nil, diameter.CreditLimitReached.Body(), finalUnits(restrictAccess))
		return []diameter.AVPs{bothQuotas(change)[0], refusal}
	})
	g.send(web, 2, 2)
	g.wait(time.Minute)
	g.send(web, 1, 0)
	g.ocs.expect("CCR-U [1 used 2000 before FINAL]")
	equal(t, "refusal", g.refusal(web), meter.Restrict)
}

func TestFinalUnitsBeforeATariffChangeDoNotEndTheServiceAfterIt(t *testing.T) {
	g := attachAcrossTariffs(t, func(change mobile.Time) []diameter.AVPs {
		return []diameter.AVPs{
			quotaOn(beforeChange, change, totalOctets(2000), finalUnits(terminate)),
			bothQuotas(change)[1],
		}
	})
	g.send(web, 3, 2)
	equal(t, "terminated", g.session.CreditState(web).Terminated, false)
	g.wait(time.Minute)
	g.ocs.expect("CCR-U [1 used 2000 FINAL]", "CCR-U [1 VALIDITY_TIME asks]")
	equal(t, "state", g.session.CreditState(web), charging.CreditState{})
}
