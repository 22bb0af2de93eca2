//go:build !noroot

package acceptance

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// core is one operator's policy nodes: PCRFs, a routing agent in front of them unless its mode is empty, and their
// clients.
type core struct {
	*testbed
	realm   string
	mode    string
	agent   *sim.Process
	pcrfs   []*sim.Process
	listens map[*sim.Process]string

	// These may be changed before launch.
	plmn, pcrfKeys, draKeys, sections, terminations string
	// more entries of the PCRFs' and the agent's diameter.peers
	otherPeers []string
	af         *sim.ApplicationFunction
	bberf      *sim.AccessGateway
	pcef       *sim.Client
}

func (b *testbed) newCore(realm, plmn, mode string) *core {
	c := &core{
		testbed:  b,
		realm:    realm,
		plmn:     plmn,
		mode:     mode,
		listens:  map[*sim.Process]string{},
		pcrfKeys: "plans: [{name: all, rules: [{name: web}]}]",
	}
	c.af = sim.NewApplicationFunction(diameter.Host("af." + realm))
	c.bberf = sim.NewAccessGateway(diameter.Host("bberf." + realm))
	c.pcef = sim.NewClient(diameter.Host("pcef."+realm), diameter.Gx, func(diameter.Message) diameter.AVPs {
		return diameter.Success.Body()
	})
	for _, name := range []string{"dra", "pcrf1", "pcrf2"} {
		p := b.NewProcess(product, name+"."+realm)
		c.listens[p] = b.NewEndpoint()
		c.pcrfs = append(c.pcrfs, p)
		b.Cleanup(func() {
			if log := p.Log(); b.Failed() || strings.Contains(log, "panic") || strings.Contains(log, "DATA RACE") {
				b.Errorf("the log of %s:\n%s", hostOf(p), log)
			}
		})
	}
	c.agent = c.pcrfs[0]
	c.pcrfs = c.pcrfs[1:]
	if mode == "" {
		c.agent = c.pcrfs[0]
		c.pcrfs = c.pcrfs[:1]
	}
	return c
}

func hostOf(p *sim.Process) string { return filepath.Base(p.Dir) }

func (c *core) entry(p *sim.Process) string {
	return fmt.Sprintf("{host: %s, address: %s, terminations: %s}", hostOf(p), c.listens[p],
		cmp.Or(c.terminations, "in-sequence"))
}

func (c *core) nodes() []*sim.Process {
	return slices.Compact(append([]*sim.Process{c.agent}, c.pcrfs...))
}

// entries returns the diameter.peers of a client that dials every node.
func (c *core) entries() (entries []string) {
	for _, p := range c.nodes() {
		entries = append(entries, c.entry(p))
	}
	return entries
}

func (c *core) configureNode(p *sim.Process) {
	peers := append(slices.Clone(c.otherPeers), "{host: pgw."+c.realm+"}", "{host: pcef."+c.realm+"}",
		"{host: af."+c.realm+"}", "{host: bberf."+c.realm+"}")
	role := fmt.Sprintf("pcrf: {%s}\n%s", c.pcrfKeys, c.sections)
	if p == c.agent && c.mode != "" {
		peers = append(peers, c.entries()[1:]...)
		role = fmt.Sprintf("dra: {mode: %s, pcrfs: [%s, %s], %s}\n", c.mode, hostOf(c.pcrfs[0]), hostOf(c.pcrfs[1]),
			c.draKeys)
		peers = slices.DeleteFunc(peers, func(entry string) bool {
			return strings.Contains(entry, "address") && !strings.Contains(entry, c.realm)
		})
	} else {
		peers = append(peers, "{host: dra."+c.realm+"}")
	}
	must(0, p.Configure(fmt.Sprintf("node: {host: %s, plmns: [%s], state_dir: %q, disk_reserve: 1MiB}\n"+
		"admin: {listen: %q}\ndiameter: {listen: %s, reconnect: 50ms, peers: [%s]}\n%s",
		hostOf(p), c.plmn, p.StateDir(), p.Admin, c.listens[p], strings.Join(peers, ", "), role)))
}

func (c *core) launch() *core {
	for _, p := range slices.Backward(c.nodes()) {
		c.configureNode(p)
		must(0, p.Start(c.Context()))
	}
	c.join()
	return c
}

func (c *core) dial(p *sim.Process) net.Conn {
	return must(c.Network.Gateway.Dial(c.Context(), "tcp", c.listens[p]))
}

func (c *core) clients() []*sim.Client { return []*sim.Client{c.af.Client, c.bberf.Client, c.pcef} }

func (c *core) join() {
	for _, client := range c.clients() {
		client.ParallelTermination = c.terminations == "at-once"
		c.Own(client)
		must(client.ExchangeCapabilities(c.Context(), c.dial(c.agent)))
		for _, p := range c.nodes()[1:] {
			c.Own(must(client.Link(c.Context(), c.dial(p))))
		}
	}
}

// restartAgent kills the agent and brings it and its clients back.
func (c *core) restartAgent() {
	c.agent.Stop(syscall.SIGKILL)
	must(0, c.agent.Start(c.Context()))
	for _, client := range c.clients() {
		must(client.ExchangeCapabilities(c.Context(), c.dial(c.agent)))
	}
}

// serveGateway starts the real gateway as a client of the core.
func (c *core) serveGateway() {
	c.peers = append(c.peers[1:], c.entries()...)
	c.servers = fmt.Sprintf("  pcrf: [%s]\n  ocs: [%s]\n", hostOf(c.agent), c.ocs.Host)
	c.start()
}

func (c *core) bindings() int64 { return c.agent.Metric("tollgate_dra_bindings") }

func (c *core) sessions() (count int64) {
	for _, p := range c.pcrfs {
		count += p.Metric("tollgate_pcrf_sessions") + p.Metric("tollgate_pcrf_undelivered_sessions")
	}
	return count
}

// holds waits until the agent has so many bindings and the PCRFs so many sessions.
func (c *core) holds(bindings, sessions int) {
	c.Helper()
	c.eventually("the bindings and sessions in "+c.realm, func() any {
		return []int64{max(0, c.bindings()), c.sessions()}
	}, []int{bindings, sessions})
}

func identity(kind uint64, data string) diameter.AVPs {
	return group(avp.SubscriptionID, number(avp.SubscriptionIDType, kind), text(avp.SubscriptionIDData, data))
}

func address(a netip.Addr) diameter.AVPs { return text(avp.FramedIPAddress, string(a.AsSlice())) }

// gx sends a request as the core's simulated gateway.
func (c *core) gx(id diameter.SessionID, kind diameter.RequestType, parts ...diameter.AVPs) diameter.Message {
	return must(c.pcef.Ask(c.Context(), diameter.CreditControl, id,
		join(number(avp.CCRequestType, uint64(kind)), number(avp.CCRequestNumber, uint64(kind)-1), join(parts...))))
}

// open opens a Gx session, and returns it and its PCRF.
func (c *core) open(imsi mobile.IMSI, apn string, parts ...diameter.AVPs) (diameter.SessionID, diameter.Host) {
	c.Helper()
	id := c.pcef.NewSession()
	answer := c.gx(id, diameter.Initial, join(parts...), identity(1, string(imsi)), text(avp.CalledStationID, apn))
	c.equal("the result of opening", answer.Result(), diameter.Success)
	return id, answer.Origin().Host
}

func (c *core) end(id diameter.SessionID) {
	c.Helper()
	c.equal("the result of ending", c.gx(id, diameter.Termination).Result(), diameter.Success)
}

const audio, video, rtpPort = 0, 1, 5002

func voice(ue netip.Addr) diameter.AVPs {
	return sim.MediaComponent(1, audio, 64_000, ue, netip.AddrPortFrom(lab.InternetAddress, rtpPort))
}

func (c *core) call(ue netip.Addr, service ...diameter.AVPs) diameter.SessionID {
	c.Helper()
	id := c.af.NewSession()
	c.equal("the result of the call", must(c.af.Call(c.Context(), id, ue, service...)).Result(), diameter.Success)
	return id
}

// expectNotifications waits until the application function has been told exactly this of a call.
func (c *core) expectNotifications(call diameter.SessionID, want string) {
	c.Helper()
	c.eventually("what the application function was notified of", func() any {
		var notifications []string
		for _, m := range c.af.Notifications(call) {
			notifications = append(notifications,
				strings.NewReplacer("Media-Component-Number=", "", " Flow-Number=",
					".").Replace(show(m, avp.AbortCause, avp.SpecificAction, avp.Flows)))
		}
		return strings.Join(notifications, "; ")
	}, want)
}
