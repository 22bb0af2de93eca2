package pgw

import (
	"testing"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

// newCostFixture discards what is written, since a store would allocate.
func newCostFixture(t testing.TB) *fixture {
	f := newFixture(t)
	f.discardWrites = true
	return f
}

func (f *fixture) attachAndDetach() {
	teid := f.attach()
	f.request(gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: teid}).Bytes())
}

// attachForUpdates attaches, and returns what spends the session's grant and has it renewed.
func (f *fixture) attachForUpdates() func() {
	key := f.gateway.keyOfTEID(f.attach())
	var used mobile.Volume
	return func() {
		used.Up += fixtureGrant
		f.gateway.withSession(key, func(s sessionStep) {
			s.kernel.Preset(0, used, 0)
			s.advance()
		})
		if f.Journal.IsEmpty() {
			f.t.Fatal("there was no update")
		}
		f.run()
	}
}

func TestAllocations(t *testing.T) {
	f := newCostFixture(t)
	if count := testing.AllocsPerRun(200, f.attachAndDetach); count > 135 {
		t.Errorf("an attach and a detach allocate %v times", count)
	}
	if count := testing.AllocsPerRun(200, f.attachForUpdates()); count > 32 {
		t.Errorf("a Gy update allocates %v times", count)
	}
}

func TestAnIdleSessionIsEvictedIntoLittleRoom(t *testing.T) {
	f := newCostFixture(t)
	key := f.gateway.keyOfTEID(f.attach())

	f.gateway.machines.Do(shardOfKey(key), func(m *machine, _ *shard.Step) {
		e := m.table.Entry(key)
		if !e.IsIdle() {
			t.Fatal("it is loaded")
		}
		if size := len(m.table.Record(e)) + int(unsafe.Sizeof(*e)); size > 700 {
			t.Errorf("it takes %d octets", size)
		}
	})
}

func BenchmarkAttachAndDetach(b *testing.B) {
	f := newCostFixture(b)
	for b.Loop() {
		f.attachAndDetach()
	}
}

func BenchmarkGyUpdate(b *testing.B) {
	update := newCostFixture(b).attachForUpdates()
	for b.Loop() {
		update()
	}
}
