package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/load"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Flow says what Traffic sends, once it has attached the population.
type Flow struct {
	Population
	Direction string   // up, down or both
	Sizes     []string // of IP packets, or imix
	Rate      float64  // packets a second; zero for as fast as they are delivered
	Senders   int
	Duration  time.Duration
}

// Throughput is the result of Traffic.
type Throughput struct {
	Sessions   int           `json:"sessions"`
	Sent       int64         `json:"sent_packets"`
	Packets    int64         `json:"delivered_packets"`
	PerSecond  int           `json:"packets_per_second"`
	Megabits   float64       `json:"mbit_per_second"`
	Delivered  mobile.Octets `json:"delivered_octets"`
	Billed     mobile.Octets `json:"billed_octets"`
	Charged    bool          `json:"charged"` // whether the gateway had a stand-in OCS to bill
	Updates    int           `json:"gy_updates"`
	UpdateCost float64       `json:"gateway_cpu_us_per_update,omitzero"`
	ProxyCost  float64       `json:"proxy_cpu_us_per_update,omitzero"`
}

// Rows returns a heading and the one row.
func (t Throughput) Rows() [][]string {
	return [][]string{
		{"SESSIONS", "SENT", "DELIVERED", "A SECOND", "MBIT/S", "OCTETS", "BILLED", "GY UPDATES", "CPU µs EACH", "AT THE PROXY"},
		tabular.Row(t.Sessions, t.Sent, t.Packets, t.PerSecond, t.Megabits, t.Delivered, t.Billed, t.Updates, t.UpdateCost, t.ProxyCost),
	}
}

// Err is the closing check.
func (t Throughput) Err() error {
	if t.Delivered == 0 || t.Charged && t.Delivered != t.Billed {
		return fmt.Errorf("%d octets were delivered and %d billed", t.Delivered, t.Billed)
	}
	return nil
}

func (f Flow) traffic() (t load.Traffic, err error) {
	const smallest, largest = 28, 9000
	t = load.Traffic{Uplink: f.Direction != "down", Downlink: f.Direction != "up", Rate: f.Rate, Senders: f.Senders, Duration: f.Duration}
	for _, text := range f.Sizes {
		if size, _ := strconv.Atoi(text); size >= smallest && size <= largest {
			t.Sizes = append(t.Sizes, size)
		} else if t.Sizes = append(t.Sizes, load.IMIX...); !strings.EqualFold(text, "imix") {
			return t, fmt.Errorf("%q is not a packet size: give from %d to %d, or imix", text, smallest, largest)
		}
	}
	if !slices.Contains([]string{"up", "down", "both"}, f.Direction) || len(t.Sizes) == 0 || f.Senders < 1 || f.Duration <= 0 || !(f.Rate >= 0) {
		return t, errors.New("give a direction of up, down or both, a size, a sender, a duration, and a rate that is not negative")
	}
	return t, nil
}

// Traffic attaches a population, sends its packets, detaches it, and compares what was delivered with what was billed.
func Traffic(ctx context.Context, target Target, plan Flow) (t Throughput, err error) {
	traffic, err := plan.traffic()
	if err != nil || target.Gateway.IsValid() && !target.Server.Is4() {
		return t, cmp.Or(err, errors.New("give an IPv4 address of this host that lies beyond the gateway's SGi"))
	}
	s, err := target.open(ctx, plan.Population)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if traffic.Tunnels, err = s.listenUDP(s.access, s.Address, gtp.UserPort); err == nil {
		traffic.Server, err = s.listenUDP(s.internet, s.Server, trafficPort)
	}
	if err != nil {
		return t, err
	}
	if attached, err := s.measure(ctx, "attach", load.Plan{Attach: true, Turns: plan.Sessions}); err != nil || attached.Failed > 0 {
		return t, cmp.Or(err, fmt.Errorf("%d attaches failed", attached.Failed))
	}
	t = s.carry(ctx, traffic)
	_, err = s.run(ctx, "detach", load.Plan{Detach: true, Turns: plan.Sessions})
	t.Sessions, t.Billed, t.Charged = plan.Sessions, s.settle(ctx).Billed, s.OCS != ""
	return t, err
}

func (s *stage) carry(ctx context.Context, traffic load.Traffic) (t Throughput) {
	defer s.say("")
	look := func() (updates int, gateway, proxy time.Duration) {
		if s.proxy == nil {
			return s.local.Books().Updates + s.home.Books().Updates, cpuTime(s.PID), 0
		}
		return s.local.Books().Updates + int(s.proxy.Metric("tollgate_proxy_ocs_requests_total", `leg="first"`)), cpuTime(s.PID), cpuTime(s.proxy.PID())
	}
	traffic.Progress = func(c load.Carried) { s.say("sent %d packets, delivered %d", c.Sent, c.Delivered) }
	updatesBefore, gatewayBefore, proxyBefore := look()
	carried := s.sgw.Carry(ctx, traffic)
	updates, gateway, proxy := look()
	seconds := traffic.Duration.Seconds()
	t = Throughput{
		Sent: carried.Sent, Packets: carried.Delivered, PerSecond: int(float64(carried.Delivered) / seconds),
		Megabits: tenths(8e-6 * float64(carried.Octets) / seconds), Delivered: carried.Octets, Updates: updates - updatesBefore,
	}
	if t.Updates > 0 {
		t.UpdateCost, t.ProxyCost = per(gateway-gatewayBefore, t.Updates), per(proxy-proxyBefore, t.Updates)
	}
	return t
}
