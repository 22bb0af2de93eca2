package bench

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// churner is a UE that has one short session after another.
type churner struct {
	world  *sim.World
	imsi   mobile.IMSI
	server netip.AddrPort
	random *rand.Rand

	sessions []*sim.Session // all that it has asked for
	accepted int64          // how many of them carried traffic
}

// churn attaches, sends and detaches for as long as running lasts.
func (ue *churner) churn(ctx, running context.Context) {
	for running.Err() == nil {
		session, accepted := ue.attach(ctx)
		if !accepted {
			continue
		}
		ue.accepted++
		for range ue.random.IntN(400) {
			session.Send(ue.server, ue.packetSize())
			_ = ue.world.Web.Send(ue.server.Port(), session.Address, ue.packetSize()) // what is not sent is not billed
			time.Sleep(2 * time.Millisecond)
		}
		if ue.random.IntN(5) > 0 { // otherwise the next attach replaces it
			_, _ = session.Detach(ctx)
		}
	}
	// Whatever session is left is replaced by one that is ended.
	if session, accepted := ue.attach(ctx); accepted {
		_, _ = session.Detach(ctx)
	}
}

func (ue *churner) attach(ctx context.Context) (session *sim.Session, accepted bool) {
	session, err := ue.world.SGW.Attach(ctx, sim.Subscriber(ue.imsi, "internet"))
	ue.sessions = append(ue.sessions, session)
	return session, err == nil && session.Cause.IsAcceptance()
}

func (ue *churner) packetSize() int { return 28 + ue.random.IntN(1400) }

// delivered returns what has reached its server port, and the S-GW for it.
func (ue *churner) delivered() mobile.Volume {
	volume := mobile.Volume{Up: ue.world.Web.ReceivedAt(ue.server.Port())}
	for _, session := range ue.sessions {
		volume.Down += session.Delivered()
	}
	return volume
}
