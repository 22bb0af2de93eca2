package probe

// A probe takes the steps of an attach that concern the servers, and then those of a detach:
//
//	PCEF -> PCRF  CCR-I, whose answer has the rules, and may name the OCS
//	PCEF -> OCS   CCR-I, with the rating groups of those rules
//	PCEF -> OCS   CCR-T, at the instant of the answer, so that no time is used either
//	PCEF -> PCRF  CCR-T

import (
	"context"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy"
)

// tick is how often the sessions' timers are looked at.
const tick = 20 * time.Millisecond

// sessions is the state of one probe.
type sessions struct {
	config     *config.Config
	network    *network
	answers    <-chan delivery
	connection *mobile.Connection

	step     *shard.Step // whose writes are dropped
	client   *client.Client
	policy   policy.Session
	charging charging.Session
	records  charging.Records // which stays empty: no CDR is opened, and no usage settled
}

func newSessions(c *config.Config, n Node, subscriber Subscriber, answers <-chan delivery) *sessions {
	// There will be no first use to wait for.
	settings := *c.Gateway
	settings.Charging.FirstUse = false
	c = new(*c)
	c.Gateway = &settings

	now := mobile.Now()
	return &sessions{
		config: c,
		network: &network{
			Node:   n,
			config: c,
			result: &Result{Subscriber: subscriber},
			asked:  map[diameter.Application][]diameter.Host{},
		},
		answers:    answers,
		connection: subscriber.connection(c, n.NextID(), now),
		step:       &shard.Step{Now: now},
	}
}

// newClient returns a client with an empty outbox.
func (s *sessions) newClient() *client.Client {
	return &client.Client{
		Network: s.network,
		Role:    Role,
		Timeout: s.config.Diameter.Timeout,
		Table:   store.GatewayOutbox,
	}
}

func (s *sessions) policyEnv() policy.Env {
	return policy.Env{Step: s.step, Client: s.client, Config: s.config, Connection: s.connection, Monitor: noTraffic{}}
}

func (s *sessions) chargingEnv() charging.Env {
	return charging.Env{
		Step:       s.step,
		Client:     s.client,
		Config:     s.config,
		Connection: s.connection,
		Meter:      noTraffic{},
		Records:    &s.records,
	}
}

func (s *sessions) openGx(ctx context.Context) {
	s.client = s.newClient()
	s.policy.Establish(s.policyEnv())

	s.await(ctx, diameter.Gx, func() bool {
		s.policy.Observe(s.policyEnv())
		return s.policy.Decided || s.policy.ReleaseCause != 0
	})
}

func (s *sessions) openAndCloseGy(ctx context.Context) {
	rules := s.onlineRules()
	if len(rules) == 0 { // the OCS is worth asking all the same
		s.network.result.NoOnlineRule = true
		rules = []charging.RuleCharging{{Group: config.Default[config.Rule]().RatingGroup, Online: true}}
	}

	s.charging.SelectOCS(s.chargingEnv(), s.policy.OCS)
	s.charging.AllocateBuckets(s.chargingEnv(), rules)
	s.charging.Act(s.chargingEnv())
	s.await(ctx, diameter.Gy, func() bool {
		s.charging.Observe(s.chargingEnv())
		return s.hasAnswer(diameter.Gy) || !s.charging.AwaitsCredit() || s.charging.ReleaseCause != 0
	})

	s.charging.Close(s.chargingEnv(), diameter.Logout)
	s.awaitTermination(diameter.Gy)
}

// onlineRules puts the PCRF's first decision in force, and returns how those of its rules are charged that need credit.
func (s *sessions) onlineRules() (online []charging.RuleCharging) {
	fitsAll := func([]policy.Rule, policy.SessionQoS) policy.Failure { return 0 }
	if !s.policy.BeginUpdate(s.policyEnv(), fitsAll) {
		return nil
	}
	s.policy.CommitPart(s.policyEnv(), func(*policy.Rule) bool { return true })

	for _, rule := range s.policy.InForce() {
		var need charging.RuleCharging
		need.Group, need.Online, _ = s.policy.ChargingOf(&rule)
		if rule.PerService && rule.Service != nil {
			need.Service = *rule.Service
			need.PerService = true
		}
		if need.Online && !slices.Contains(online, need) && len(online) < meter.Buckets {
			online = append(online, need)
		}
	}
	return online
}

// hasAnswer reports whether a server, rather than an agent on the way, has answered on an application.
func (s *sessions) hasAnswer(application diameter.Application) bool {
	return slices.ContainsFunc(s.network.result.Exchanges, func(e Exchange) bool {
		isAnswered := e.Answer != nil && !e.Answer.Result().IsProtocolError()
		return isAnswered && e.Request.Header().Application == application
	})
}

func (s *sessions) closeGx() {
	s.client = s.newClient() // what the OCS has not answered is given up
	s.policy.Close(s.policyEnv(), diameter.Logout)
	s.awaitTermination(diameter.Gx)
}

// awaitTermination waits for the outbox, which also takes a first request's late answer and closes that session.
func (s *sessions) awaitTermination(application diameter.Application) {
	s.await(context.Background(), application, func() bool { return s.client.OutboxSize() == 0 })
	s.network.finish(application)
}

// await runs the sessions until a condition holds, or for one Tx timer. It returns within the step in which the
// condition has come to hold.
func (s *sessions) await(ctx context.Context, application diameter.Application, isDone func() bool) {
	began := time.Now()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()

	for !isDone() && ctx.Err() == nil && time.Since(began) < s.network.longestTimeout(application)+tick {
		s.client.WakeOutbox(s.step)
		s.send()
		select {
		case d := <-s.answers:
			s.step.Now = mobile.Now()
			s.deliver(d)
		case <-ticker.C:
			s.step.Now = mobile.Now()
		}
	}
	s.send()
}

// send runs the step's actions, and begins another at the same instant.
func (s *sessions) send() {
	for _, action := range s.step.Actions {
		action()
	}
	s.step = &shard.Step{Now: s.step.Now}
}

func (s *sessions) deliver(d delivery) {
	s.network.note(d)

	id := d.request.SessionID()
	switch {
	case s.client.OutboxAnswered(s.step, id, d.request, d.answer):
	case id == s.policy.Gx.ID:
		s.policy.Answered(s.policyEnv(), d.request, d.answer)
	default:
		s.charging.Answered(s.chargingEnv(), id, d.request, d.answer)
	}
}

// noTraffic is the meter and the usage monitors of a connection that has no user plane.
type noTraffic struct{}

func (noTraffic) Read(meter.Bucket) meter.Reading { return meter.Reading{Idle: meter.Never} }
func (noTraffic) Set(meter.Bucket, meter.Limits)  {}
func (noTraffic) Seal(meter.Bucket)               {}
func (noTraffic) PoolSpent(uint8) uint64          { return 0 }
func (noTraffic) SetPool(uint8, uint64)           {}
func (noTraffic) Monitored(uint8) mobile.Volume   { return mobile.Volume{} }
func (noTraffic) Watch(uint8, meter.Bounds)       {}
