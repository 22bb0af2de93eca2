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
			err = cmp.Or(err, ctx.Err(), sim.Succeeded(c.stream.next()))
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
