package sim

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/diameter"
	"github.com/tollgate-pgw/tollgate/internal/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/lab"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
)

// The two ends of a churn.
const (
	ChurnClient diameter.Host = "pgw." + Realm
	ChurnServer diameter.Host = "pcrf." + Realm
)

const (
	churnWindow = 4000   // requests out at once
	churnLive   = 10_000 // sessions open at once
)

// stream is a connection that is written in batches: when there is nothing left to read.
type stream struct {
	net.Conn
	*Peer
	in  *bufio.Reader
	out *bufio.Writer
}

func newStream(conn net.Conn, host diameter.Host) *stream {
	return &stream{conn, NewPeer(host, diameter.Gx), bufio.NewReaderSize(conn, 1<<18), bufio.NewWriterSize(conn, 1<<18)}
}

// next returns the next message but for the base protocol's requests, which it answers.
func (s *stream) next() (diameter.Message, error) {
	for {
		if s.in.Buffered() == 0 {
			_ = s.out.Flush() // a failure shows in the read
		}
		m, err := ReadMessage(s.in)
		if err != nil || m.Header().Application != diameter.Base || m.Header().Flags&diameter.IsRequest == 0 {
			return m, err
		}
		body := diameter.Success.Body()
		if m.Header().Command == diameter.CapabilitiesExchange {
			body = append(body, s.capabilities()...)
		}
		s.reply(m, body)
	}
}

func (s *stream) reply(request diameter.Message, body diameter.AVPs) {
	_, _ = s.out.Write(diameter.Request{Message: request}.Caller().Answer(s.Identity, body))
}

// AnswerAll is a PCRF that accepts everything, at little cost, until the listener is closed.
func AnswerAll(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func() {
			defer conn.Close()
			s, body := newStream(conn, ChurnServer), diameter.Success.Body()
			for m, err := s.next(); err == nil; m, err = s.next() {
				s.reply(m, body)
			}
		}()
	}
}

// Churn is a gateway that opens, updates and ends Gx sessions as fast as they are answered.
type Churn struct {
	stream *stream
	first  int // the number of the run's first session
}

// DialChurn connects to an agent.
func DialChurn(ctx context.Context, namespace *lab.Namespace, address string) (*Churn, error) {
	conn, err := namespace.Dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	s := newStream(conn, ChurnClient)
	_, _ = s.out.Write(s.Begin(diameter.CapabilitiesExchange, diameter.Base, "").Raw(s.capabilities()).Message())
	if err := cmp.Or(conn.SetDeadline(time.Now().Add(5*time.Second)), Succeeded(s.next())); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Churn{stream: s}, nil
}

// Close disconnects.
func (c *Churn) Close() error { return c.stream.Conn.Close() }

func (c *Churn) request(session int, kind diameter.RequestType) diameter.Message {
	n := c.first + session
	b := c.stream.Begin(diameter.CreditControl, diameter.Gx, diameter.SessionID(string(ChurnClient)+";1;"+strconv.Itoa(n))).
		Uint32(avp.CCRequestType, uint32(kind)).Uint32(avp.CCRequestNumber, uint32(kind-1))
	if kind != diameter.Initial {
		b.Text(avp.DestinationHost, string(ChurnServer))
	}
	digits := strconv.Itoa(1e9 + n)
	tgpp.Subscriber(b, &mobile.Connection{IMSI: mobile.IMSI("00101" + digits), MSISDN: mobile.MSISDN(digits)})
	tgpp.RAT(b, mobile.EUTRAN)
	return b.Bytes(avp.FramedIPAddress, 10, byte(n>>16), byte(n>>8), byte(n)).Text(avp.CalledStationID, "internet").Message()
}

// Run takes sessions through their three requests each, and fails unless all succeed. Progress is told of each quarter, from 0.
func (c *Churn) Run(ctx context.Context, sessions int, progress func(quarter int)) error {
	defer func() { c.first += sessions }()
	sent, answered, quarter := 0, 0, 0
	await := func(out int) (err error) {
		for ; sent-answered > out; answered++ {
			if answered%1024 == 0 {
				_ = c.stream.SetDeadline(time.Now().Add(10 * time.Second))
			}
			err = cmp.Or(err, ctx.Err(), Succeeded(c.stream.next()))
			if err != nil {
				return err
			}
			for ; quarter < 4*(answered+1)/(3*sessions); quarter++ {
				progress(quarter)
			}
		}
		return nil
	}
	lag := min(churnLive/2, sessions)
	for turn := range sessions + 2*lag {
		for i, kind := range [...]diameter.RequestType{diameter.Initial, diameter.Update, diameter.Termination} {
			if session := turn - i*lag; session >= 0 && session < sessions {
				if err := await(min(churnWindow, lag) - 1); err != nil {
					return err
				}
				_, _ = c.stream.out.Write(c.request(session, kind))
				sent++
			}
		}
	}
	return await(0)
}
