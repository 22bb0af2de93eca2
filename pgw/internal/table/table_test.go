package table

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type session struct{ key uint32 }

func keysOf(entries func(func(*Entry) bool)) (keys []uint32) {
	for e := range entries {
		keys = append(keys, e.Key)
	}
	return keys
}

// idleTable has the sessions 1 to count, all evicted at time 1000.
func idleTable(count uint32) *Table[session] {
	table := New[session]()
	for key := uint32(1); key <= count; key++ {
		table.Add(Identity{Key: key, Subscriber: fmt.Sprint(key)}, &session{key: key})
		table.Evict(1000, key, []byte("record"), Summary{})
	}
	return table
}

func TestSessionsAreFoundByKeyAndBySubscriberNewestFirst(t *testing.T) {
	subscribers := []string{"001010000000001", "001010000000002", "001010000000003"}
	rapid.Check(t, func(t *rapid.T) {
		table := New[session]()
		owners := map[uint32]string{}
		for key := uint32(1); key <= 40; key++ {
			owners[key] = rapid.SampledFrom(subscribers).Draw(t, "subscriber")
			table.Add(Identity{Key: key, Subscriber: owners[key]}, &session{key: key})

			if rapid.Bool().Draw(t, "remove one") {
				removed := rapid.SampledFrom(slices.Sorted(maps.Keys(owners))).Draw(t, "which")
				table.Remove(removed)
				delete(owners, removed)
				if table.Entry(removed) != nil || table.Loaded(removed) != nil {
					t.Fatalf("session %d is still there", removed)
				}
			}
		}

		keys := slices.Sorted(maps.Keys(owners))
		if got := slices.Sorted(slices.Values(keysOf(table.All()))); !slices.Equal(got, keys) {
			t.Fatalf("the table has %v, want %v", got, keys)
		}
		for _, subscriber := range subscribers {
			var want []uint32
			for _, key := range slices.Backward(keys) {
				if owners[key] == subscriber && table.Loaded(key).key == key {
					want = append(want, key)
				}
			}
			if got := slices.Collect(table.KeysOf(subscriber)); !slices.Equal(got, want) {
				t.Fatalf("%s has %v, want %v", subscriber, got, want)
			}
		}
	})
}

func TestASessionIsEitherLoadedOrIdle(t *testing.T) {
	table := New[session]()
	table.Add(Identity{Key: 7, Subscriber: "001010000000001", Slot: 99}, &session{key: 7})
	record := []byte("encoded")
	summary := Summary{Due: 5000, Bearers: 2, Restored: true}

	table.Evict(1000, 7, record, summary)
	clear(record)
	e := table.Entry(7)
	if !e.IsIdle() || table.Loaded(7) != nil || len(slices.Collect(table.AllLoaded())) != 0 {
		t.Error("an evicted session is still loaded")
	}
	if string(table.Record(e)) != "encoded" || e.Summary != summary || e.Slot != 99 {
		t.Errorf("its entry is %+v, and its record %q", e, table.Record(e))
	}

	decoded := &session{key: 7}
	table.Load(e, decoded)
	if e.IsIdle() || table.Loaded(7) != decoded {
		t.Error("a loaded session is still idle")
	}
}

func TestAnEntryIsFoundByItsSubscriberOrItsMSISDN(t *testing.T) {
	table := New[session]()
	table.Add(Identity{Key: 1, Subscriber: "001010000000001", MSISDN: "15550100"}, new(session))

	for identity, want := range map[string]bool{"001010000000001": true, "15550100": true, "15550101": false} {
		if got := table.Entry(1).MayBelongTo(DigestOf(identity)); got != want {
			t.Errorf("%s: %v, want %v", identity, got, want)
		}
	}
}

func TestASweepSpreadsItsRoundOverThePeriod(t *testing.T) {
	table := idleTable(4 * batchSize)
	visits := map[uint32]int{}
	var times []mobile.Time
	for range 4 {
		now := table.NextSweep()
		times = append(times, now)
		table.Sweep(now, 8*time.Second, func(e *Entry) bool {
			visits[e.Key]++
			return false
		})
	}

	if want := []mobile.Time{1001, 3001, 5001, 7001}; !slices.Equal(times, want) {
		t.Errorf("the batches were at %v, want %v", times, want)
	}
	if len(visits) != 4*batchSize || table.NextSweep() != 9001 {
		t.Errorf("%d sessions were visited, and the next round is at %d", len(visits), table.NextSweep())
	}
}

func TestAnUrgentSweepDoesNotPauseUntilItHasGoneRound(t *testing.T) {
	table := idleTable(3 * batchSize)
	table.SweepNow(2000)

	var times []mobile.Time
	for range 3 {
		times = append(times, table.NextSweep())
		table.Sweep(table.NextSweep(), time.Hour, func(*Entry) bool { return false })
	}
	if want := []mobile.Time{2000, 2001, 2002}; !slices.Equal(times, want) {
		t.Errorf("the batches were at %v, want %v", times, want)
	}
	if next, want := table.NextSweep(), mobile.Time(2000).Add(time.Hour); next != want {
		t.Errorf("the next round is at %d, want %d", next, want)
	}
}

func TestASweepLoadsFewAtATimeAndStopsWhenNoneIsIdle(t *testing.T) {
	table := idleTable(maxLoadsPerBatch + 10)
	var loads []int
	for table.NextSweep() != 0 {
		count := 0
		table.Sweep(table.NextSweep(), time.Second, func(e *Entry) bool {
			table.Load(e, new(session))
			count++
			return true
		})
		loads = append(loads, count)
	}

	if want := []int{maxLoadsPerBatch, 10}; !slices.Equal(loads, want) {
		t.Errorf("the batches loaded %v, want %v", loads, want)
	}
}

func TestAWalkInBatchesMissesNoSessionThoughOthersGo(t *testing.T) {
	table := idleTable(batchSize + 2)
	first, more := table.Batch(0)
	if count := len(keysOf(first)); count != batchSize || !more {
		t.Fatalf("the first batch has %d, more %v", count, more)
	}

	table.Load(table.Entry(1), new(session))
	table.Remove(1)

	second, more := table.Batch(1)
	if got, want := keysOf(second), []uint32{batchSize + 1, batchSize + 2}; !slices.Equal(got, want) || more {
		t.Errorf("the second batch has %v, want %v; more %v", got, want, more)
	}
}
