// Package simnet runs the roles' state machines on simulated hosts, for tests.
//
// The seed decides everything: there is one goroutine, and the clock moves only in [Net.Run]. A host that crashes
// keeps its store and nothing else. Start with [New] and [Net.Add].
package simnet

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Faults says how badly the network behaves. The numbers are chances from 0 to 1.
type Faults struct {
	Loss, Repetition float64
	Delay            float64 // of being held up for seconds
	InOrder          bool    // messages between two hosts never overtake each other, as on one connection
	// LinkFailures makes Diameter's transport reliable, as TCP is: no message is repeated, and whoever has a request
	// out is told by a nil answer when that or its answer is lost, or the other host crashes.
	// What Net.Watch drops is still lost in silence.
	LinkFailures bool
}

// Times, in milliseconds.
const (
	startTime     = 1_800_000_000_000
	usualJitter   = 3
	longestDelay  = 8000
	longestStride = 200 // of the clock, while no message is under way
)

// Net is hosts and the messages between them.
type Net struct {
	Now    mobile.Time
	Random *rand.Rand
	Faults Faults
	// Profiles describes the servers that are not Tollgate's own.
	Profiles map[diameter.Host]*diameter.Profile
	// Watch is shown each Diameter message as it leaves, and may have it lost by returning false.
	Watch func(from, to diameter.Host, m diameter.Message) bool

	hosts     []*Host
	inTransit []delivery // in the order of arrival
	lastID    uint32
}

type delivery struct {
	from, to diameter.Host
	at       mobile.Time
	arrive   func()
}

// New returns a network with no hosts.
func New(seed uint64) *Net {
	return &Net{
		Now:      startTime,
		Profiles: map[diameter.Host]*diameter.Profile{},
		Random:   rand.New(rand.NewPCG(seed, 0)),
		Watch:    func(_, _ diameter.Host, _ diameter.Message) bool { return true },
	}
}

// Chance returns true with that probability.
func (n *Net) Chance(p float64) bool { return n.Random.Float64() < p }

// Post sends anything from one host to another. Arrive is called once, or under faults twice or never.
func (n *Net) Post(from, to diameter.Host, arrive func()) {
	if n.Chance(n.Faults.Loss) {
		return
	}
	n.schedule(from, to, arrive)
	if n.Chance(n.Faults.Repetition) {
		n.schedule(from, to, arrive)
	}
}

func (n *Net) schedule(from, to diameter.Host, arrive func()) {
	at := n.Now + 1 + mobile.Time(n.Random.IntN(usualJitter))
	if n.Chance(n.Faults.Delay) {
		at += mobile.Time(n.Random.IntN(longestDelay))
	}
	for _, earlier := range n.inTransit {
		if n.Faults.InOrder && earlier.from == from && earlier.to == to {
			at = max(at, earlier.at)
		}
	}
	n.deliverAt(delivery{from: from, to: to, at: at, arrive: arrive})
}

func (n *Net) deliverAt(d delivery) {
	compare := func(other delivery, t mobile.Time) int { return cmp.Compare(other.at, t) }
	place, _ := slices.BinarySearchFunc(n.inTransit, d.at+1, compare)
	n.inTransit = slices.Insert(n.inTransit, place, d)
}

// Run lets time pass. The clock's strides grow while no message arrives, so a timer can be 200 ms late.
func (n *Net) Run(d time.Duration) {
	end := n.Now.Add(d)
	stride := mobile.Time(1)
	for n.Now < end {
		next := min(end, n.Now+stride)
		if len(n.inTransit) > 0 {
			next = min(next, max(n.Now, n.inTransit[0].at))
		}
		n.Now = next

		for len(n.inTransit) > 0 && n.inTransit[0].at <= n.Now {
			first := n.inTransit[0]
			n.inTransit = n.inTransit[1:]
			first.arrive()
			stride = 1
		}
		for _, h := range n.hosts {
			h.work()
		}
		stride = min(2*stride, longestStride)
	}
}
