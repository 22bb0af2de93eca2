package charging_test

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestRulesThatAreChargedAlikeShareABucket(t *testing.T) {
	onAnotherBearer := web
	onAnotherBearer.Bearer = charging.Bearer{Class: mobile.Class{QCI: 1}, EBI: 6}
	service := charging.RuleCharging{Group: 1, Service: 10, PerService: true, Online: true}
	uncharged := charging.RuleCharging{Group: 1}
	g := newGateway(t)
	g.attach(uncharged, service, onAnotherBearer, web)

	g.ocs.expect("CCR-I [1 asks] [1/10 asks]")
	equal(t, "the last rule's bucket", g.bucket(web), 0)
	equal(t, "the same group's", g.bucket(onAnotherBearer), 0)
	equal(t, "the service's", g.bucket(service), 1)
	_, counted := g.session.Bucket(uncharged)
	equal(t, "uncharged traffic is counted", counted, false)
}

func TestRulesFitWhileTheMeterHasBuckets(t *testing.T) {
	g := newGateway(t)
	g.attach(web)

	rules := []charging.RuleCharging{web, {Group: 99}}
	for i := range mobile.RatingGroup(meter.Buckets - 1) {
		rule := charging.RuleCharging{Group: 10 + i, Online: true}
		rules = append(rules, rule, rule)
	}
	equal(t, "eight buckets fit", g.session.Fits(rules), true)
	equal(t, "nine fit", g.session.Fits(append(rules, video)), false)
}

func TestARemovedRuleIsReportedOnAndItsBucketUsedAgain(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(octets(10_000))
	g.send(web, 3, 3)

	g.replaceRules(video)
	g.ocs.expect("CCR-U [1 used 3000 FINAL] [2 asks]")

	// The bucket's counters still hold the old rule's 3,000 octets.
	music := charging.RuleCharging{Group: 3, Online: true}
	g.replaceRules(video, music)
	g.ocs.expect("CCR-U [3 asks]")
	equal(t, "bucket", g.bucket(music), 0)
	g.send(music, 15, 10)
	g.ocs.expect("CCR-U [3 used 8000 THRESHOLD asks]")
}

func TestARuleThatComesBackBeforeItsFinalReportAsksInIt(t *testing.T) {
	g := newGateway(t)
	g.attachGranted(octets(10_000))
	g.send(web, 3, 3)

	g.step(func(env charging.Env) {
		g.session.ReleaseUnusedBuckets(env, nil)
		g.session.AllocateBuckets(env, []charging.RuleCharging{web})
	})
	g.wait(roundTrips)
	g.ocs.expect("CCR-U [1 used 3000 QUOTA_EXHAUSTED asks]")
}
