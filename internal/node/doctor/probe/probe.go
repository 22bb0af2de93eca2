// Package probe opens and closes a Gx and a Gy session for a subscriber who is not attached, and returns what the
// servers have answered. Packages policy and charging build the requests, as they do for the gateway.
//
// Invariants: a probe reports no usage, stores nothing, and names no UE address that the gateway could give out.
//
// Start at Prober.Run.
package probe

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/node"
)

// Role is the letter of a probe's Session-Ids.
const Role = 't'

// maxExchanges bounds the requests of one probe.
const maxExchanges = 32

// Node is what a probe needs of the Diameter node.
type Node interface {
	client.Network
	Peers() []node.Health
}

// Result is what a probe has seen. It crosses the control socket, whose two ends may be of different versions.
type Result struct {
	Subscriber Subscriber `json:"subscriber"`
	// Attached means that nothing was sent, because the subscriber has a session on that APN.
	Attached bool `json:"attached,omitempty"`
	// Standalone means that no process was running, so the built-in servers had none of their stored state.
	Standalone bool `json:"standalone,omitempty"`
	// NoOnlineRule means that no rule called for credit, so the default rating group stood in.
	NoOnlineRule bool       `json:"no_online_rule,omitempty"`
	Exchanges    []Exchange `json:"exchanges"`
	// Unreachable lists the servers of each session that could send nothing.
	Unreachable []Unreachable `json:"unreachable,omitempty"`
}

// Exchange is a request and its answer.
type Exchange struct {
	Server  string           `json:"server"` // which may be a built-in one, whose name is not a host's
	Preset  string           `json:"preset,omitempty"`
	Request diameter.Message `json:"request"`          // before the server's profile has changed it
	Answer  diameter.Message `json:"answer,omitempty"` // nil if none came
	// LinkFailed means that the connection ended while the request was out.
	LinkFailed bool          `json:"link_failed,omitempty"`
	Waited     time.Duration `json:"waited"`
	Timeout    time.Duration `json:"timeout"` // the server's Tx timer

	sent time.Time
}

// Unreachable is a server to which no link leads.
type Unreachable struct {
	Application diameter.Application `json:"application"`
	Server      diameter.Host        `json:"server"`
	Via         diameter.Host        `json:"via"` // the peer that would carry the request: the server, or an agent
	Connected   bool                 `json:"connected,omitempty"`
	Trouble     string               `json:"trouble,omitempty"`
}

// Prober makes one probe at a time. It is the node's client for Role.
type Prober struct {
	node    Node
	running sync.Mutex
	answers atomic.Pointer[chan delivery] // of the probe that is running
}

// delivery is an answer from the node, which is nil if the link has failed.
type delivery struct{ request, answer diameter.Message }

// New returns a prober that sends through a node.
func New(n Node) *Prober { return &Prober{node: n} }

// Run probes the servers that a subscriber would get. If the context ends, it still closes what it has opened.
func (p *Prober) Run(ctx context.Context, c *config.Config, subscriber Subscriber) (*Result, error) {
	subscriber, err := subscriber.Complete(c)
	if err != nil {
		return nil, err
	}
	if !p.running.TryLock() {
		return nil, errors.New("another probe is under way: try again when it has ended")
	}
	defer p.running.Unlock()

	answers := make(chan delivery, maxExchanges)
	p.answers.Store(&answers)
	defer p.answers.Store(nil)

	s := newSessions(c, p.node, subscriber, answers)
	s.openGx(ctx)
	if ctx.Err() == nil {
		s.openAndCloseGy(ctx)
	}
	s.closeGx()
	return s.network.result, nil
}

// Answered implements diameter.Client.
func (p *Prober) Answered(request, answer diameter.Message) {
	answers := p.answers.Load()
	if answers == nil {
		return
	}
	select {
	case *answers <- delivery{request: slices.Clone(request), answer: slices.Clone(answer)}:
	default:
	}
}

// Serve implements diameter.Client. A probe's sessions are about to end, and have nothing to change or to report.
func (p *Prober) Serve(request diameter.Request) {
	request.Caller().Reply(p.node.Identity(), diameter.UnknownSession.Body())
}
