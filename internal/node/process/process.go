// Package process wires the roles of one configuration to a store and a Diameter node, and runs them.
package process

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/tollgate-pgw/tollgate/internal/node/admin"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/service"
	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/node"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
)

// process is the roles of one configuration and all that they share. In a cluster it lasts for one term at most.
type process struct {
	config.Holder
	log       *slog.Logger
	journal   *shard.Journal
	node      *node.Node
	nodeState nodeState
	roles     admin.Roles
	pcrf      *pcrf.Server
	admin     *admin.Server

	// These are nil without a cluster.
	member    *cluster.Member
	addresses *service.Addresses

	hangUps    <-chan os.Signal
	drains     chan drainRequest
	mayStandBy bool
	timers     []func(context.Context)
	reloaders  []func(*config.Config)
	watched    atomic.Pointer[[]watchedRole]
	started    time.Time
	rejected   atomic.Bool // the last reload was
	state      atomic.Pointer[state]
	closers    []func() error
	stopAdmin  func()
}

// state is what a process is doing.
type state string

const (
	starting state = "starting"
	standby  state = "standby"
	active   state = "active"
	stopping state = "stopping"
)

// become also tells systemd, if that has started the process.
func (p *process) become(s state) {
	p.state.Store(&s)
	news := "STATUS=" + string(s)
	if s == active || s == standby {
		news += "\n" + daemon.SdNotifyReady
	}
	_, _ = daemon.SdNotify(false, news) // systemd's own timeout says what is wrong
}

// errStandAgain ends a process that is to be followed by another, as a standby.
var errStandAgain = errors.New("standing by again")

// Run runs a configuration until the context ends, a drain is done or something fails.
func Run(ctx context.Context, c *config.Config) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go paceGC(ctx)
	for {
		p := newProcess(c)
		p.hangUps, p.mayStandBy = hangUps, true
		err := p.run(ctx)
		if ctx.Err() != nil && (errors.Is(err, context.Canceled) || errors.Is(err, errStandAgain)) {
			return nil
		} else if !errors.Is(err, errStandAgain) {
			return err
		}
		p.log.Info("starting afresh", "reason", err)
		c = p.reread()
	}
}

func newProcess(c *config.Config) *process {
	p := &process{log: newLogger(c.Log), drains: make(chan drainRequest), started: time.Now(), roles: admin.Roles{Tracer: new(trace.Tracer)}}
	p.SetConfig(c)
	p.become(starting)
	p.watched.Store(new([]watchedRole))
	return p
}

func newLogger(settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func (p *process) run(ctx context.Context) error {
	for _, step := range []func(context.Context) error{
		p.openStore, p.makeNode, p.openPorts, p.awaitTurn, p.resumeNode, p.addCharging, p.addPolicy, p.addGateway, p.addRegistry, p.startNode,
	} {
		if err := step(ctx); err != nil {
			return errors.Join(p.explain(err), p.close())
		}
	}
	return p.serve(ctx)
}

func (p *process) onClose(closer func()) {
	p.closers = append(p.closers, func() error {
		closer()
		return nil
	})
}

// background runs work until the process closes.
func (p *process) background(work func(context.Context)) {
	ctx, stop := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() { work(ctx) })
	p.onClose(func() {
		stop()
		worker.Wait()
	})
}

func (p *process) close() (err error) {
	for _, closer := range slices.Backward(p.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// serve runs until the context ends, a drain is done or something fails, and then closes the process.
func (p *process) serve(ctx context.Context) error {
	// Stored requests are repeated at once, so their peers get the chance to connect first.
	for !p.node.Settled() && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for _, run := range p.timers {
		workers.Go(func() { run(ctx) })
	}
	var failure error
	if p.roles.Gateway != nil {
		workers.Go(func() {
			failure = p.roles.Gateway.Run(ctx)
			stop()
		})
	}
	p.become(active)
	p.log.Info("running", "host", p.Config().Node.Host)

	conclude := p.attend(ctx)
	if p.become(stopping); p.member != nil {
		p.member.Leave()
	}
	stop()
	workers.Wait()
	err := errors.Join(failure, p.close())
	p.log.Info("stopped")
	return conclude(p.explain(err))
}

// attend handles signals and requests. It returns what is to make the outcome of closing into that of the process.
func (p *process) attend(ctx context.Context) (conclude func(error) error) {
	var deposed, relieved <-chan struct{}
	if p.member != nil {
		deposed, relieved = p.member.Deposed(), p.member.Relieved()
	}
	with := func(reason error) func(error) error {
		return func(err error) error { return errors.Join(p.explain(reason), err) }
	}
	for {
		select {
		case <-ctx.Done():
			return with(nil)
		case <-p.journal.Done():
			return with(nil)
		case <-deposed:
			return with(cluster.ErrDeposed)
		case <-relieved:
			return with(fmt.Errorf("%w after a switchover", errStandAgain))
		case <-p.hangUps:
			p.reload(ctx)
		case request := <-p.drains:
			return p.drain(ctx, request)
		}
	}
}

// explain marks the failures after which a process can stand by again.
func (p *process) explain(err error) error {
	if p.mayStandBy && (errors.Is(err, cluster.ErrDeposed) || errors.Is(err, cluster.ErrBehind) || errors.Is(err, pgw.ErrRearranged)) {
		return fmt.Errorf("%w: %w", errStandAgain, err)
	}
	return err
}
