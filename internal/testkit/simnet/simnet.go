// Package simnet runs roles' state machines on simulated hosts, with a clock
// and a network that a seed decides. It is for tests.
package simnet

import (
	"cmp"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Faults is how badly things go, as chances from 0 to 1.
type Faults struct {
	Loss, Repetition float64
	Delay            float64 // of being held up for seconds
	InOrder          bool    // messages between two hosts never overtake each other, as on one connection
}

// Net is hosts and the messages between them.
type Net struct {
	Now    mobile.Time
	Random *rand.Rand
	Faults Faults
	// Watch is shown each Diameter message as it leaves, and may have it lost by returning false.
	Watch func(from, to diameter.Host, m diameter.Message) bool

	hosts  []*Host
	flying []flight
	serial uint32
}

type flight struct {
	from, to diameter.Host
	arrives  mobile.Time
	land     func()
}

// New returns a network with no hosts.
func New(seed uint64) *Net {
	return &Net{Now: 1_800_000_000_000, Random: rand.New(rand.NewPCG(seed, 0)), Watch: func(_, _ diameter.Host, _ diameter.Message) bool { return true }}
}

// Chance draws lots.
func (n *Net) Chance(p float64) bool { return n.Random.Float64() < p }

// Post sends anything from one host to another, at the mercy of the weather.
func (n *Net) Post(from, to diameter.Host, land func()) {
	for copies := 0; copies == 0 && !n.Chance(n.Faults.Loss) || copies == 1 && n.Chance(n.Faults.Repetition); copies++ {
		f := flight{from, to, n.Now + 1 + mobile.Time(n.Random.IntN(3)), land}
		if n.Chance(n.Faults.Delay) {
			f.arrives += mobile.Time(n.Random.IntN(8000))
		}
		for _, earlier := range n.flying {
			if n.Faults.InOrder && earlier.from == from && earlier.to == to {
				f.arrives = max(f.arrives, earlier.arrives)
			}
		}
		at, _ := slices.BinarySearchFunc(n.flying, f.arrives+1, func(other flight, t mobile.Time) int { return cmp.Compare(other.arrives, t) })
		n.flying = slices.Insert(n.flying, at, f)
	}
}

// Run lets time pass.
func (n *Net) Run(d time.Duration) {
	for end, idle := n.Now.Add(d), mobile.Time(1); n.Now < end; idle = min(2*idle, 200) {
		next := min(end, n.Now+idle)
		if len(n.flying) > 0 {
			next = min(next, max(n.Now, n.flying[0].arrives))
		}
		for n.Now = next; len(n.flying) > 0 && n.flying[0].arrives <= n.Now; idle = 1 {
			f := n.flying[0]
			n.flying = n.flying[1:]
			f.land()
		}
		for _, h := range n.hosts {
			h.turn()
		}
	}
}

// Host is one process with its store. It is the dialog.Network of its roles.
type Host struct {
	Store   store.Memory
	Journal *shard.Journal
	// Boot sets these.
	Server diameter.Server
	Client diameter.Client
	Wake   func()
	// Steps counts the points at which the host could have crashed: before each commit, and before each action after one.
	Steps int
	// CrashAt is asked at each of them.
	CrashAt func(step int) bool

	net   *Net
	name  diameter.Host
	boot  func(*Host)
	lives int
}

// Add starts a host. Boot makes its roles from its store, now and after every crash.
func (n *Net) Add(name diameter.Host, boot func(*Host)) *Host {
	h := &Host{net: n, name: name, boot: boot, Wake: func() {}, CrashAt: func(int) bool { return false }}
	n.hosts = append(n.hosts, h)
	h.Restart()
	return h
}

// Restart loses all that is not in the store, and boots.
func (h *Host) Restart() {
	h.lives++
	h.Journal = shard.NewManualJournal(&h.Store, func() mobile.Time { return h.net.Now })
	h.boot(h)
}

func (h *Host) crashes() bool {
	h.Steps++
	crashed := h.CrashAt(h.Steps)
	if crashed {
		h.Restart()
	}
	return crashed
}

func (h *Host) turn() {
	if h.Wake(); h.Journal.Idle() || h.crashes() {
		return
	}
	actions, _ := h.Journal.Commit() // memory does not fail
	for _, action := range actions {
		if h.crashes() {
			return
		}
		action()
	}
}

// Keys counts the records of a table.
func (h *Host) Keys(table store.Table) (count int) {
	_ = h.Store.Scan([]byte{byte(table)}, func(_, _ []byte) error {
		count++
		return nil
	})
	return count
}

// Identity implements dialog.Network.
func (h *Host) Identity() diameter.Identity {
	return diameter.Identity{Host: h.name, Realm: h.name.Realm()}
}

// NextID implements dialog.Network.
func (h *Host) NextID() uint32 {
	h.net.serial++
	return h.net.serial
}

// Pick implements dialog.Network.
func (h *Host) Pick(servers []diameter.Host, _ diameter.Application, _ uint32) (diameter.Host, bool) {
	return cmp.Or(servers...), len(servers) > 0
}

// Destination implements dialog.Network.
func (h *Host) Destination(server diameter.Host, _ diameter.Application) (diameter.Identity, bool) {
	return diameter.Identity{Realm: server.Realm()}, server != ""
}

// SpeaksFor implements dialog.Network.
func (h *Host) SpeaksFor(peer, server diameter.Host) bool { return peer == server }

// AgentHandling implements dialog.Network.
func (h *Host) AgentHandling(diameter.Host) diameter.AgentHandling { return diameter.AgentHandling{} }

// CacheRedirect implements dialog.Network with a cache that drops every write.
func (h *Host) CacheRedirect(string, diameter.Host, time.Duration) {}

// CachedRedirect implements dialog.Network.
func (h *Host) CachedRedirect(iter.Seq[string]) diameter.Host { return "" }

// Send implements dialog.Network. A connection does not outlive either of its ends.
func (h *Host) Send(_ byte, server diameter.Host, request diameter.Message) {
	to := h.net.hosts[slices.IndexFunc(h.net.hosts, func(other *Host) bool { return other.name == server })]
	l := &link{from: h, to: to, lives: h.lives + to.lives, request: request}
	l.carry(h, to, request, func() {
		if request.Header().Command.FromClient() {
			to.Server.Serve(diameter.Request{Message: request, Link: l})
		} else {
			to.Client.Serve(diameter.Request{Message: request, Link: l})
		}
	})
}

type link struct {
	from, to *Host
	lives    int
	request  diameter.Message
}

func (l *link) carry(from, to *Host, m diameter.Message, land func()) {
	if from.net.Watch(from.name, to.name, m) {
		from.net.Post(from.name, to.name, func() {
			if l.lives == from.lives+to.lives {
				land()
			}
		})
	}
}

func (l *link) Peer() diameter.Host { return l.from.name }

func (l *link) Reply(answer diameter.Message) {
	l.carry(l.to, l.from, answer, func() { l.from.Client.Answered(l.request, answer) })
}
