package charging_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// billedTime adds up the CC-Time that has been reported.
func (s *scriptedServer) billedTime() (billed time.Duration) {
	for _, request := range s.requests {
		for unit := range request.AVPs().Find(avp.MSCC).All(avp.UsedServiceUnit) {
			billed += unit.Seconds(avp.CCTime)
		}
	}
	return billed
}

func TestAShortTimeQuotaCausesNoMoreThanARequestASecond(t *testing.T) {
	for _, test := range []struct {
		granted, threshold, consumption uint32
		requests                        int
	}{
		{granted: 1, requests: 20},
		{granted: 1, threshold: 1, requests: 20},
		{granted: 1, consumption: 5, requests: 20},
		{granted: 2, requests: 10},
		{granted: 2, threshold: 9, requests: 10},
		{granted: 3, threshold: 2, requests: 20},
		{granted: 5, requests: 5},
	} {
		g := newGateway(t)
		g.ocs.alwaysAnswer(success(mscc(1,
			seconds(test.granted),
			number(avp.TimeQuotaThreshold, test.threshold),
			number(avp.QuotaConsumptionTime, test.consumption))))
		g.attach(web)
		g.keepSending(web, 20*time.Second)
		g.detach()

		updates, billed := len(g.ocs.requests)-2, g.ocs.billedTime()
		if updates > test.requests || (billed-20*time.Second).Abs() > time.Second {
			t.Errorf("%+v: %d updates and %v billed in 20s", test, updates, billed)
		}
	}
}

func TestTheEndOfATimeBalanceIsAskedAboutOnce(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(seconds(100))
	g.ocs.script(success(mscc(1, seconds(20))), success(mscc(1, diameter.CreditLimitReached.Body())))
	g.wait(time.Hour)
	g.ocs.expect("CCR-U [1 used 0 80s THRESHOLD asks]", "CCR-U [1 used 0 20s QUOTA_EXHAUSTED asks]")
	g.send(web, 1, 0)
}

func TestTheLastReportOfARefusedTimeQuotaHasItsTime(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(group(avp.GrantedServiceUnit, number(avp.CCTime, 10), number64(avp.CCTotalOctets, 10_000)))
	g.ocs.script(success(mscc(1, diameter.CreditLimitReached.Body())))
	g.send(web, 9, 9)
	equal(t, "CC-Time", g.ocs.last().AVPs().Find(avp.MSCC).Find(avp.UsedServiceUnit).Has(avp.CCTime), true)
}

func TestHugeGrantsPassTrafficAndCauseNoRequest(t *testing.T) {
	noTime, longest := number(avp.CCTime, 0), number(avp.CCTime, math.MaxUint32)
	for _, huge := range []uint64{1<<56 - 1, 1 << 63, math.MaxUint64} {
		total, input := number64(avp.CCTotalOctets, huge), number64(avp.CCInputOctets, huge)
		output := number64(avp.CCOutputOctets, huge)
		noTotal, noInput := number64(avp.CCTotalOctets, 0), number64(avp.CCInputOctets, 0)
		noOutput := number64(avp.CCOutputOctets, 0)

		for i, members := range [][]diameter.AVPs{
			{total},
			{total, noInput, noOutput, noTime},
			{total, noInput},
			{input, output},
			{noTotal, input, output},
			{total, input, output, longest},
			{noTotal, noInput, noOutput, longest},
		} {
			unit := group(avp.GrantedServiceUnit, members...)
			for _, answer := range []diameter.AVPs{success(mscc(1, unit), mscc(2, unit)), success(unit)} {
				g := newGateway(t)
				g.ocs.script(answer)
				g.attach(video, web)
				equal(t, fmt.Sprint("delivered by unit ", i, " of ", huge), g.keepSending(web, time.Second), 20)
				g.ocs.expect("CCR-I [1 asks] [2 asks]")
			}
		}
	}
}

func TestAMemberOfAPoolKeepsToItsBoundForADirection(t *testing.T) {
	g := newGateway(t)
	bounded := group(avp.GrantedServiceUnit, totalOctets(10_000), number64(avp.CCInputOctets, 3000))
	g.ocs.script(success(mscc(1, bounded, inPool(9, 1)), mscc(2, octets(10_000), inPool(9, 1))))
	g.attach(video, web)
	g.send(web, 10, 3)
}
