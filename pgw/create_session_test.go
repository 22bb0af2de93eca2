package pgw

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/path"
	"github.com/tollgate-pgw/tollgate/pgw/internal/radius"
)

func TestAReplacementInheritsTheLastAddressAndCountsFromZero(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, "10.45.0.0/24", "10.45.0.1/32")
		first := f.attachWith(newCreate(fixtureIMSI))
		f.uplink(first, 500)

		second := f.attachWith(newCreate(fixtureIMSI))
		f.uplink(first, 100)
		f.uplink(second, 60)

		v, _ := f.gateway.Session(second.id)
		if second.Address != first.Address || f.gateway.Count() != 1 || v.Up != 60 {
			t.Errorf("it has %v and %d octets, among %d sessions", second.Address, v.Up, f.gateway.Count())
		}
	})
}

func TestAnotherSubscribersAddressIsRefused(t *testing.T) {
	f := newFixture(t)
	create := newCreate(nthIMSI(2))
	create.Static = f.attachWith(newCreate(nthIMSI(1))).UE

	if cause := f.exchange(create.Request(0, 0)); cause != gtp.RequestRejected || f.gateway.Count() != 1 {
		t.Errorf("the cause is %d, and there are %d sessions", cause, f.gateway.Count())
	}
}

func TestAnIPv6UEIsSentRouterAdvertisementsAtGrowingIntervals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, "10.45.0.0/24", `"2001:db8:45::/56"`)
		create := newCreate(fixtureIMSI)
		create.Families = flow.IPv6
		f.attachWith(create)

		// They are due after 0.5, 2.5, 5 and 10 seconds.
		for i, wait := range []time.Duration{time.Second, 2 * time.Second, 6 * time.Second, 2 * time.Second} {
			f.pass(wait)
			if len(f.downlink) != i+1 {
				t.Fatalf("%d have been sent, want %d", len(f.downlink), i+1)
			}
		}

		const icmpTypeAt, routerAdvertisement = 40, 134
		m, _ := gtp.ParseUser(f.downlink[0])
		if m.TEID != create.User.TEID || m.Payload[icmpTypeAt] != routerAdvertisement {
			t.Errorf("the first is %x", f.downlink[0])
		}
	})
}

func TestAReloadDuringAuthenticationIsHeeded(t *testing.T) {
	for want, replacement := range map[gtp.Cause][]string{
		gtp.UnknownAPN:          {"name: internet, pools: [10.45.0.0/24]", "name: other, pools: [10.46.0.0/24]"},
		gtp.PDNTypeNotSupported: {"10.45.0.0/24", `"2001:db8:45::/56"`},
	} {
		f := newFixture(t)
		create := newCreate(fixtureIMSI)
		r := path.Message{From: path.Peer{AddrPort: fixtureSGW}, ID: "admitted"}
		r.Type = gtp.CreateSessionRequest
		if fault := f.gateway.admitRequest(r, create); fault != nil {
			t.Fatal(fault)
		}

		reloaded := parseConfig(t, replacement...)
		if want == gtp.UnknownAPN {
			reloaded.Gateway.APNs = append(reloaded.Gateway.APNs, config.APN{Name: "internet", Retired: true})
		}
		f.gateway.holder.SetConfig(reloaded)
		f.gateway.machines.Do(shard.Of(fixtureIMSI), func(m *machine, step *shard.Step) {
			m.createSession(step, r, create, radius.AccessAccept{})
		})
		f.run()
		if got := f.response.IEs.Cause(); got != want || f.gateway.Count() != 0 {
			t.Errorf("the cause is %d, want %d", got, want)
		}
	}
}

func TestAnUnansweredRequestIsStoredWithItsSender(t *testing.T) {
	from := netip.MustParseAddrPort("192.0.2.9:40000")
	pending := newPendingCreate(path.Message{From: path.Peer{AddrPort: from}}, newCreate(fixtureIMSI), gtp.Accepted)

	var restored pendingCreate
	if err := store.Decode(store.Encode(pending), nil, &restored); err != nil {
		t.Fatal(err)
	}
	if got := netip.AddrPortFrom(restored.Sender, restored.Port); got != from {
		t.Errorf("it is from %v", got)
	}
}

func TestAStoppingGatewayLeavesAnAttachToTheNextProcess(t *testing.T) {
	f := newFixture(t)
	f.Stops = true
	f.gateway.receiveControl(fixtureSGW, f.create)
	f.run()
	if f.response.Type != 0 || f.gateway.Count() != 0 {
		t.Errorf("it has sent message %d, and has %d sessions", f.response.Type, f.gateway.Count())
	}
}
