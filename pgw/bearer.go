package pgw

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy"
)

type bearerState uint8

const (
	inUse bearerState = iota
	unwanted
	deleting
)

// silenceRest is how long a bearer whose update went unanswered is left alone, unless its rules change.
const silenceRest = 30 * time.Second

// bearer is a bearer as the S-GW knows it.
type bearer struct {
	Number     int           `cbor:"1,keyasint,omitzero"` // in the kernel; 0 is the default bearer
	EBI        mobile.EBI    `cbor:"2,keyasint,omitzero"`
	TEID       mobile.TEID   `cbor:"3,keyasint,omitzero"`
	Peer       mobile.Tunnel `cbor:"4,keyasint,omitzero"`
	QoS        mobile.QoS    `cbor:"5,keyasint,omitzero"`
	AMBR       mobile.Rates  `cbor:"6,keyasint,omitzero"` // kept with the default bearer
	ChargingID uint32        `cbor:"7,keyasint,omitzero"`
	Filters    []filter      `cbor:"8,keyasint,omitzero"`
	State      bearerState   `cbor:"9,keyasint,omitzero"`
	Unsure     bool          `cbor:"10,keyasint,omitzero"` // an update went unanswered, so the S-GW may know it otherwise
	RestUntil  mobile.Time   `cbor:"11,keyasint,omitzero"`
}

func (s *session) bearer(ebi mobile.EBI) *bearer {
	if i := slices.IndexFunc(s.Bearers, func(b *bearer) bool { return b.EBI == ebi }); i >= 0 {
		return s.Bearers[i]
	}
	return nil
}

// bearerOf returns the dedicated bearer of a class, or nil.
func (s *session) bearerOf(class mobile.Class) *bearer {
	for _, b := range s.Bearers[1:] {
		if b.State == inUse && b.QoS.Class == class {
			return b
		}
	}
	return nil
}

// hasOneTunnel reports whether the access has no dedicated bearers, so that every rule's traffic takes the default one.
func (s *session) hasOneTunnel() bool {
	return s.Binding != nil || s.Connection.Access.Interface == mobile.Gn
}

// ownEnd returns our end of a bearer's tunnel, in the family of the default bearer's peer.
func (t turn) ownEnd(b *bearer) mobile.Tunnel {
	return mobile.Tunnel{Address: t.m.Config().Gateway.Access.Own(t.Bearers[0].Peer.Address), TEID: b.TEID}
}

func (s *session) dialect() gtp.Dialect { return gtp.DialectOf(s.Connection.Access.Interface) }

// arrangeBearers makes the next request that brings the bearers closer to what
// the rules call for, and reports whether one is out. Undoing is no different from doing.
func (t turn) arrangeBearers() bool {
	if t.Binding != nil { // its one tunnel carries everything, and QoS is the access gateway's business
		return false
	}
	if t.Call != nil || t.deleteBearers() {
		return true
	}
	rules, grade := t.Policy.Target(t.policyEnv())
	next := *t.Bearers[0]
	if next.QoS.Class, next.AMBR = grade.Class, grade.AMBR; t.updateBearer(t.Bearers[0], next) {
		return true
	}
	if t.hasOneTunnel() {
		return false
	}
	for _, wanted := range wantedBearers(rules, grade.Class, t.Connection.UE()) {
		b := t.bearerOf(wanted.qos.Class)
		if b == nil {
			return t.createBearer(wanted) || t.arrangeBearers()
		}
		next = *b
		if next.QoS, next.Filters = wanted.qos, t.filtersFor(b.Filters, wanted); t.updateBearer(b, next) {
			return true
		}
	}
	return false
}

func (t turn) createBearer(wanted *wantedBearer) bool {
	b := &bearer{QoS: wanted.qos, Filters: t.filtersFor(nil, wanted)}
	for slices.ContainsFunc(t.Bearers, func(other *bearer) bool { return other.Number == b.Number }) {
		b.Number++
	}
	if b.Number >= ebpf.MaxBearers || !wanted.fitsTemplate() {
		t.blame(b.QoS.Class, policy.TooManyBearers, true)
		return false
	}
	b.TEID, b.ChargingID = t.kernel.NewTEID(), t.m.nextSerial()
	t.call(gtp.CreateBearerRequest, b, func(request *gtp.Builder) {
		request.Octets(gtp.EBI, byte(t.Connection.Bearer)).Group(gtp.BearerContext, func() {
			request.Octets(gtp.EBI, 0).Octets(gtp.BearerTFT, template(nil, b.Filters, false)...).
				Tunnel(t.dialect().Offered, t.dialect().OwnUser, t.ownEnd(b)).
				QoS(b.QoS).Uint32(gtp.ChargingID, b.ChargingID)
		})
	})
	t.programTunnels()
	return true
}

func accepted(response *gtp.Message) bool {
	if response == nil {
		return false
	}
	cause := response.IEs.Cause()
	return cause.IsAcceptance() && cmp.Or(response.IEs.Find(gtp.BearerContext).Cause(), cause).IsAcceptance()
}

func (t turn) bearerCreated(b *bearer, response *gtp.Message) {
	defer t.programTunnels()
	if accepted(response) {
		context := response.IEs.Find(gtp.BearerContext)
		if b.EBI, b.Peer = context.EBI(), context.Tunnel(t.dialect().Taken); t.m.mayServe(b.Peer) && b.EBI != 0 && b.EBI != t.Connection.Bearer {
			if stale := t.bearer(b.EBI); stale != nil { // the network has evidently given it up
				t.dropBearer(stale)
			}
			t.Bearers = append(t.Bearers, b)
			return
		}
		t.disownBearer(response.IEs)
	}
	t.blame(b.QoS.Class, policy.BearerRefused, true)
}

// disownBearer deletes a bearer that the S-GW has made, but too late or unusably.
func (t turn) disownBearer(response gtp.IEs) {
	if ebi := response.Find(gtp.BearerContext).EBI(); response.Cause().IsAcceptance() && ebi != 0 && t.bearer(ebi) == nil {
		t.Bearers = append(t.Bearers, &bearer{Number: ebpf.MaxBearers, EBI: ebi, State: unwanted})
	}
}

// updateBearer asks for a bearer to become next, unless it is that already.
func (t turn) updateBearer(b *bearer, next bearer) bool {
	if !b.Unsure && b.QoS == next.QoS && b.AMBR == next.AMBR && slices.Equal(b.Filters, next.Filters) {
		return false
	}
	if b.RestUntil > t.step.Now {
		t.wakeAt(b.RestUntil)
		return false
	}
	t.call(gtp.UpdateBearerRequest, new(next), func(request *gtp.Builder) {
		request.Group(gtp.BearerContext, func() {
			request.Octets(gtp.EBI, byte(b.EBI)).Octets(gtp.BearerTFT, template(b.Filters, next.Filters, b.Unsure)...)
			if b.Unsure || b.QoS != next.QoS || t.hasOneTunnel() { // on Gn the rates are part of the QoS
				request.QoS(next.QoS)
			}
		})
		if b.Number == 0 {
			request.AMBR(next.AMBR)
		} else {
			request.AMBR(t.Bearers[0].AMBR)
		}
	})
	return true
}

func (t turn) bearerUpdated(next *bearer, response *gtp.Message) {
	b := t.bearer(next.EBI)
	if b == nil || b.State != inUse || b.TEID != next.TEID {
		return
	}
	if accepted(response) {
		b.QoS, b.AMBR, b.Filters, b.Unsure, b.RestUntil = next.QoS, next.AMBR, next.Filters, false, 0
		return
	}
	silent := response == nil
	blamed := b.Number == 0 && t.Policy.FailSessionQoS(t.policyEnv()) || b.Number != 0 && t.blame(b.QoS.Class, policy.BearerRefused, false)
	switch b.Unsure = silent || b.Unsure && b.Number != 0; {
	case blamed && b.Unsure: // the outcome is not kept waiting for a second try
		b.RestUntil = t.step.Now.Add(t.m.Config().Gateway.GTP.Timeout)
	case blamed:
	case silent || b.Number == 0:
		b.RestUntil = t.step.Now.Add(silenceRest)
	default: // it cannot be made to match its rules, and a removal never fails
		t.loseBearer(b)
	}
}

// blame fails the changes that concern a class of bearer, and reports whether there were any.
// If the bearer cannot exist at all, the rules in force on it are lost too.
func (t turn) blame(class mobile.Class, failure policy.Failure, impossible bool) bool {
	_, grade := t.Policy.Target(t.policyEnv())
	on := func(r *policy.Rule) bool { return r != nil && classOf(r, grade.Class) == class }
	blamed := t.Policy.Fail(t.policyEnv(), failure, func(installed, replaced *policy.Rule) bool { return on(installed) || on(replaced) })
	if !impossible {
		return blamed
	}
	// Rules that only a new default bearer would have moved there stay where they are instead.
	if grade.Class != t.Connection.QoS.Class && slices.ContainsFunc(t.Policy.InForce(), func(r policy.Rule) bool { return on(&r) }) {
		t.Policy.FailSessionQoS(t.policyEnv())
	}
	if _, grade = t.Policy.Target(t.policyEnv()); class != grade.Class {
		t.Policy.Lose(on)
	}
	return blamed
}

// loseBearer gives up a dedicated bearer and its rules.
func (t turn) loseBearer(b *bearer) {
	if b.State == inUse {
		b.State = unwanted
		t.blame(b.QoS.Class, policy.BearerRefused, true)
	}
}

// dropBearer forgets a dedicated bearer that the S-GW no longer has.
func (t turn) dropBearer(b *bearer) {
	t.loseBearer(b)
	t.Bearers = slices.DeleteFunc(t.Bearers, func(other *bearer) bool { return other == b })
	t.programTunnels()
}

func (t turn) deleteBearers() bool {
	if !slices.ContainsFunc(t.Bearers, func(b *bearer) bool { return b.State == unwanted }) {
		return false
	}
	t.call(gtp.DeleteBearerRequest, nil, func(request *gtp.Builder) {
		for _, b := range t.Bearers {
			if b.State == unwanted {
				b.State = deleting
				request.Octets(gtp.EBI.Instance(1), byte(b.EBI))
			}
		}
	})
	return true
}
