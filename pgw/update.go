package pgw

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy"
)

// creditWait is how long an update waits for the credit of a new rating group.
// After that it goes ahead, and the group's packets are held until the answer.
const creditWait = time.Second

// followPolicy carries updates through: bearers first, then credit, then the
// rules at one instant, and only then does it give up what the old rules needed.
func (t turn) followPolicy() {
	if t.Policy.Update == nil && t.settle() && !t.beginUpdate() { // as after nearly every event
		t.arrangeBearers()
		t.Charging.Start(t.chargingEnv())
		return
	}
	for t.Phase == active && (t.Policy.Update != nil || t.settle() && t.beginUpdate()) {
		if t.arrangeBearers() {
			t.Policy.Acknowledge(t.policyEnv())
			break
		}
		if !t.prepareUpdate() {
			continue
		}
		if t.Charging.Waiting() && t.creditBy > t.step.Now {
			t.wakeAt(t.creditBy)
			break
		}
		t.changes |= t.Policy.Commit(t.policyEnv())
		t.creditBy = 0
	}
	if t.Phase == active && !t.enforce() {
		t.end(noRoom)
	}
	if t.Phase == active {
		t.arrangeBearers()
		t.Charging.Start(t.chargingEnv())
	}
}

// settle gives up the buckets and bearers that no rule needs, once the kernel has the rules.
// It reports whether all of that is done.
func (t turn) settle() bool {
	if !t.enforce() || !t.kernel.Enforces(t.rules) {
		return false
	}
	rules, class := t.Policy.InForce(), t.Connection.QoS.Class
	t.Charging.Withdraw(t.chargingEnv(), t.needs(rules, class))
	for _, b := range t.Bearers[1:] {
		if b.State == inUse && (b.QoS.Class == class || !slices.ContainsFunc(rules, func(r policy.Rule) bool { return classOf(&r, class) == b.QoS.Class })) {
			b.State = unwanted
		}
	}
	return !slices.ContainsFunc(t.Bearers, func(b *bearer) bool { return b.State != inUse })
}

func (t turn) beginUpdate() bool {
	if !t.Policy.Next(t.policyEnv(), t.fits) {
		return false
	}
	for _, b := range t.Bearers {
		b.RestUntil = 0
	}
	// The S-GW's command wants its Update Bearer Request, even if the PCRF has changed nothing.
	if c := t.Command; c != nil && c.Type == gtp.ModifyBearerCommand && !c.Answered && t.Policy.Subscribed == nil {
		t.Bearers[0].Unsure = true
	}
	return true
}

// prepareUpdate provides buckets and room in the kernel for the update. If there is none, it fails the update.
func (t turn) prepareUpdate() bool {
	rules, grade := t.Policy.Target(t.policyEnv())
	needs := t.needs(rules, grade.Class)
	if t.Charging.Fits(needs) {
		t.Charging.Provide(t.chargingEnv(), needs)
		if list, err := t.compile(rules, grade.Class); err == nil {
			t.m.plane.Release(list)
			t.creditBy = cmp.Or(t.creditBy, t.step.Now.Add(creditWait))
			return true
		}
	}
	if !t.Policy.Fail(t.policyEnv(), policy.OverLimit, func(_, _ *policy.Rule) bool { return true }) && !t.Policy.FailSessionQoS(t.policyEnv()) {
		t.end(noRoom)
	}
	return false
}

// fits judges a set of rules against the limits of the kernel and of the bearers.
func (t turn) fits(rules []policy.Rule, grade policy.SessionQoS) policy.Failure {
	filters, policers := 0, 0
	for _, r := range rules {
		for _, f := range r.Filters {
			if f.Families(t.Connection.UE()) != 0 {
				filters += f.Size()
			}
		}
		if r.QoS.Maximum != (mobile.Rates{}) {
			policers++
		}
	}
	if filters > ebpf.MaxFilters || policers > ebpf.MaxPolicers || !t.Charging.Fits(t.needs(rules, grade.Class)) {
		return policy.OverLimit
	}
	if t.hasOneTunnel() {
		return 0
	}
	bearers := len(t.Bearers)
	for _, wanted := range wantedBearers(rules, grade.Class, t.Connection.UE()) {
		if !wanted.fitsTemplate() {
			return policy.OverLimit
		}
		if t.bearerOf(wanted.qos.Class) == nil {
			bearers++
		}
	}
	if bearers > ebpf.MaxBearers {
		return policy.TooManyBearers
	}
	return 0
}

func (t turn) need(r *policy.Rule, defaultClass mobile.Class) (need charging.Need) {
	need.Group, need.Online, need.Offline = t.Policy.Charged(r)
	if r.PerService && r.Service != nil {
		need.Service, need.PerService = *r.Service, true
	}
	if class := classOf(r, defaultClass); class != defaultClass {
		need.Bearer.Class = class
		if b := t.bearerOf(class); b != nil {
			need.Bearer.EBI, need.Bearer.ChargingID = b.EBI, b.ChargingID
		}
	}
	return need
}

// needs returns what the rules need of charging. It is valid until the next call.
func (t turn) needs(rules []policy.Rule, defaultClass mobile.Class) []charging.Need {
	t.m.needRoom = t.m.needRoom[:0]
	for i := range rules {
		t.m.needRoom = append(t.m.needRoom, t.need(&rules[i], defaultClass))
	}
	return t.m.needRoom
}
