package ebpf

import (
	"cmp"
	"math"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// MaxBearers is how many bearers a session can have. Number 0 is the default one.
const MaxBearers = int(xdp.XLayoutBEARERS)

// Session is one slot of the kernel's table. Calls on one slot must not overlap,
// except Open, Enforce and Free, which a runtime makes after its commit.
type Session struct {
	plane    *Plane
	slot     Slot
	raw      *xdp.XSession
	more     *xdp.XDetails
	attached bool
}

// Session returns a slot, and whether the table has it.
func (p *Plane) Session(slot Slot) (Session, bool) {
	if slot >= MaxSlots || p.pages[slot/pageSize].Load() == nil {
		return Session{}, false
	}
	page := p.pages[slot/pageSize].Load()
	return Session{p, slot, &page.sessions[slot%pageSize], &page.details[slot%pageSize], true}, true
}

// Detached returns a session that is in no slot, and that no packet reaches.
func (p *Plane) Detached() Session { return Session{p, 0, new(xdp.XSession), new(xdp.XDetails), false} }

// Sessions yields the slots that are not free.
func (p *Plane) Sessions(yield func(Slot, Session) bool) {
	for slot := Slot(0); slot < MaxSlots; slot++ {
		if session, exists := p.Session(slot); !exists {
			slot += pageSize - 1
		} else if !session.IsFree() && !yield(slot, session) {
			return
		}
	}
}

func (s Session) teid() mobile.TEID { return mobile.TEID(atomic.LoadUint32(&s.raw.DefaultBearer.Teid)) }
func (s Session) isBare() bool      { return atomic.LoadUint32(&s.raw.DefaultBearer.Bare) != 0 }
func (s Session) mtu() int          { return int(atomic.LoadUint64(&s.more.Mtu)) }
func (s Session) state() xdp.XState { return xdp.XState(atomic.LoadUint32(&s.raw.State)) }

// IsFree reports whether nobody holds the slot.
func (s Session) IsFree() bool { return s.state() == xdp.XStateFREE }

// IsLive reports whether packets are let through.
func (s Session) IsLive() bool { return s.state() == xdp.XStateLIVE }

// Owner returns the number that the slot was claimed with.
func (s Session) Owner() uint32 { return atomic.LoadUint32(&s.raw.Owner) }

// Holds reports whether the slot is still that of this owner and default bearer.
func (s Session) Holds(owner uint32, teid mobile.TEID) bool {
	return s.state() != xdp.XStateFREE && s.Owner() == owner && mobile.TEID(s.raw.DefaultBearer.Teid) == teid
}

// Claim gives the slot to an owner, whom wake-ups will name. It forwards nothing until Open.
func (s Session) Claim(owner uint32, address netip.Addr) {
	s.Free()
	*s.raw = xdp.XSession{Owner: owner, Address: wireOrder(address)}
	*s.more = xdp.XDetails{Generation: cmp.Or(s.more.Generation, rand.Uint32())}
	s.Resume()
}

// Resume readies a slot for Open again, with its counters as they are. A live one stays live.
func (s Session) Resume() {
	if s.state() != xdp.XStateLIVE {
		atomic.StoreUint32(&s.raw.State, uint32(xdp.XStatePREPARED))
	}
}

// Open lets packets through, unless the session has been stopped meanwhile.
func (s Session) Open() {
	atomic.CompareAndSwapUint32(&s.raw.State, uint32(xdp.XStatePREPARED), uint32(xdp.XStateLIVE))
}

// Stop lets no new packet in. The counters stay until Free.
func (s Session) Stop() { atomic.StoreUint32(&s.raw.State, uint32(xdp.XStateSTOPPED)) }

// Free gives the slot up.
func (s Session) Free() {
	s.Stop()
	s.Enforce(0)
	s.AllowFree(0)
	atomic.StoreUint32(&s.raw.State, uint32(xdp.XStateFREE))
}

// Enforce replaces the session's rules at one instant, and takes over the caller's hold on the list.
func (s Session) Enforce(rules List) {
	s.plane.Release(List(atomic.SwapUint32(&s.raw.Filters, uint32(rules))))
}

// Rules returns the list in force.
func (s Session) Rules() List { return List(atomic.LoadUint32(&s.raw.Filters)) }

// Enforces reports whether a list is the one in force.
func (s Session) Enforces(rules List) bool { return s.Rules() == rules }

// IsAttached reports whether the session is in a slot.
func (s Session) IsAttached() bool { return s.attached }

// AllowFree sets what restricted buckets still pass, and takes over the caller's hold on the list.
func (s Session) AllowFree(rules List) {
	s.plane.Release(List(atomic.SwapUint32(&s.more.FreeFilters, uint32(rules))))
}

func (s Session) bearer(number int) *xdp.XBearer {
	if number == 0 {
		return &s.raw.DefaultBearer
	}
	return &s.more.Bearers[number]
}

func (s Session) hasTunnel(teid mobile.TEID) bool {
	for number := range MaxBearers {
		if mobile.TEID(atomic.LoadUint32(&s.bearer(number).Teid)) == teid {
			return true
		}
	}
	return false
}

// NewTEID returns a TEID that leads to this slot and that it has not had in its last thousand.
func (s Session) NewTEID() mobile.TEID {
	for {
		s.more.Generation++
		if teid := s.plane.config.Key.Hide(s.more.Generation*MaxSlots | uint32(s.slot)); teid != 0 && !s.hasTunnel(teid) {
			return teid
		}
	}
}

// SetBearer sets both ends of a bearer's tunnel. A zero TEID removes the bearer.
// Without a peer, its downlink takes the default bearer.
func (s Session) SetBearer(number int, ours mobile.TEID, peer mobile.Tunnel) {
	atomic.StoreUint64(&s.bearer(number).Peer, s.peerWord(peer))
	atomic.StoreUint32(&s.bearer(number).Teid, uint32(ours))
}

func (s Session) peerWord(peer mobile.Tunnel) uint64 {
	if !peer.Address.IsValid() {
		return 0
	}
	return uint64(s.plane.peerNumber(peer.Address))<<32 | uint64(bits.ReverseBytes32(uint32(peer.TEID)))
}

// ClampTo has TCP connections use segments that fit an MTU. Zero leaves them alone.
func (s Session) ClampTo(mtu int) { atomic.StoreUint64(&s.more.Mtu, uint64(mtu)) }

// MakeBare has the session's tunnel be plain UDP. Its peer's TEID is then the peer's port.
func (s Session) MakeBare() { atomic.StoreUint32(&s.raw.DefaultBearer.Bare, 1) }

// SetAMBR sets the rate that the session's non-guaranteed bearers share.
func (s Session) SetAMBR(rates mobile.Rates) {
	for direction, cost := range costs(rates) {
		atomic.StoreUint32(&s.raw.Cost[direction], cost)
	}
}

// costs converts rates to the time that an octet takes, rounded in the subscriber's favour.
func costs(rates mobile.Rates) (costs [2]uint32) {
	for direction, rate := range [...]mobile.Bitrate{rates.Up, rates.Down} {
		if rate != 0 {
			costs[direction] = uint32(min(8e9<<xdp.XLayoutCOST_BITS/uint64(rate), math.MaxUint32))
		}
	}
	return costs
}
