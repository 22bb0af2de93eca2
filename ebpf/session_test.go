package ebpf

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestOnlyAnOpenSessionForwards(t *testing.T) {
	onEachPlane(t, func(f *fixture) {
		f.session.Resume()
		f.expectDown(100, "forwarded")

		f.session.Stop()
		f.session.Open() // too late
		f.expectDown(100, "no_session")

		f.session.Resume()
		f.expectDown(100, "no_session")
		f.session.Open()
		f.expectDown(100, "forwarded")
		f.expectCount(0, 0, 200)

		f.session.Free()
		f.expectDown(100, "no_session")
	})
}

func TestAClaimedSlotHasNothingOfItsLastSession(t *testing.T) {
	f := newMemoryFixture(t)
	f.expectUp(100, "forwarded")
	teids := map[mobile.TEID]bool{f.teid: true}
	stale := f.teid

	for range 1000 {
		f.openSession()
		teids[f.teid] = true
	}
	f.expectCount(0, 0, 0)
	if len(teids) != 1001 {
		t.Errorf("1001 sessions had %d TEIDs", len(teids))
	}
	if f.session.BelongsTo(owner, stale) || f.session.BelongsTo(owner+1, f.teid) ||
		!f.session.BelongsTo(owner, f.teid) {
		t.Error("the slot is not that of its last owner and TEID alone")
	}
	if f.plane.Uplink(stale, lab.Datagram(ue, remote, 100)) {
		t.Error("a stale TEID has a tunnel")
	}
}

func TestSessionsAreFoundByAddressAndByScanning(t *testing.T) {
	f := newMemoryFixture(t)
	for address, want := range map[string]uint32{"10.45.0.7": owner, "2001:db8:4500:7::1": owner, "10.45.0.8": 0} {
		if got := f.plane.OwnerOf(netip.MustParseAddr(address)); got != want {
			t.Errorf("%s has the owner %d", address, got)
		}
	}
	if got := slices.Collect(maps.Keys(maps.Collect(f.plane.Sessions))); !slices.Equal(got, []Slot{slot}) {
		t.Errorf("the slots %v are in use", got)
	}
}

func TestNoAddressLeadsToASessionWithoutASlot(t *testing.T) {
	f := newMemoryFixture(t)
	detached := f.plane.SessionWithoutSlot()
	detached.Claim(owner+1, ue.Addr())
	detached.SetPrefix(ueAddresses.Prefix)

	if got := f.plane.OwnerOf(ueAddresses.Prefix.Addr()); got != owner {
		t.Errorf("the prefix has the owner %d", got)
	}
	if detached.HasSlot() || !f.session.HasSlot() {
		t.Error("the wrong session is in a slot")
	}
}

func TestOnlyALiveSessionIsDiverted(t *testing.T) {
	f := newMemoryFixture(t)
	var captured []int
	f.plane.Handle(Handlers{Capture: func(_ uint32, ip []byte) { captured = append(captured, len(ip)) }})

	f.session.Divert(true)
	f.expectUp(101, "forwarded")
	f.session.Divert(false)
	f.expectUp(102, "forwarded")
	f.session.Stop()
	f.session.Divert(true)
	if f.session.IsDiverted() || !slices.Equal(captured, []int{101}) {
		t.Errorf("diverted: %v; captured packets of %v octets", f.session.IsDiverted(), captured)
	}
}

func TestDropsAreCountedForTheSessionAndForThePlane(t *testing.T) {
	onEachPlane(t, func(f *fixture) {
		f.enforce(Rule{Filters: anyFlow, Gate: flow.Uplink})
		f.expectUp(100, "forwarded")
		f.expectDown(100, "gate_closed")
		f.expectDown(100, "gate_closed")

		if got := f.session.Drops(); !maps.Equal(got, map[string]uint64{"gate_closed": 2}) {
			f.Errorf("the session dropped %v", got)
		}
		got := slices.DeleteFunc(must(f.plane.Counts()), func(c Count) bool { return c.Packets == 0 })
		want := []Count{
			{Direction: "uplink", Outcome: "forwarded", Packets: 1, Octets: 100},
			{Direction: "downlink", Outcome: "gate_closed", Dropped: true, Packets: 2},
		}
		if !slices.Equal(got, want) {
			f.Errorf("the plane counted %+v", got)
		}
	})
}
