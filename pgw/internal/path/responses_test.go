package path

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const start = mobile.Time(1_000_000)

func putAt(c *ResponseCache, now mobile.Time, id, response string) {
	c.Put(&shard.Step{Now: now}, 0, id, []byte(response))
}

func TestAResponseIsKeptForThirtySeconds(t *testing.T) {
	var c ResponseCache
	putAt(&c, start, "first", "one")
	putAt(&c, start.Add(20*time.Second), "second", "two")

	steps := []struct {
		after time.Duration
		want  string
	}{
		{after: 30*time.Second - time.Millisecond, want: "one,two,"},
		{after: 30 * time.Second, want: ",two,"},
		{after: 50 * time.Second, want: ",,"},
	}
	for _, step := range steps {
		c.Expire(start.Add(step.after))
		if got := fmt.Sprintf("%s,%s,%s", c.Find("first"), c.Find("second"), c.Find("third")); got != step.want {
			t.Errorf("after %v it has %q, want %q", step.after, got, step.want)
		}
	}
	if c.Blocks() != 0 || c.NextExpiry() != 0 {
		t.Errorf("an empty cache has %d blocks, and is due at %d", c.Blocks(), c.NextExpiry())
	}
}

func TestALaterResponseToTheSameRequestOutlivesTheEarlier(t *testing.T) {
	var c ResponseCache
	putAt(&c, start, "request", "old")
	putAt(&c, start.Add(20*time.Second), "request", "new")

	c.Expire(start.Add(30 * time.Second))
	if got := c.Find("request"); string(got) != "new" {
		t.Errorf("got %q", got)
	}
}

func TestAFullCacheDropsItsOldestResponses(t *testing.T) {
	const count = 3000
	responseTo := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1000) }

	var c ResponseCache
	for i := range count {
		putAt(&c, start, fmt.Sprint(i), string(responseTo(i)))
	}

	if c.Blocks() != maxBlocks || c.Find("0") != nil {
		t.Errorf("it has %d blocks, and %d octets of the first response", c.Blocks(), len(c.Find("0")))
	}
	for i := count - 2000; i < count; i++ {
		if !bytes.Equal(c.Find(fmt.Sprint(i)), responseTo(i)) {
			t.Fatalf("response %d is lost or changed", i)
		}
	}
}

func TestResponsesOutliveARestart(t *testing.T) {
	disk := new(store.Memory)
	clock := func() mobile.Time { return start }
	journal := shard.NewManualJournal(disk, clock)
	anyMachines := shard.NewGroup(journal, func(shard.Index) *machine { return new(machine) })
	anyMachines.Do(5, func(_ *machine, step *shard.Step) {
		new(ResponseCache).Put(step, 5, "request", []byte("response"))
		step.Then(func() {}) // as its sending would
	})
	if _, err := journal.Commit(); err != nil {
		t.Fatal(err)
	}

	var caches [shard.Count]ResponseCache
	err := LoadResponses(shard.NewManualJournal(disk, clock), func(index shard.Index, stored StoredResponse) {
		caches[index].Restore(stored)
	})
	if got := caches[5].Find("request"); err != nil || string(got) != "response" {
		t.Errorf("got %q (%v)", got, err)
	}
	if got, want := caches[5].NextExpiry(), start.Add(30*time.Second); got != want {
		t.Errorf("it expires at %d, want %d", got, want)
	}
}
