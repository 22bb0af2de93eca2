package load

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/udp"
)

func TestTheOCSCountsEachReportOnce(t *testing.T) {
	o := &OCS{Grant: 500}
	for _, step := range []struct {
		kind   diameter.RequestType
		number uint32
		want   Totals
	}{
		{diameter.Initial, 0, Totals{Billed: 100, Sessions: 1}},
		{diameter.Update, 1, Totals{Billed: 200, Updates: 1, Sessions: 1}},
		{diameter.Update, 1, Totals{Billed: 200, Updates: 1, Sessions: 1}},
		{diameter.Termination, 2, Totals{Billed: 300, Updates: 1}},
		{diameter.Termination, 2, Totals{Billed: 300, Updates: 1}},
	} {
		b := sim.NewPeer(ChurnClient).Begin(diameter.CreditControl, diameter.Gy, "pgw;1;1")
		b.Uint32(avp.CCRequestType, uint32(step.kind))
		b.Uint32(avp.CCRequestNumber, step.number)
		b.Group(avp.MSCC, func() {
			b.Group(avp.RequestedServiceUnit, func() {})
			b.Group(avp.UsedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 100) })
		})
		granted, _ := o.Answer(b.Message()).Find(avp.MSCC).Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets)
		if got := o.Totals(); got != step.want || granted != 500 {
			t.Errorf("request %d: %+v with a grant of %d, want %+v and 500", step.number, got, granted, step.want)
		}
	}
}

func TestRoamersAreSpreadEvenly(t *testing.T) {
	s := &SGW{Settings: Settings{Home: "00101", Partner: "999070", Roamers: 0.5}}
	for index, want := range []mobile.IMSI{"001010000000000", "999070000000001", "001010000000002", "999070000000003"} {
		if got := s.imsi(index); got != want {
			t.Errorf("UE %d has IMSI %s, want %s", index, got, want)
		}
	}
}

// newUnreadSGW returns an S-GW that is never flushed, and to which the test hands the responses.
func newUnreadSGW(t *testing.T, window int) *SGW {
	loopback := netip.MustParseAddr("127.0.0.1")
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	settings := Settings{Gateway: loopback, Address: loopback, APN: "internet", Home: "00101", Window: window}
	return &SGW{Settings: settings, out: udp.NewWriter(conn), ues: make([]ue, 10), result: new(Result)}
}

func TestTheWindowOpensAsResponsesCome(t *testing.T) {
	s := newUnreadSGW(t, 2)
	plan := Plan{Attach: true, Steps: 3}
	now := time.Now()
	if taken, _ := s.burst(plan, 0, now, now); taken != 2 {
		t.Fatalf("%d steps in a window of 2", taken)
	}

	for i, cause := range []gtp.Cause{gtp.Accepted, gtp.NoResources} {
		response := gtp.Begin(gtp.Header{Type: gtp.CreateSessionResponse, Sequence: gtp.Sequence(i + 1)})
		datagram := response.Cause(cause).Bytes()
		s.handle(netip.AddrPort{}, datagram)
		s.handle(netip.AddrPort{}, datagram)
	}
	if r := s.result; r.Attached != 1 || r.Refused != 1 || r.LastCause != gtp.NoResources {
		t.Errorf("%d attached and %d refused with cause %d", r.Attached, r.Refused, r.LastCause)
	}
	if taken, _ := s.burst(plan, 2, now, now); taken != 1 {
		t.Errorf("%d steps, want the plan's last one", taken)
	}
}

func TestARatePacesTheSteps(t *testing.T) {
	began := time.Now()
	taken, pause := newUnreadSGW(t, 10).burst(Plan{Attach: true, Rate: 4}, 0, began, began.Add(600*time.Millisecond))
	if taken != 3 || pause != 150*time.Millisecond {
		t.Errorf("%d steps and a pause of %v, want those at 0, 250 and 500 ms and a pause until 750", taken, pause)
	}
}

func TestARequestIsGivenUpAfterFourRetransmissions(t *testing.T) {
	s := newUnreadSGW(t, 1)
	now := time.Now()
	s.step(Plan{Attach: true}, now)
	for _, want := range []int{0, 0, 0, 0, 1} {
		now = now.Add(t3Response)
		s.retransmit(now)
		if s.result.Unanswered != want {
			t.Fatalf("%d unanswered, want %d", s.result.Unanswered, want)
		}
	}
}
