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
	Window           int  // the most requests outstanding at once
	Legacy           bool // GTP version 1
}

const (
	t3Response       = 2 * time.Second // TS 29.274 7.6
	n3Requests       = 4
	maxOutstanding   = 1 << 15
	shortPause       = 250 * time.Microsecond
	progressInterval = time.Second / 2
)

// ue is one simulated subscriber.
type ue struct {
	control, user mobile.TEID // the gateway's
	address       [4]byte
	busy          bool // it has a request outstanding
	attached      bool
}

// request is one that has had no response.
type request struct {
	message         []byte // nil in a free slot
	sequence        gtp.Sequence
	ue              int
	opens           bool
	retransmissions int
	intended        time.Time // when it should have been sent
}

// Result is what has become of the requests of one run.
type Result struct {
	Attached, Detached, Refused, Unanswered int
	LastCause                               gtp.Cause
	Latencies                               Latencies // of the attaches, from when they should have been sent
}

// SGW attaches and detaches UEs. They form a ring, of which the oldest is the next to detach.
type SGW struct {
	Settings
	out *udp.Writer

	mu       sync.Mutex // guards what follows
	ues      []ue
	first    int // the oldest that is attached
	next     int
	requests [maxOutstanding]request // by sequence number
	sequence gtp.Sequence
	waiting  int
	result   *Result
}

// NewSGW serves on a socket at the control port until the context ends.
func NewSGW(ctx context.Context, conn *net.UDPConn, settings Settings) *SGW {
	settings.Window = min(settings.Window, maxOutstanding/2)
	s := &SGW{
		Settings: settings,
		out:      udp.NewWriter(conn),
		ues:      make([]ue, settings.Sessions+settings.Window),
		sequence: gtp.Sequence(rand.Uint32()), // so that a second run does not seem to repeat the first
		result:   new(Result),
	}
	go udp.Receive(ctx, conn, gtp.MaxMessage, s.handle)
	return s
}

// Attached counts the UEs between their attach and their detach.
func (s *SGW) Attached() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.next - s.first
}

// Plan is one run. Each of its steps attaches a UE, detaches one, or both.
type Plan struct {
	Attach, Detach bool
	Steps          int           // zero for as many as fit in the duration
	Duration       time.Duration // zero for no limit
	Rate           float64       // steps a second; zero for as fast as the window allows
	Progress       func(steps int)
}

func (p Plan) isOver(steps int, elapsed time.Duration) bool {
	allTaken := steps > 0 && steps == p.Steps
	timeIsUp := p.Duration != 0 && elapsed >= p.Duration
	return allTaken || timeIsUp
}

// Run carries out a plan, and waits for the last response.
func (s *SGW) Run(ctx context.Context, plan Plan) (*Result, error) {
	s.mu.Lock()
	s.result = new(Result)
	s.mu.Unlock()

	began := time.Now()
	lastProgress := began
	steps := 0
	for ctx.Err() == nil {
		now := time.Now()
		s.mu.Lock()
		taken, pause := s.burst(plan, steps, began, now)
		steps += taken
		if now.Sub(lastProgress) > progressInterval {
			lastProgress = now
			s.retransmit(now)
			plan.Progress(steps)
		}
		waiting := s.waiting
		s.mu.Unlock()

		s.out.Flush()
		if waiting == 0 && plan.isOver(steps, now.Sub(began)) {
			return s.result, nil
		}
		sleep(min(pause, time.Second/10))
	}
	return nil, ctx.Err()
}

// burst takes the steps that are due, up to one batch. It returns how many it took, and how long to pause afterwards.
func (s *SGW) burst(plan Plan, done int, began, now time.Time) (taken int, pause time.Duration) {
	pause = shortPause
	for ; !plan.isOver(done+taken, now.Sub(began)); taken++ {
		if taken == udp.Batch {
			return taken, 0
		}
		intended := now
		if plan.Rate != 0 {
			intended = began.Add(time.Duration(float64(done+taken) / plan.Rate * float64(time.Second)))
		}
		pause = max(intended.Sub(now), shortPause)
		if intended.After(now) || !s.hasRoom(plan) {
			break
		}
		s.step(plan, intended)
	}
	return taken, pause
}

// hasRoom reports whether the window is open, and the UEs of the next step are free.
func (s *SGW) hasRoom(plan Plan) bool {
	cannotDetach := plan.Detach && s.ues[s.first%len(s.ues)].busy
	cannotAttach := plan.Attach && s.ues[s.next%len(s.ues)].busy
	return s.waiting < s.Window && !cannotDetach && !cannotAttach
}

func (s *SGW) step(plan Plan, intended time.Time) {
	if plan.Detach {
		oldest := s.first % len(s.ues)
		s.first++
		if s.ues[oldest].attached {
			s.send(request{ue: oldest, intended: intended})
		}
	}
	if plan.Attach {
		newest := s.next % len(s.ues)
		s.next++
		s.send(request{ue: newest, opens: true, intended: intended})
	}
}

// sleep is time.Sleep without the rounding up to a millisecond, which would count as the gateway's latency.
func sleep(d time.Duration) {
	if d > 0 {
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil)
	}
}

func (s *SGW) send(r request) {
	s.sequence++
	for s.requests[s.sequence%maxOutstanding].message != nil {
		s.sequence++
	}
	r.sequence = s.sequence % (1 << 23) // the top bit is for commands
	if s.Legacy {
		r.sequence %= 1 << 16
		r.message = s.legacyMessage(r)
	} else {
		r.message = s.message(r)
	}

	s.requests[r.sequence%maxOutstanding] = r
	s.ues[r.ue].busy = true
	s.waiting++
	s.out.Queue(netip.AddrPortFrom(s.Gateway, gtp.ControlPort), r.message)
}

func (s *SGW) retransmit(now time.Time) {
	for i := range s.requests {
		r := &s.requests[i]
		if r.message == nil || now.Sub(r.intended) < time.Duration(r.retransmissions+1)*t3Response {
			continue
		}
		if r.retransmissions == n3Requests {
			s.result.Unanswered++
			s.complete(r, ue{})
			continue
		}
		r.retransmissions++
		s.out.Queue(netip.AddrPortFrom(s.Gateway, gtp.ControlPort), r.message)
	}
}

// complete frees a request's slot, and leaves its UE in a new state.
func (s *SGW) complete(r *request, state ue) {
	s.ues[r.ue] = state
	r.message = nil
	s.waiting--
}

func (s *SGW) handle(from netip.AddrPort, datagram []byte) {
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

	r := &s.requests[got.sequence%maxOutstanding]
	switch {
	case got.cause == 0 || r.message == nil || r.sequence != got.sequence:
		return
	case !got.cause.IsAcceptance():
		s.result.Refused++
		s.result.LastCause = got.cause
	case r.opens:
		s.result.Attached++
		s.result.Latencies.Add(time.Since(r.intended))
		got.attached = true
	default:
		s.result.Detached++
	}
	s.complete(r, got.ue)
}
