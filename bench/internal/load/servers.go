package load

import (
	"bufio"
	"hash/maphash"
	"net"
	"sync"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// stream is a connection that is written in batches: when there is nothing left to read.
type stream struct {
	net.Conn
	*sim.Peer
	in       *bufio.Reader
	out      *bufio.Writer
	consumed int
}

func newStream(conn net.Conn, host diameter.Host, application diameter.Application) *stream {
	return &stream{Conn: conn, Peer: sim.NewPeer(host, application), in: bufio.NewReaderSize(conn, 1<<18), out: bufio.NewWriterSize(conn, 1<<18)}
}

// next returns the next message but for the base protocol's requests, which it answers. It is valid until the next call.
func (s *stream) next() (m diameter.Message, err error) {
	for {
		if _, _ = s.in.Discard(s.consumed); s.in.Buffered() == 0 {
			_ = s.out.Flush() // a failure shows in the read
		}
		if m, err = s.in.Peek(diameter.HeaderSize); err == nil {
			s.consumed = max(m.Length(), diameter.HeaderSize)
			m, err = s.in.Peek(s.consumed)
		}
		if err != nil || m.Header().Application != diameter.Base || m.Header().Flags&diameter.IsRequest == 0 {
			return m, err
		}
		body := diameter.Success.Body()
		if m.Header().Command == diameter.CapabilitiesExchange {
			body = append(body, s.Capabilities()...)
		}
		s.reply(m, body)
	}
}

func (s *stream) reply(request diameter.Message, body diameter.AVPs) {
	_, _ = s.out.Write(diameter.Request{Message: request}.Caller().Answer(s.Identity, body))
}

// Serve answers the requests of any client, until the listener is closed.
func Serve(listener net.Listener, host diameter.Host, application diameter.Application, answer func(diameter.Message) diameter.AVPs) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func() {
			defer conn.Close()
			s := newStream(conn, host, application)
			for m, err := s.next(); err == nil; m, err = s.next() {
				s.reply(m, answer(m))
			}
		}()
	}
}

var success = diameter.Success.Body()

// Accept is a server's answer that says nothing but yes.
func Accept(diameter.Message) diameter.AVPs { return success }

// Policy returns a PCRF's answers: the subscribed QoS, and perhaps a rule.
func Policy(withRule bool) func(diameter.Message) diameter.AVPs {
	first := firstPolicy(withRule)
	return func(request diameter.Message) diameter.AVPs {
		if server.TypeOf(diameter.Request{Message: request}) == diameter.Initial {
			return first
		}
		return success
	}
}

// firstPolicy's rule is for all traffic, on the default bearer, charged online.
func firstPolicy(withRule bool) diameter.AVPs {
	subscribed, b := sim.Subscriber("", ""), new(diameter.Builder).Result(diameter.Success)
	if tgpp.SessionQoS(b, subscribed.AMBR, subscribed.QoS.Class); !withRule {
		return b.AVPs()
	}
	return b.Group(avp.ChargingRuleInstall, func() {
		b.Group(avp.ChargingRuleDefinition, func() {
			b.Text(avp.ChargingRuleName, "internet").Uint32(avp.RatingGroup, 1).Group(avp.FlowInformation, func() {
				b.Text(avp.FlowDescription, "permit out ip from any to assigned").Uint32(avp.FlowDirection, uint32(flow.Both))
			})
			tgpp.QoS(b, subscribed.QoS, mobile.Rates{})
			b.Bool(avp.Online, true).Uint32(avp.Precedence, 1000)
		})
	}).AVPs()
}

// OCS always grants the same, and adds up what it is told. A repeated request is counted once.
type OCS struct {
	Grant mobile.Octets

	mu      sync.Mutex
	numbers map[uint64]uint32 // of each open session's last request, by the hash of its Session-Id
	books   Books
}

// Books is an OCS's totals.
type Books struct {
	Billed   mobile.Octets
	Updates  int
	Sessions int
}

// Books returns the totals so far.
func (o *OCS) Books() Books {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.books.Sessions = len(o.numbers)
	return o.books
}

var sessionSeed = maphash.MakeSeed()

// Answer charges a request.
func (o *OCS) Answer(request diameter.Message) diameter.AVPs {
	avps, b := request.AVPs(), diameter.NewBuilder(128).Result(diameter.Success)
	var used mobile.Octets
	for credit := range avps.All(avp.MSCC) {
		for unit := range credit.All(avp.UsedServiceUnit) {
			_, total := tgpp.ReadUsed(unit)
			used += total
		}
		if credit.Has(avp.RequestedServiceUnit) {
			b.Group(avp.MSCC, func() {
				b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, o.Grant) }).Copy(credit, avp.RatingGroup).Result(diameter.Success)
			})
		}
	}
	o.note(maphash.Bytes(sessionSeed, avps.Find(avp.SessionID)), server.TypeOf(diameter.Request{Message: request}), avps.Uint32Or(avp.CCRequestNumber, 0), used)
	return b.AVPs()
}

func (o *OCS) note(session uint64, kind diameter.RequestType, number uint32, used mobile.Octets) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.numbers == nil {
		o.numbers = map[uint64]uint32{}
	}
	if last, open := o.numbers[session]; kind != diameter.Initial && (!open || number <= last) {
		return
	}
	o.numbers[session], o.books.Billed = number, o.books.Billed+used
	switch kind {
	case diameter.Update:
		o.books.Updates++
	case diameter.Termination:
		delete(o.numbers, session)
	}
}
