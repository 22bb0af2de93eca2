package dra

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// agentNode adds to a simulated host the relaying that the Diameter node does for an agent.
type agentNode struct {
	*simnet.Host
	name      string
	agent     *Agent
	hopByHop  uint32
	forwarded map[uint32]diameter.Requester // by Hop-by-Hop Identifier
}

func (n *agentNode) boot(t *testing.T, c *config.Config, h *simnet.Host) {
	n.Host = h
	n.forwarded = map[uint32]diameter.Requester{}
	n.agent = newAgent(t, c, h.Journal, n)
	h.Server = n
	h.Client = n
	h.Wake = n.agent.table.(localTable).WakeDue
}

func (n *agentNode) Forward(peer diameter.Host, request diameter.Message, requester diameter.Requester) bool {
	n.hopByHop++
	n.forwarded[n.hopByHop] = requester
	request = slices.Clone(request)
	request.SetHopByHop(n.hopByHop)
	n.Send(Role, peer, request)
	return true
}

// NextHop takes every node for a peer.
func (n *agentNode) NextHop(
	to diameter.Identity, _ diameter.Application, _ func(diameter.Host) bool,
) (diameter.Host, diameter.Result) {
	return to.Host, diameter.Success
}

func (n *agentNode) Serve(request diameter.Request) { n.agent.Serve(request) }

func (n *agentNode) Answered(request, answer diameter.Message) {
	if requester, found := n.forwarded[request.Header().HopByHop]; found {
		requester.Answered(request, answer)
	} else {
		n.agent.Answered(request, answer)
	}
}

// clientNetwork is the network of a node that may be an agent's client.
type clientNetwork struct {
	*simnet.Host
	deployment *deployment
	lastID     uint32
}

// NextID counts for this node alone, so that the names of its rules do not depend on the others.
func (n *clientNetwork) NextID() uint32 {
	n.lastID++
	return n.lastID
}

func (n *clientNetwork) AgentHandling(diameter.Host) diameter.AgentHandling {
	keys := n.deployment.sections["clients"]
	mode, _ := keys["agent"].(string)
	return diameter.AgentHandling{
		Mode:                diameter.AgentMode(mode),
		ParallelTermination: keys["terminations"] == "at-once",
	}
}

// policyClient stands in for a PCEF, a BBERF or an AF. It accepts whatever its PCRF sends.
type policyClient struct {
	deployment  *deployment
	client      client.Client
	application diameter.Application
	agent       diameter.Host
	sessions    map[sessionName]*client.Session
}

type sessionName struct {
	imsi mobile.IMSI
	name string
}

func (d *deployment) addClient(
	host diameter.Host, application diameter.Application, agent diameter.Host,
) *policyClient {
	c := &policyClient{deployment: d, application: application, agent: agent}
	c.sessions = map[sessionName]*client.Session{}
	d.net.Add(host, func(h *simnet.Host) {
		network := &clientNetwork{Host: h, deployment: d}
		c.client = client.Client{Network: network, Role: 'c', Timeout: 10 * time.Second}
		h.Client = c
		h.Wake = c.wake
	})
	return c
}

// do runs one step. The client stores nothing, since it never restarts.
func (c *policyClient) do(event func(*shard.Step)) {
	step := &shard.Step{Now: c.deployment.net.Now}
	event(step)
	for _, action := range step.Actions {
		action()
	}
}

func (c *policyClient) wake() { c.do(c.client.WakeOutbox) }

func (c *policyClient) run(arguments []string) {
	verb := arguments[0]
	name := sessionName{imsi: c.deployment.imsi, name: arguments[1]}
	session := c.sessions[name]

	c.do(func(step *shard.Step) {
		switch {
		case verb == "open":
			session = new(c.client.New(step, c.application, []diameter.Host{c.agent}, 0))
			c.sessions[name] = session
			c.client.Send(step, session, client.Request{Type: diameter.Initial, Body: c.firstBody(arguments[1:])})
		case verb == "update" && session != nil:
			c.client.Send(step, session, client.Request{Type: diameter.Update})
		case verb == "close" && session != nil:
			body := new(diameter.Builder).Uint32(avp.TerminationCause, uint32(diameter.Logout)).AVPs()
			c.client.Close(step, *session, client.Request{Body: body})
			delete(c.sessions, name)
		default:
			c.deployment.t.Fatalf("cannot %s", arguments)
		}
	})
}

func (c *policyClient) firstBody(arguments []string) diameter.AVPs {
	switch c.application {
	case diameter.Gx:
		var subscribed diameter.Builder
		tgpp.SessionQoS(&subscribed, mobile.Rates{Up: 50e6, Down: 100e6}, pcc.DefaultBearerClass)
		return slices.Concat(user(c.deployment.imsi), apn(arguments[0]), address(arguments[1]), subscribed.AVPs())
	case diameter.Gxx:
		return slices.Concat(user(c.deployment.imsi), apn(arguments[0]))
	default:
		return slices.Concat(address(arguments[0]), voiceCall(arguments[0]))
	}
}

func voiceCall(ue string) diameter.AVPs {
	const audio = 0
	b := new(diameter.Builder)
	b.Group(avp.MediaComponentDescription, func() {
		b.Uint32(avp.MediaComponentNumber, 1)
		b.Uint32(avp.MediaType, audio)
		b.Uint32(avp.MaxRequestedBandwidthUL, 64000)
		b.Uint32(avp.MaxRequestedBandwidthDL, 64000)
		b.Group(avp.MediaSubComponent, func() {
			b.Uint32(avp.FlowNumber, 1)
			b.Text(avp.FlowDescription, "permit out 17 from 192.0.2.1 to "+ue+" 5000")
		})
	})
	return b.AVPs()
}

// find returns the open session with a Session-Id, or nil.
func (c *policyClient) find(id diameter.SessionID) *client.Session {
	for _, session := range c.sessions {
		if session.ID == id {
			return session
		}
	}
	return nil
}

func (c *policyClient) Serve(request diameter.Request) {
	session := c.find(request.SessionID())
	result := c.client.Authorize(session, request)
	request.Caller().Reply(c.client.Network.Identity(), result.Body())
	if result.IsSuccess() {
		c.do(func(step *shard.Step) { c.confirm(step, session, request.AVPs()) })
	}
}

// confirm reports the success of the rules that a RAR has installed, if the PCRF has asked for that.
func (c *policyClient) confirm(step *shard.Step, session *client.Session, rar diameter.AVPs) {
	installation := rar.Find(avp.ChargingRuleInstall)
	if !installation.Has(avp.ResourceAllocationNotification) {
		return
	}

	b := new(diameter.Builder)
	pcc.SuccessfulAllocation.Append(b)
	for definition := range installation.All(avp.ChargingRuleDefinition) {
		report := pcc.Report{Name: definition.Text(avp.ChargingRuleName), Status: pcc.Active}
		report.Append(b)
	}
	c.client.Send(step, session, client.Request{Type: diameter.Update, Body: b.AVPs()})
}

func (c *policyClient) Answered(request, answer diameter.Message) {
	c.do(func(step *shard.Step) {
		if session := c.find(request.SessionID()); session != nil {
			c.client.Answered(step, session, request, answer)
		} else {
			c.client.OutboxAnswered(step, request.SessionID(), request, answer)
		}
	})
}
