package charging_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// recordedWeb is web, marked offline too.
var recordedWeb = charging.RuleCharging{Group: 1, Online: true, Offline: true}

// marked is the octets of CDRs, by their marks.
type marked struct{ online, inDoubt, unmarked mobile.Octets }

func (g *gateway) marked() (m marked) {
	for _, r := range g.records() {
		for _, c := range r.Containers {
			switch octets := c.Uplink + c.Downlink; {
			case c.Online:
				m.online += octets
			case c.InDoubt:
				m.inDoubt += octets
			default:
				m.unmarked += octets
			}
		}
	}
	return m
}

// restoreRecords replaces the shard's Records by what the store has of them.
func (g *gateway) restoreRecords() {
	*g.shard = charging.Records{Spool: g.spool, Client: &g.client, Config: g.shard.Config, Totals: g.shard.Totals}
	must(0, g.shard.Restore(&g.host.Store))
}

func (g *gateway) reauthorise() { g.push(g.ocs, diameter.ReAuth) }

func TestTheOnlineMarkIsWhatTheOCSConfirmed(t *testing.T) {
	g := newGateway(t)
	g.attach(recordedWeb)
	g.send(web, 5, 5)
	g.reauthorise()
	g.send(web, 3, 3)
	g.ocs.script(diameter.RatingFailed.Body())
	g.detach()

	g.expectRecords("normalRelease [1 5000 online bits 4,24] [1 3000 bits 4,24]")
	equal(t, "refused", g.shard.Totals.Refused.Load(), 3000)
}

func TestRefusedUsageReachesAFileWhereNoRuleOrFormatAsksForOne(t *testing.T) {
	g := newGateway(t, "records: {rf: [cdf.visited.sim]}")
	g.attach(web)
	g.send(web, 3, 3)
	g.ocs.script(success(mscc(1, diameter.RatingFailed.Body())))
	g.detach()

	record := g.records()[0]
	equal(t, "marks", g.marked(), marked{unmarked: 3000})
	equal(t, "whose", fmt.Sprint(record.IMSI, " ", record.APN, " ", record.ChargingID), ownIMSI+" internet 7")
}

func TestRefusedTimeIsRecorded(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(seconds(600))
	g.wait(10 * time.Second)
	g.ocs.script(diameter.UserUnknown.Body())
	g.detach()
	equal(t, "seconds", g.records()[0].Containers[0].Seconds, 11)
}

func TestUsageInDoubtIsRecordedAndExplainedAndTheSessionGoesOn(t *testing.T) {
	g := newGateway(t, "charging: {failure_handling: continue}")
	g.network.Profiles["ocs.visited.sim"] = &diameter.Profile{Duplicates: diameter.DuplicatesDebited}
	g.attachGranted(octets(10_000))
	g.ocs.silent = true
	g.send(web, 8, 8)
	g.ocs.silent = false
	g.wait(5 * time.Minute)
	g.send(web, 4, 4)
	g.detach()

	equal(t, "marks", g.marked(), marked{inDoubt: 8000})
	equal(t, "in doubt", g.shard.Totals.InDoubt.Load(), 8000)
	equal(t, "last report", summarize(g.ocs.last().AVPs()), "CCR-T [1 used 4000 FINAL]")

	g.restoreRecords()
	listed, findings := g.shard.Unconfirmed(ownIMSI)
	equal(t, "listed", fmt.Sprintf("%d %d %v", len(listed), listed[0].Octets, listed[0].InDoubt), "1 8000 true")
	equal(t, "said", strings.Contains(findings[0], "8000 octets of rating group 1 were left in doubt"), true)
	listed, _ = g.shard.Unconfirmed(partnerIMSI)
	equal(t, "another's", len(listed), 0)

	g.network.Now = g.network.Now.Add(7 * 24 * time.Hour)
	g.step(func(env charging.Env) { g.shard.Expire(env.Step) })
	equal(t, "stored after a week", g.host.Keys(store.UnconfirmedUsage), 0)
}

func TestWhatTheOCSDeclinesIsRecordedUnmarked(t *testing.T) {
	declined := diameter.CreditControlNotApplicable.Body()
	for _, answer := range []diameter.AVPs{declined, success(mscc(1, declined))} {
		for rule, want := range map[charging.RuleCharging]marked{
			web:         {unmarked: 22_000},
			recordedWeb: {online: 5000, unmarked: 22_000},
		} {
			g := newGateway(t)
			g.attach(rule)
			g.send(web, 5, 5)
			g.reauthorise()
			g.send(web, 2, 2)
			g.ocs.script(answer)
			g.reauthorise()
			g.send(web, 20, 20)
			g.detach()

			equal(t, "marks", g.marked(), want)
			equal(t, "never offered", g.shard.Totals.NeverOffered.Load(), 22_000)
			equal(t, "refused", g.shard.Totals.Refused.Load(), 0)
		}
	}
}

func TestTheUsageOfARemovedRuleIsRecordedIfTheOCSDeclinesBeforeItsFinalReport(t *testing.T) {
	g := newGateway(t)
	g.attach(web, video)
	g.send(video, 3, 3)
	g.ocs.script(diameter.CreditControlNotApplicable.Body())
	g.burst(web, mobile.Volume{Up: packetSize}, 8)
	g.replaceRules(web)
	g.detach()
	equal(t, "marks", g.marked(), marked{unmarked: 11_000})
}

func TestAClosedCDRWaitsForTheNextReport(t *testing.T) {
	g := newGateway(t)
	g.attach(recordedWeb)
	g.send(web, 1, 1)
	g.change(mobile.RATChanged)
	g.wait(time.Minute)
	g.ocs.expect("CCR-I [1 asks]")
	g.expectRecords()

	g.reauthorise()
	g.expectRecords("#1 rATChange [1 1000 online bits 5,24]")
}

func TestCDRsThatAreHeldTooLongOrAreTooManyAreAReasonToReport(t *testing.T) {
	g := newGateway(t, "records: {time_limit: 1m}")
	g.attach(recordedWeb)
	g.send(web, 1, 1)
	g.wait(119 * time.Second)
	g.ocs.expect("CCR-I [1 asks]")
	g.wait(2 * time.Second)
	g.ocs.expect("CCR-U [1 used 1000 VALIDITY_TIME asks]")

	g.send(web, 1, 1)
	for range 7 {
		g.change(mobile.RATChanged)
	}
	g.ocs.expect()
	g.change(mobile.RATChanged)
	g.ocs.expect("CCR-U [1 used 1000 VALIDITY_TIME asks]")
	equal(t, "records", len(g.records()), 10)
}

func TestAHeldCDROutlivesItsSessionAndARestart(t *testing.T) {
	g := newGateway(t)
	g.attach(recordedWeb)
	g.send(web, 3, 3)
	g.ocs.silent = true
	g.detach()
	g.restoreRecords()
	g.expectRecords()
	equal(t, "its key is taken", g.shard.Holds(0), true)

	g.ocs.silent = false
	g.wait(time.Minute)
	g.expectRecords("normalRelease [1 3000 online bits 4,24]")
	equal(t, "stored", g.host.Keys(store.UnsettledRecords), 0)
}

func TestASubscriberWhoGoesAbroadIsRecordedFromThen(t *testing.T) {
	uncharged := charging.RuleCharging{Group: 3}
	g := newGateway(t)
	g.attach(uncharged, web)
	g.send(web, 3, 3)

	g.connection.Access.Network = "999070"
	g.step(func(env charging.Env) {
		equal(t, "new buckets", g.session.RecordAll(env, []charging.RuleCharging{uncharged, web}), true)
	})
	g.send(web, 2, 2)
	g.send(uncharged, 4, 4)
	g.detach()

	g.expectRecords("normalRelease [1 2000 online bits 4,24] [3 4000 bits 4,24]")
	equal(t, "roaming", g.records()[0].Roaming, "outbound")
}

func TestACDRThatWasStoredWithoutAQueueComesOutRight(t *testing.T) {
	g := newGateway(t)
	g.attach(recordedWeb)
	g.send(web, 2, 2)
	g.reauthorise()
	g.send(web, 3, 3)
	g.change(mobile.QoSChanged)
	g.send(web, 1, 1)

	g.session.DropQueue(pgwcdr.Container{RatingGroup: 1, Uplink: 5000, Online: true, Conditions: pgwcdr.QoSChange})
	g.decodeAgain()
	g.ocs.script(diameter.RatingFailed.Body())
	g.detach()
	g.expectRecords("normalRelease [1 2000 online bits 0] [1 3000 bits 0] [1 1000 bits 4,24]")
}

func TestACDRThatWasStoredWithoutAQueueAwaitsTheReportsThatAreOut(t *testing.T) {
	g := newGateway(t, "charging: {failure_handling: continue}")
	g.attach(recordedWeb)
	g.send(web, 2, 2)
	g.reauthorise()
	g.send(web, 3, 3)

	// The OCS loses the session, and is slow to open the one in which the outbox reports the usage again.
	g.network.Watch = func(_, to diameter.Host, m diameter.Message) bool {
		return to == gatewayHost || m.AVPs().Uint32Or(avp.CCRequestType, 0) != uint32(diameter.Initial)
	}
	g.ocs.script(diameter.UnknownSession.Body())
	g.reauthorise()
	g.session.DropQueue()
	g.decodeAgain()
	g.detach()

	g.ocs.script(success(), diameter.RatingFailed.Body())
	g.network.Watch = func(_, _ diameter.Host, _ diameter.Message) bool { return true }
	g.wait(time.Minute)
	equal(t, "marks", g.marked(), marked{online: 2000, unmarked: 3000})
}

func TestARecordThatNoCDFTakesGoesToAFile(t *testing.T) {
	g := newGateway(t, "records: {rf: [cdf.visited.sim]}")
	g.attach(offline)
	g.send(offline, 3, 3)
	for range 20 {
		g.cdf.script(diameter.UnableToComply.Body())
	}
	g.detach()
	g.wait(10 * time.Minute)
	g.expectRecords("normalRelease [5 3000 bits 4,24]")

	salvaged := pgwcdr.FromAccountingRequest(g.config, g.network.Now, g.cdf.last().AVPs())
	equal(t, "from the request alone", fmt.Sprintf("%s %d", salvaged.IMSI, salvaged.Volume().Up), ownIMSI+" 3000")
}

// fickleOCS debits every copy of a report that it does not refuse, and does not always answer.
type fickleOCS struct {
	identity diameter.Identity
	random   *rand.Rand
	sound    bool
	debited  mobile.Octets
}

func (o *fickleOCS) Serve(request diameter.Request) {
	results := []diameter.Result{
		diameter.UnableToComply, diameter.UnknownSession, diameter.RatingFailed, diameter.CreditControlNotApplicable,
	}
	choose := func() diameter.Result {
		if o.sound || o.random.IntN(8) > 0 {
			return diameter.Success
		}
		return results[o.random.IntN(len(results))]
	}

	result := choose()
	body := result.Body()
	for credit := range request.AVPs().All(avp.MSCC) {
		if !result.IsSuccess() {
			break
		}
		own := choose()
		for unit := range credit.All(avp.UsedServiceUnit) {
			if used, _ := unit.Octets(avp.CCTotalOctets); own.IsSuccess() {
				o.debited += used
			}
		}
		body = append(body, mscc(credit.Uint32Or(avp.RatingGroup, 0), own.Body(), octets(defaultGrant))...)
	}
	if o.sound || o.random.IntN(8) > 0 {
		request.Caller().Reply(o.identity, body)
	}
}

func TestEveryOctetHasOneFateWhateverTheOCSDoes(t *testing.T) {
	recordedVideo := charging.RuleCharging{Group: 2, Online: true, Offline: true}
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		g := newGateway(t, "charging: {failure_handling: continue}", "records: {volume_limit: 20kB, formats: [json]}")
		ocs := &fickleOCS{identity: g.ocs.host.Identity(), random: random}
		g.ocs.host.Server = ocs
		g.network.Profiles["ocs.visited.sim"] = &diameter.Profile{Duplicates: diameter.DuplicatesDebited}

		isRecorded := seed%2 == 0
		all := []charging.RuleCharging{web, video}
		if isRecorded {
			all = []charging.RuleCharging{recordedWeb, recordedVideo}
		}
		rules := all
		g.attach(rules...)

		var delivered mobile.Octets
		for i := 0; i < 40 && g.session.ReleaseCause == 0; i++ {
			packets := g.burst(rules[random.IntN(len(rules))], mobile.Volume{Up: 300, Down: 700}, random.IntN(9))
			delivered += mobile.Octets(packets * packetSize)
			switch random.IntN(8) {
			case 0:
				g.change(mobile.RATChanged)
			case 1:
				rules = all[:1+random.IntN(2)]
				g.replaceRules(rules...)
			case 2:
				g.wait(6 * time.Second)
			default:
				g.wait(roundTrips)
			}
		}
		g.detach()
		g.restoreRecords()
		ocs.sound = true
		for g.client.OutboxSize() > 0 {
			g.wait(10 * time.Second)
		}

		m, totals := g.marked(), g.shard.Totals
		confirmed := delivered - m.inDoubt - m.unmarked
		isExact := !isRecorded || m.online == confirmed
		isCounted := uint64(m.inDoubt) == totals.InDoubt.Load() &&
			uint64(m.unmarked) == totals.Refused.Load()+totals.NeverOffered.Load()
		if !isExact || !isCounted || ocs.debited < confirmed || ocs.debited > confirmed+m.inDoubt {
			t.Errorf("seed %d: delivered %d, debited %d, and the CDRs have %+v", seed, delivered, ocs.debited, m)
		}
	}
}
