package registry

import (
	"sync/atomic"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

type link struct{ peer diameter.Host }

func (l link) Peer() diameter.Host  { return l.peer }
func (link) Reply(diameter.Message) {}

// countingStore counts the look-ups that the cache did not answer.
type countingStore struct {
	store.Memory
	scans atomic.Int64
}

func (s *countingStore) Scan(prefix []byte, visit func(key, value []byte) error) error {
	s.scans.Add(1)
	return s.Memory.Scan(prefix, visit)
}

func TestLookUpsAreCachedAndNeverStale(t *testing.T) {
	const user = "001010000000001"
	disk := new(countingStore)
	c := &config.Config{Registry: config.Default[config.Registry](), AccessGateways: []config.AccessGateway{{Host: "a"}, {Host: "b"}}}
	r, err := New(c, disk, diameter.Identity{})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	r.Moved = func(mobile.IMSI, diameter.Host) {}
	register := func(peer, origin diameter.Host) diameter.Result {
		b := diameter.Begin(diameter.Header{}, 0).Origin(diameter.Identity{Host: origin})
		tgpp.Subscriber(b, &mobile.Connection{IMSI: user})
		return r.register(diameter.Request{Message: b.Message(), Link: link{peer}}).Result(0)
	}
	expect := func(want diameter.Host) {
		r.Locate(user, func(got diameter.Host) {
			if got != want {
				t.Fatalf("at %q, want %q", got, want)
			}
		})
	}
	expect("")
	for i := range 1000 {
		gateway := c.AccessGateways[i%2].Host
		register(gateway, gateway)
		expect(gateway)
	}
	r.cache.Wait()
	expect("b")
	r.cache.Wait()
	before := disk.scans.Load()
	if got := []diameter.Result{register("b", "a"), register("c", "c")}; got[0] != diameter.AuthorizationRejected || got[1] != got[0] {
		t.Errorf("registering for another, and a stranger: %v", got)
	}
	if expect("b"); disk.scans.Load() != before {
		t.Error("the store was read again")
	}
}
