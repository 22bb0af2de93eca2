package cdrqueue

import (
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

var keys = [...]gy.Key{{Group: 1}, {Group: 1, PerService: true}, {Group: 2}}

// marks is usage by what a CDR says of it.
type marks struct{ online, inDoubt, unmarked gy.Usage }

func (m *marks) add(online, inDoubt bool, usage gy.Usage) {
	switch {
	case online:
		usage.Time = 0 // confirmed time is not recorded
		m.online = m.online.Plus(usage)
	case inDoubt:
		m.inDoubt = m.inDoubt.Plus(usage)
	default:
		m.unmarked = m.unmarked.Plus(usage)
	}
}

func (m *marks) addFate(fate gy.Fate, usage gy.Usage) {
	m.add(fate == gy.Confirmed, fate == gy.InDoubt, usage)
}

// flow is the model of one key: a bucket, its reports that are out, and two accounts of its usage.
type flow struct {
	key        gy.Key
	unreported mobile.Volume
	open       mobile.Volume // in its open container
	reports    []gy.Usage

	delivered, written mobile.Volume // since it has been tracked
	settled, left      marks         // as the OCS has it, and as it has left the queue
}

type model struct {
	t      *testing.T
	random *rand.Rand
	queue  Queue
	flows  [len(keys)]flow

	closed, finished uint32
}

func (m *model) pass(f *flow) {
	volume := mobile.Volume{Up: mobile.Octets(m.random.IntN(4)), Down: mobile.Octets(m.random.IntN(4))}
	f.unreported = f.unreported.Plus(volume)
	if m.queue.Tracks(f.key) {
		f.open = f.open.Plus(volume)
		f.delivered = f.delivered.Plus(volume)
	}
}

func (m *model) track(f *flow) {
	if m.queue.Tracks(f.key) {
		return
	}
	unsettled := f.unreported
	for _, report := range f.reports {
		unsettled = unsettled.Plus(report.Volume)
	}
	m.queue.Track(f.key, unsettled, mobile.Volume{})
}

func (m *model) report(f *flow) {
	f.reports = append(f.reports, gy.Usage{Volume: f.unreported, Time: time.Duration(m.random.IntN(3)) * time.Second})
	f.unreported = mobile.Volume{}
}

// settle ends any of the reports that are out: those of different Gy sessions come in any order.
func (m *model) settle(f *flow) {
	if len(f.reports) == 0 {
		return
	}
	i := m.random.IntN(len(f.reports))
	usage, fate := f.reports[i], gy.Fate(m.random.IntN(4))
	f.reports = append(f.reports[:i], f.reports[i+1:]...)

	f.settled.addFate(fate, usage)
	f.left.addFate(fate, m.queue.Settle(f.key, usage, fate))
	m.takeFinished()
}

func (m *model) closeContainer(f *flow) {
	if f.open != (mobile.Volume{}) {
		m.queue.AddOnline(f.key, f.open, Closing{})
		f.open = mobile.Volume{}
	}
}

func (m *model) closeCDR(last bool) {
	for i := range m.flows {
		m.closeContainer(&m.flows[i])
	}
	m.closed++
	m.queue.Close(Header{Partial: m.closed, Last: last})
	m.takeFinished()
	if m.queue.Held() > MaxHeld {
		m.t.Fatalf("%d CDRs are held", m.queue.Held())
	}
}

func (m *model) takeFinished() {
	for finished, ok := m.queue.Next(); ok; finished, ok = m.queue.Next() {
		m.finished++
		if finished.Partial != m.finished {
			m.t.Fatalf("CDR %d has left in place %d", finished.Partial, m.finished)
		}
		for _, c := range finished.Containers {
			m.write(c)
		}
	}
}

func (m *model) write(c pgwcdr.Container) {
	volume := mobile.Volume{Up: c.Uplink, Down: c.Downlink}
	for i := range m.flows {
		if f := &m.flows[i]; f.key == (gy.Key{Group: c.RatingGroup, PerService: c.Service != nil}) {
			f.written = f.written.Plus(volume)
			f.left.add(c.Online, c.InDoubt, gy.Usage{Volume: volume, Time: time.Duration(c.Seconds) * time.Second})
		}
	}
}

func (m *model) restart() {
	stored := store.Encode(&m.queue)
	m.queue = Queue{}
	if err := store.Decode(stored, nil, &m.queue); err != nil {
		m.t.Fatal(err)
	}
}

func TestEveryOctetLeavesOnceWithTheFateThatItWasGiven(t *testing.T) {
	for seed := range uint64(500) {
		m := &model{t: t, random: rand.New(rand.NewPCG(seed, 0))}
		for i, key := range keys {
			m.flows[i].key = key
		}

		events := []func(*flow){
			m.pass, m.pass, m.pass, m.track, m.report, m.closeContainer,
			func(*flow) { m.closeCDR(false) },
			func(*flow) { m.restart() },
		}
		for range seed % 4 { // with none, the OCS is away until the end
			events = append(events, m.settle)
		}
		for range m.random.IntN(300) {
			events[m.random.IntN(len(events))](&m.flows[m.random.IntN(len(keys))])
		}

		m.closeCDR(true)
		for i := range m.flows {
			f := &m.flows[i]
			m.report(f)
			for len(f.reports) > 0 {
				m.settle(f)
			}
		}

		if m.finished != m.closed {
			t.Fatalf("seed %d: %d of %d CDRs have left", seed, m.finished, m.closed)
		}
		for _, f := range m.flows {
			if f.written != f.delivered || f.left != f.settled {
				t.Fatalf("seed %d: %+v", seed, f)
			}
		}
	}
}

func up(octets mobile.Octets) mobile.Volume { return mobile.Volume{Up: octets} }

func TestAFateGoesToTheOldestUsageAndSplitsItsContainer(t *testing.T) {
	var q Queue
	key := keys[0]
	q.Track(key, up(5), up(0))
	q.AddOnline(key, up(10), Closing{Conditions: pgwcdr.QoSChange})
	q.AddOnline(key, up(20), Closing{Conditions: pgwcdr.Release})
	q.Close(Header{Last: true})

	if earlier := q.Settle(key, gy.Usage{Volume: up(18)}, gy.Confirmed); earlier.Volume != up(5) {
		t.Errorf("%+v are in no container", earlier)
	}
	if _, ok := q.Next(); ok {
		t.Fatal("the CDR has left while 17 octets wait")
	}
	q.Settle(key, gy.Usage{Volume: up(17), Time: time.Minute}, gy.InDoubt)

	closed := pgwcdr.Timestamp(0)
	want := []pgwcdr.Container{
		{RatingGroup: 1, Uplink: 10, Online: true, Closed: closed, Conditions: pgwcdr.QoSChange},
		{RatingGroup: 1, Uplink: 3, Online: true, Closed: closed, Conditions: pgwcdr.Release},
		{RatingGroup: 1, Uplink: 17, InDoubt: true, Seconds: 60, Closed: closed, Conditions: pgwcdr.Release},
	}
	if finished, _ := q.Next(); !reflect.DeepEqual(finished.Containers, want) || !finished.Unconfirmed {
		t.Errorf("it has left as %+v", finished)
	}
}

func TestAKeyIsForgottenOnlyWhenNothingWaitsForIt(t *testing.T) {
	var q Queue
	key := keys[0]
	unused := func(gy.Key) bool { return false }
	q.Track(key, up(0), up(0))
	q.AddOnline(key, up(10), Closing{})

	q.Forget(unused)
	if !q.Tracks(key) {
		t.Fatal("it is forgotten while its container waits")
	}
	q.SettleAll(gy.InDoubt)
	q.Forget(unused)
	if q.Tracks(key) {
		t.Error("it is still tracked")
	}
}
