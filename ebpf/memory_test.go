package ebpf

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestAPlaneInMemoryForwardsByItsOwnClock(t *testing.T) {
	now := time.Hour
	f := &fixture{T: t}
	f.plane = must(OpenInMemory(Config{
		Address: lab.GatewayAddress,
		Key:     gtp.NewKey(),
		Pools:   []Pool{{Network: netip.MustParsePrefix("10.45.0.0/16"), Base: 4090, Slots: 256}},
		Clock:   func() time.Duration { return now },
	}, slog.New(slog.DiscardHandler)))
	left := 0
	f.plane.Handle(Handlers{
		Forward: func(ip []byte) { left += len(ip) },
		Send:    func(_ mobile.Tunnel, _ bool, _ uint8, ip []byte) { left += len(ip) },
	})
	f.attach()
	limits := upTo(mobile.Unlimited)
	limits.TimeLeft = time.Minute
	f.session.Set(0, limits)

	f.plane.Uplink(f.teid, lab.Datagram(handset, remote, 100))
	f.plane.Downlink(lab.Datagram(remote, handset, 200))
	now += time.Minute
	f.plane.Downlink(lab.Datagram(remote, handset, 200))

	f.expectCount(0, 100, 200)
	if left != 300 || !f.session.Read(0).Exhausted {
		t.Errorf("%d octets left, and the bucket reads %+v", left, f.session.Read(0))
	}
}
