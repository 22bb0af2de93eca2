package load

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// The two ends of a churn.
const (
	ChurnClient diameter.Host = "pgw." + sim.Realm
	ChurnServer diameter.Host = "pcrf." + sim.Realm
)

const (
	churnWindow = 4000   // requests out at once
	churnLive   = 10_000 // sessions open at once
)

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
	s := newStream(conn, ChurnClient, diameter.Gx)
	_, _ = s.out.Write(s.Begin(diameter.CapabilitiesExchange, diameter.Base, "").Raw(s.Capabilities()).Message())
	if err := cmp.Or(conn.SetDeadline(time.Now().Add(5*time.Second)), sim.Succeeded(s.next())); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Churn{stream: s}, nil
}

// Close disconnects.
func (c *Churn) Close() error { return c.stream.Conn.Close() }

func (c *Churn) request(session int, kind diameter.RequestType) diameter.Message {
	n := c.first + session
	id := diameter.SessionID(string(ChurnClient) + ";1;" + strconv.Itoa(n))
	digits := strconv.Itoa(1e9 + n)

	b := c.stream.Begin(diameter.CreditControl, diameter.Gx, id)
	b.Uint32(avp.CCRequestType, uint32(kind))
	b.Uint32(avp.CCRequestNumber, uint32(kind-1))
	if kind != diameter.Initial {
		b.Text(avp.DestinationHost, string(ChurnServer))
	}
	tgpp.Subscriber(b, &mobile.Connection{IMSI: mobile.IMSI("00101" + digits), MSISDN: mobile.MSISDN(digits)})
	tgpp.RAT(b, mobile.EUTRAN)
	b.Bytes(avp.FramedIPAddress, 10, byte(n>>16), byte(n>>8), byte(n))
	b.Text(avp.CalledStationID, "internet")
	return b.Message()
}

// Run takes sessions through their three requests each, and fails unless all succeed.
// Progress is told of each quarter, from 0.
func (c *Churn) Run(ctx context.Context, sessions int, progress func(quarter int)) error {
	defer func() { c.first += sessions }()
	var sent, answered, quarter int
	// readAnswers reads until no more than that many requests are outstanding.
	readAnswers := func(outstanding int) error {
		for ; sent-answered > outstanding; answered++ {
			if answered%1024 == 0 {
				_ = c.stream.SetDeadline(time.Now().Add(10 * time.Second))
			}
			if err := cmp.Or(ctx.Err(), sim.Succeeded(c.stream.next())); err != nil {
				return err
			}
			for ; quarter < 4*(answered+1)/(3*sessions); quarter++ {
				progress(quarter)
			}
		}
		return nil
	}

	lag := min(churnLive/2, sessions) // in steps, between one request of a session and its next
	for step := range sessions + 2*lag {
		for i, kind := range [...]diameter.RequestType{diameter.Initial, diameter.Update, diameter.Termination} {
			session := step - i*lag
			if session < 0 || session >= sessions {
				continue
			}
			if err := readAnswers(min(churnWindow, lag) - 1); err != nil {
				return err
			}
			_, _ = c.stream.out.Write(c.request(session, kind))
			sent++
		}
	}
	return readAnswers(0)
}
