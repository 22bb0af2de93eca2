package bench

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/load"
	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// RelayCost is what one agent took to pass on a churn of Gx sessions.
type RelayCost struct {
	Agent        string  `json:"agent"`
	Sessions     int     `json:"sessions"`
	Pairs        int     `json:"pairs"`
	PerSecond    int     `json:"pairs_per_second"`
	Microseconds float64 `json:"cpu_us_per_pair"`
	Resident     [4]int  `json:"resident_mib"` // after each quarter of the run
	Bindings     int64   `json:"bindings_left"`
}

// RelayCosts is the result of Relay.
type RelayCosts []RelayCost

// Rows returns a heading and a row for each agent.
func (costs RelayCosts) Rows() [][]string {
	rows := [][]string{{"AGENT", "SESSIONS", "PAIRS", "PAIRS/S", "CPU µs/PAIR", "MiB BY QUARTER", "BINDINGS LEFT"}}
	for _, c := range costs {
		cpu := fmt.Sprintf("%.1f", c.Microseconds)
		rows = append(rows, tabular.Row(c.Agent, c.Sessions, c.Pairs, c.PerSecond, cpu, c.Resident, c.Bindings))
	}
	return rows
}

const (
	agentAddress  = "127.0.0.1:3868"
	serverAddress = "127.0.0.1:3871"

	agentConfig = `diameter: {listen: %s, peers: [{host: %s}, {host: %s, address: %s}]}
dra: {mode: proxy, pcrfs: [%[3]s]}
`
	freeDiameterConfig = `Identity = "dra.%s"; Realm = %[1]q; Port = 3868; SecPort = 0; No_SCTP; No_IPv6; TcTimer = 1;
ConnectPeer = %q { No_TLS; ConnectTo = "127.0.0.1"; Port = 1; };
ConnectPeer = %q { No_TLS; ConnectTo = "127.0.0.1"; Port = 3871; };
`
)

// Relay churns sessions through the routing agent in proxy mode, and then a twentieth as many through freeDiameterd.
func Relay(ctx context.Context, binary string, sessions int) (costs RelayCosts, err error) {
	if _, err := exec.LookPath("freeDiameterd"); err != nil {
		return nil, errors.New("freeDiameterd is the baseline: install Debian's freediameterd")
	}
	if sessions < 20 {
		return nil, errors.New("give at least 20 sessions")
	}
	w, err := sim.NewWorld(binary)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, w.Close()) }()
	listener, err := w.Network.Gateway.Listen(serverAddress)
	if err != nil {
		return nil, err
	}
	w.Own(listener)
	go load.Serve(listener, load.ChurnServer, diameter.Gx, load.Accept)

	// The reserve also sizes the store's buffers, so it has to be the default.
	preamble := strings.Replace(w.Gateway.Preamble("dra"), ", disk_reserve: 8MiB", "", 1)
	settings := fmt.Sprintf(agentConfig, agentAddress, load.ChurnClient, load.ChurnServer, serverAddress)
	if err := configureAndStart(ctx, w.Gateway, preamble+settings); err != nil {
		return nil, err
	}
	ours, err := churnThrough(ctx, w.Network.Gateway, w.Gateway.PID(), sessions)
	if err != nil {
		return nil, err
	}
	ours.Agent = "tollgate"
	ours.Bindings = w.Gateway.Metric("tollgate_dra_bindings")
	w.Gateway.Stop(syscall.SIGTERM)

	settings = fmt.Sprintf(freeDiameterConfig, sim.Realm, load.ChurnClient, load.ChurnServer)
	pid, err := w.StartPeer("freeDiameterd", settings, "-q", "-q", "-q")
	if err != nil {
		return nil, err
	}
	theirs, err := churnThrough(ctx, w.Network.Gateway, pid, sessions/20)
	theirs.Agent = "freeDiameterd"
	return RelayCosts{ours, theirs}, err
}

// churnThrough measures the agent that has a process number.
func churnThrough(ctx context.Context, namespace *lab.Namespace, pid, sessions int) (cost RelayCost, err error) {
	var churn *load.Churn
	// One session shows that the agent has both its links.
	relays := sim.Await(ctx, 20*time.Second, func() bool {
		if churn == nil {
			churn, err = load.DialChurn(ctx, namespace, agentAddress)
		}
		if churn != nil {
			err = churn.Run(ctx, 1, func(int) {})
		}
		return err == nil
	})
	if !relays {
		return cost, err
	}
	defer churn.Close()

	began := time.Now()
	cpuBefore := cpuTime(pid)
	err = churn.Run(ctx, sessions, func(quarter int) { cost.Resident[quarter] = int(memoryOf(pid) >> 20) })
	cost.Sessions = sessions
	cost.Pairs = 3 * sessions
	cost.PerSecond = int(float64(cost.Pairs) / time.Since(began).Seconds())
	cost.Microseconds = microsecondsEach(cpuTime(pid)-cpuBefore, cost.Pairs)
	return cost, err
}
