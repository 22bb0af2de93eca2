// Package load is the load generators, and the stand-in servers that cost so
// little that a benchmark measures the gateway and not them.
package load

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/udp"
)

// Settings says whom an S-GW asks for what.
type Settings struct {
	Gateway, Address netip.Addr
	APN              mobile.APN
	Home, Partner    mobile.PLMN // with which the IMSIs begin
	Roamers          float64     // the share of the partner's
	Sessions         int
	Window           int  // the most requests out at once
	Legacy           bool // GTP version 1
}

const (
	repeatAfter = 2 * time.Second
	maxRepeats  = 4
	maxOut      = 1 << 15
	shortPause  = 250 * time.Microsecond
)

// Handset is one simulated subscriber.
type Handset struct {
	control, user mobile.TEID // the gateway's
	address       [4]byte
	busy          bool
	attached      bool
}

// request is one that has had no response.
type request struct {
	message  []byte
	sequence gtp.Sequence
	handset  int
	opens    bool
	repeats  int
	intended time.Time
}

// Tally is what has become of the requests of one run.
type Tally struct {
	Attached, Detached, Refused, Unanswered int
	LastCause                               gtp.Cause
	Latencies                               Latencies // of the attaches, from when they should have been sent
}

// SGW attaches and detaches handsets. They form a ring, of which the oldest is the next to detach.
type SGW struct {
	Settings
	out *udp.Writer

	mu       sync.Mutex
	handsets []Handset
	first    int // the oldest that is attached
	next     int
	requests [maxOut]request
	sequence gtp.Sequence
	waiting  int
	tally    *Tally
}

// NewSGW serves on a socket at the control port until the context ends.
func NewSGW(ctx context.Context, conn *net.UDPConn, settings Settings) *SGW {
	settings.Window = min(settings.Window, maxOut/2)
	s := &SGW{Settings: settings, out: udp.NewWriter(conn), handsets: make([]Handset, settings.Sessions+settings.Window), tally: new(Tally)}
	s.sequence = gtp.Sequence(rand.Uint32()) // so that a second run does not seem to repeat the first
	go udp.Receive(ctx, conn, gtp.MaxMessage, s.take)
	return s
}

// Held counts the handsets between their attach and their detach.
func (s *SGW) Held() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.next - s.first
}

// Plan is one run. Each of its turns attaches a handset, detaches one, or both.
type Plan struct {
	Attach, Detach bool
	Turns          int           // zero for as many as fit in the duration
	Duration       time.Duration // zero for no limit
	Rate           float64       // turns a second; zero for as fast as the window allows
	Progress       func(turns int)
}

// Run carries out a plan, and waits for the last response.
func (s *SGW) Run(ctx context.Context, plan Plan) (*Tally, error) {
	s.mu.Lock()
	s.tally = new(Tally)
	s.mu.Unlock()
	began, looked := time.Now(), time.Now()
	for turn := 0; ctx.Err() == nil; {
		now, pause := time.Now(), shortPause
		over := func() bool {
			return turn == plan.Turns && turn > 0 || plan.Duration != 0 && now.Sub(began) >= plan.Duration
		}
		s.mu.Lock()
		for burst := 0; !over(); burst, turn = burst+1, turn+1 {
			intended := now
			if plan.Rate != 0 {
				intended = began.Add(time.Duration(float64(turn) / plan.Rate * float64(time.Second)))
			}
			if pause = max(intended.Sub(now), shortPause); burst == udp.Batch {
				pause = 0
			}
			if pause == 0 || intended.After(now) || !s.turn(plan, intended) {
				break
			}
		}
		if now.Sub(looked) > time.Second/2 {
			looked = now
			s.repeat(now)
			plan.Progress(turn)
		}
		waiting := s.waiting
		s.mu.Unlock()
		if s.out.Flush(); waiting == 0 && over() {
			return s.tally, nil
		}
		sleep(min(pause, time.Second/10))
	}
	return nil, ctx.Err()
}

// sleep is time.Sleep without the rounding up to a millisecond, which would count as the gateway's latency.
func sleep(d time.Duration) {
	if d > 0 {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil)
	}
}

// turn sends a turn's requests, and reports whether there was room for them.
func (s *SGW) turn(plan Plan, intended time.Time) bool {
	oldest, newest := s.first%len(s.handsets), s.next%len(s.handsets)
	if s.waiting >= s.Window || plan.Detach && s.handsets[oldest].busy || plan.Attach && s.handsets[newest].busy {
		return false
	}
	if plan.Detach {
		if s.first++; s.handsets[oldest].attached {
			s.send(request{handset: oldest, intended: intended})
		}
	}
	if plan.Attach {
		s.next++
		s.send(request{handset: newest, opens: true, intended: intended})
	}
	return true
}

func (s *SGW) send(r request) {
	for s.sequence++; s.requests[s.sequence%maxOut].message != nil; {
		s.sequence++
	}
	r.sequence = s.sequence % (1 << 23)
	if s.Legacy {
		r.sequence %= 1 << 16
		r.message = s.legacyMessage(r)
	} else {
		r.message = s.message(r)
	}
	s.requests[r.sequence%maxOut], s.handsets[r.handset].busy = r, true
	s.waiting++
	s.out.Queue(netip.AddrPortFrom(s.Gateway, gtp.ControlPort), r.message)
}

func (s *SGW) repeat(now time.Time) {
	for i := range s.requests {
		switch r := &s.requests[i]; {
		case r.message == nil || now.Sub(r.intended) < time.Duration(r.repeats+1)*repeatAfter:
		case r.repeats == maxRepeats:
			s.tally.Unanswered++
			s.settle(r, Handset{})
		default:
			r.repeats++
			s.out.Queue(netip.AddrPortFrom(s.Gateway, gtp.ControlPort), r.message)
		}
	}
}

func (s *SGW) settle(r *request, h Handset) {
	s.handsets[r.handset], r.message = h, nil
	s.waiting--
}

func (s *SGW) take(from netip.AddrPort, datagram []byte) {
	read := s.read
	if s.Legacy {
		read = readLegacy
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	got := read(datagram)
	if got.reply != nil {
		s.out.Queue(from, got.reply)
		s.out.Flush()
	}
	r := &s.requests[got.sequence%maxOut]
	switch {
	case got.cause == 0 || r.message == nil || r.sequence != got.sequence:
		return
	case !got.cause.IsAcceptance():
		s.tally.Refused, s.tally.LastCause = s.tally.Refused+1, got.cause
	case r.opens:
		s.tally.Attached++
		s.tally.Latencies.Add(time.Since(r.intended))
		got.attached = true
	default:
		s.tally.Detached++
	}
	s.settle(r, got.Handset)
}
