package pgw

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/policy"
)

// dropReasons says in words what each of a session's drop counters means.
var dropReasons = map[string]string{
	"forged_source":         "their source was not the handset's address",
	"forbidden_destination": "they were for the gateway itself, for the core network, or for no routable address",
	"ttl_expired":           "their time to live had run out",
	"no_rule":               "no rule matched them",
	"gate_closed":           "their rule's gate was closed",
	"no_route":              "the gateway had no route for them",
	"too_big":               "they were too big for the link, and might not be fragmented",
	"over_rate":             "they exceeded a bit rate",
	"no_credit":             "their rating group had no credit",
	"redirected":            "they were answered with a redirect to the top-up page",
	"abandoned":             "they had waited in vain for credit, a neighbour or a first fragment",
	"slow_path_full":        "the slow path was overloaded",
}

func (t turn) findings(drops map[string]uint64) (findings []string) {
	note := func(holds bool, finding string) {
		if holds {
			findings = append(findings, finding)
		}
	}
	note(t.m.plane.IsFenced(), "The gateway forwards nothing: it cannot renew its lease on etcd.")
	note(t.Phase == askingPolicy, "The session is waiting for the PCRF's first answer.")
	note(t.Phase == askingCredit, "The session is waiting for the OCS's first answer.")
	note(t.Phase == releasing, "The session has ended, and the S-GW has yet to acknowledge that.")
	note(t.Suspended, "The downlink is suspended for a circuit-switched call.")
	note(t.Phase == active && len(t.Policy.InForce()) == 0, "No rule is in force, so nothing passes.")
	note(slices.ContainsFunc(t.Policy.Rules, func(r policy.Rule) bool { return r.Local }), "The gateway's own rules stand in: the PCRF has given none.")
	findings = append(findings, t.Charging.Findings()...)
	for _, reason := range slices.Sorted(maps.Keys(drops)) {
		findings = append(findings, fmt.Sprintf("%d packets were dropped because %s.", drops[reason], dropReasons[reason]))
	}
	return findings
}

// judge says what would become of a packet, in the order in which the program decides.
func (t turn) judge(probe ebpf.Probe) *api.Flow {
	handset, rules := t.Connection.UE(), t.Policy.InForce()
	if handset.Families()&flow.FamilyOf(probe.Remote) == 0 {
		return &api.Flow{Verdict: "The session has no address of that family."}
	}
	i := slices.IndexFunc(rules, func(r policy.Rule) bool { return probe.Meets(handset, r.Filters) })
	if i < 0 {
		return &api.Flow{Verdict: "It matches no rule, and is dropped."}
	}
	r := &rules[i]
	need := t.need(r, t.Connection.QoS.Class)
	bucket, _ := t.Charging.Bucket(need)
	quota, counted := t.Charging.QuotaOf(&t.kernel, need)
	verdict := func(passes bool, format string, args ...any) *api.Flow {
		return &api.Flow{Rule: r.Name, Passes: passes, Verdict: fmt.Sprintf(format, args...)}
	}
	switch {
	case r.Closed&probe.Direction != 0 || t.Suspended && probe.Direction == flow.Downlink:
		return verdict(false, "The gate is closed in that direction.")
	case !counted || quota.State == "free":
		return verdict(true, "It passes, and needs no credit.")
	case quota.State == "asking" || quota.State == "dormant":
		return verdict(false, "It is held until the OCS grants credit for rating group %d.", quota.RatingGroup)
	case quota.State == "blocked" && t.kernel.IsFreeFor(probe, bucket):
		return verdict(true, "Rating group %d has no credit, but this flow stays reachable free of charge.", quota.RatingGroup)
	case quota.Left == nil:
		return verdict(true, "It passes, in rating group %d, whose volume is not limited.", quota.RatingGroup)
	case *quota.Left == 0:
		return verdict(false, "Rating group %d has no credit.", quota.RatingGroup)
	}
	return verdict(true, "It passes, in rating group %d, which has %d octets left of its grant.", quota.RatingGroup, *quota.Left)
}

// Explain says how things stand with a subscriber, and what would become of a packet if one is given.
func (g *Gateway) Explain(imsi mobile.IMSI, probe *ebpf.Probe) (x api.Explanation) {
	g.machines.Do(shard.Of(imsi), func(m *machine, step *shard.Step) {
		var keys []uint32
		for key := m.roster.bySubscriber[uint32(digestOf(imsi))]; key != 0; key = m.roster.entry(key).sibling {
			if t := (turn{m, m.look(step, key), step}); t.Connection.IMSI == imsi {
				keys, x.Sessions = append(keys, key), slices.Insert(x.Sessions, 0, t.view())
				if probe != nil {
					x.Sessions[0].Flow = t.judge(*probe)
				}
			}
		}
		events := m.history.of(string(imsi), keys)
		x.Messages, x.Findings = messagesOf(events), lastMishap(events)
	})
	if home, _ := g.Config().Home(imsi); home == "" {
		x.Findings = append(x.Findings, "The IMSI is of no network in node.plmns or roaming.partners, so it can have only emergency sessions.")
	}
	if len(x.Sessions) == 0 && len(x.Messages) == 0 {
		x.Findings = append(x.Findings, "The subscriber has no session, and the gateway remembers no request for one: look at the MME and the S-GW, or trace it.")
	}
	return x
}

// lastMishap tells of the subscriber's last ending or refusal.
func lastMishap(events []event) []string {
	for i, e := range slices.Backward(events) {
		when := e.at.UTC().Format(time.RFC3339)
		switch {
		case e.party == nobody:
			finding := fmt.Sprintf("Its last session ended at %s: %s.", when, endings[e.outcome].story)
			for _, before := range slices.Backward(events[:i]) {
				if v := before.view(); before.key == e.key && v.Failed {
					return []string{fmt.Sprintf("%s Before that, the %s had said %s (%s).", finding, v.From, v.Outcome, v.Name)}
				}
			}
			return []string{finding}
		case e.party == servingGateway && e.key == 0 && gtp.Type(e.kind) == gtp.CreateSessionResponse:
			return []string{fmt.Sprintf("Its last attach was refused at %s, with cause %s.", when, gtp.Cause(e.outcome).Name())}
		}
	}
	return nil
}
