package pgw

import (
	"context"
	"log/slog"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy"
)

type phase uint8

const (
	askingPolicy phase = iota
	askingCredit
	active
	releasing // over, but the S-GW has yet to acknowledge that
	gone
)

// session is one connection of one subscriber.
type session struct {
	shard.Timer `cbor:"-"`
	shard.Saved `cbor:"-"`
	Quiet       bool              `cbor:"18,keyasint,omitzero"` // so a restart need read only the fields before Policy
	Key         uint32            `cbor:"1,keyasint,omitzero"`
	Phase       phase             `cbor:"2,keyasint,omitzero"`
	Connection  mobile.Connection `cbor:"3,keyasint,omitzero"`
	Slot        ebpf.Slot         `cbor:"4,keyasint,omitzero"`
	Control     mobile.Tunnel     `cbor:"5,keyasint,omitzero"` // the S-GW's
	PathEpoch   mobile.Time       `cbor:"6,keyasint,omitzero"`
	Bearers     []*bearer         `cbor:"7,keyasint,omitzero"` // the default one first
	Policy      policy.Session    `cbor:"8,keyasint,omitzero"`
	Charging    charging.Session  `cbor:"9,keyasint,omitzero"`
	Opening     *opening          `cbor:"10,keyasint,omitzero"`
	Call        *call             `cbor:"11,keyasint,omitzero"`
	Command     *command          `cbor:"12,keyasint,omitzero"`
	Binding     *binding          `cbor:"13,keyasint,omitzero"` // for a handset that has connected without an S-GW
	Departure   *departure        `cbor:"14,keyasint,omitzero"`
	Account     *account          `cbor:"15,keyasint,omitzero"`
	Suspended   bool              `cbor:"16,keyasint,omitzero"` // for a circuit-switched call; its downlink is dropped
	AdvertiseAt mobile.Time       `cbor:"17,keyasint,omitzero"`

	kernel ebpf.Session
	rules  ebpf.List // handed to the kernel, which has them once the step is durable

	slotLease, prefixLease lease

	path      *pathState
	tally     *networkTally
	heldBack  bool // it has inherited a slot that is not yet free
	flipped   mobile.Time
	controls  []diameter.SessionID
	doom      *ending
	opened    bool
	changes   mobile.Changes
	creditBy  mobile.Time
	lookAgain mobile.Time
	due       mobile.Time
}

// policyField is the number of the field Policy.
const policyField = 8

// turn is one session during one step.
type turn struct {
	m *machine
	*session
	step *shard.Step
}

func (t turn) policyEnv() policy.Env {
	return policy.Env{Step: t.step, Client: &t.m.client, Config: t.m.Config(), Connection: &t.Connection, Monitor: &t.kernel, Key: t.Key}
}

func (t turn) chargingEnv() charging.Env {
	return charging.Env{
		Step: t.step, Client: &t.m.client, Config: t.m.Config(), Connection: &t.Connection, Meter: &t.kernel, Records: t.m.spool, Counters: &t.tally.Counters, Key: t.Key,
	}
}

// advance does all that the session's state calls for. Every event ends with it: the session may be asleep afterwards.
func (t turn) advance() {
	t.lookAgain = 0
	t.repeatCall()
	if t.Phase < releasing {
		t.Policy.Observe(t.policyEnv())
		t.Charging.Observe(t.chargingEnv())
		t.endIfDoomed()
	}
	if t.Phase == askingPolicy && t.Policy.Decided {
		t.applyFirstPolicy()
	}
	if t.Phase == askingCredit && !t.Charging.Waiting() {
		t.activate()
	}
	if t.Phase == active {
		t.followPolicy()
	}
	if t.Phase == askingCredit || t.Phase == active {
		t.act()
	}
	if t.Phase != gone {
		t.listControls(t.Policy.ControlIDs())
		t.due = mobile.Earliest(t.Policy.NextWake(t.step.Now), t.Charging.NextWake(), t.Call.nextWake(), t.lookAgain)
		t.rest()
	}
}

func (t turn) act() {
	if t.changes != 0 {
		t.Charging.Changed(t.chargingEnv(), t.changes)
		t.Policy.Changed(t.changes)
		t.changes = 0
	}
	t.allowFree()
	t.Charging.Act(t.chargingEnv())
	if t.Phase != active {
		return
	}
	for i := range t.Policy.Rules {
		rule := &t.Policy.Rules[i]
		standing := t.Charging.CreditState(t.need(rule, t.Connection.QoS.Class))
		t.Policy.Credit(rule, standing.Blocked, standing.Result, standing.Final)
	}
	t.Policy.Act(t.policyEnv())
	t.wakeAt(t.Policy.InformControls(t.policyEnv()))
	t.tendBinding()
	t.advertise()
	t.releaseDeparture()
	t.keepAccount()
	if !t.opened {
		t.opened = true
		t.step.First(t.kernel.Open)
	}
	if len(t.m.Tracer.Captures()) > 0 {
		t.showToCaptures()
	}
}

func (t turn) debug(message, reason string) {
	if c := &t.Connection; t.m.log.Enabled(context.Background(), slog.LevelDebug) {
		t.m.log.Debug(message, "imsi", c.IMSI, "apn", c.APN, "address", c.Address, "reason", reason)
	}
}

// wakeAt asks for another turn by then.
func (t turn) wakeAt(at mobile.Time) { t.lookAgain = mobile.Earliest(t.lookAgain, at) }

func (m *machine) storeKey(key uint32) []byte {
	m.keyRoom = [...]byte{byte(store.GatewaySessions), m.index, byte(key >> 24), byte(key >> 16), byte(key >> 8), byte(key)}
	return m.keyRoom[:]
}
