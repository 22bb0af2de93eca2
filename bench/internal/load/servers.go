package load

import (
	"bufio"
	"net"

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
	const bufferSize = 1 << 18
	return &stream{
		Conn: conn,
		Peer: sim.NewPeer(host, application),
		in:   bufio.NewReaderSize(conn, bufferSize),
		out:  bufio.NewWriterSize(conn, bufferSize),
	}
}

// peek returns the next message, in the read buffer.
func (s *stream) peek() (diameter.Message, error) {
	_, _ = s.in.Discard(s.consumed)
	if s.in.Buffered() == 0 {
		_ = s.out.Flush() // a failure shows in the read
	}
	header, err := s.in.Peek(diameter.HeaderSize)
	if err != nil {
		return nil, err
	}
	s.consumed = max(diameter.Message(header).Length(), diameter.HeaderSize)
	return s.in.Peek(s.consumed)
}

// next returns the next message but for the base protocol's requests, which it answers.
// The message is valid until the next call.
func (s *stream) next() (diameter.Message, error) {
	for {
		m, err := s.peek()
		if err != nil {
			return nil, err
		}
		header := m.Header()
		if header.Application != diameter.Base || header.Flags&diameter.IsRequest == 0 {
			return m, nil
		}

		body := diameter.Success.Body()
		if header.Command == diameter.CapabilitiesExchange {
			body = append(body, s.Capabilities()...)
		}
		s.reply(m, body)
	}
}

func (s *stream) reply(request diameter.Message, body diameter.AVPs) {
	_, _ = s.out.Write(diameter.Request{Message: request}.Caller().Answer(s.Identity, body))
}

// Serve answers the requests of any client, until the listener is closed.
func Serve(listener net.Listener, host diameter.Host, application diameter.Application, answer Handler) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go newStream(conn, host, application).serve(answer)
	}
}

// Handler returns the body of a request's answer.
type Handler func(request diameter.Message) diameter.AVPs

func (s *stream) serve(answer Handler) {
	defer s.Conn.Close()
	for {
		m, err := s.next()
		if err != nil {
			return
		}
		s.reply(m, answer(m))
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
	subscribed := sim.Subscriber("", "")
	b := new(diameter.Builder).Result(diameter.Success)
	tgpp.SessionQoS(b, subscribed.AMBR, subscribed.QoS.Class)
	if !withRule {
		return b.AVPs()
	}
	return b.Group(avp.ChargingRuleInstall, func() {
		b.Group(avp.ChargingRuleDefinition, func() {
			b.Text(avp.ChargingRuleName, "internet")
			b.Uint32(avp.RatingGroup, 1)
			b.Group(avp.FlowInformation, func() {
				b.Text(avp.FlowDescription, "permit out ip from any to assigned")
				b.Uint32(avp.FlowDirection, uint32(flow.Both))
			})
			tgpp.QoS(b, subscribed.QoS, mobile.Rates{})
			b.Bool(avp.Online, true)
			b.Uint32(avp.Precedence, 1000)
		})
	}).AVPs()
}
