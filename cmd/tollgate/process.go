package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/internal/admin"
	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/diameter/node"
	"github.com/tollgate-pgw/tollgate/internal/shard"
	"github.com/tollgate-pgw/tollgate/internal/store"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
)

// process is the roles of one configuration and all that they share.
type process struct {
	path    string
	config  *config.Config
	log     *slog.Logger
	journal *shard.Journal
	node    *node.Node
	gateway *pgw.Gateway
	pcrf    *pcrf.Server
	hangUps chan os.Signal
	drains  chan drainRequest

	timers     []func(context.Context)
	collectors []admin.Collector
	ready      atomic.Bool
	closers    []func() error
}

// start brings everything up to the point of serving.
func start(path string) (*process, error) {
	c, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	p := &process{path: path, config: c, log: newLogger(c.Log), hangUps: make(chan os.Signal, 1), drains: make(chan drainRequest)}
	signal.Notify(p.hangUps, syscall.SIGHUP)
	for _, step := range []func() error{p.openStore, p.makeNode, p.addServers, p.addGateway, p.addRegistry, p.startNode, p.listenForDrain} {
		if err := step(); err != nil {
			return nil, errors.Join(err, p.close())
		}
	}
	return p, nil
}

func newLogger(settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func (p *process) onClose(closer func()) {
	p.closers = append(p.closers, func() error {
		closer()
		return nil
	})
}

func (p *process) close() (err error) {
	for _, closer := range slices.Backward(p.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func (p *process) openStore() error {
	s, err := store.Open(p.config.Node.StateDir, int64(p.config.Node.DiskReserve), p.log)
	if err != nil {
		return err
	}
	p.journal = shard.NewJournal(s)
	p.closers = append(p.closers, s.Close, p.journal.Close)
	return p.journal.Learn(p.config.Names()...)
}

func (p *process) startNode() error {
	listener, err := net.Listen("tcp", string(p.config.Admin.Listen))
	if err != nil {
		return fmt.Errorf("cannot open the admin port (change admin.listen): %w", err)
	}
	p.onClose(admin.Serve(listener, p.isReady, p.collect))
	p.onClose(p.node.Close)
	p.onClose(p.journal.Flush) // what has been decided leaves before the links close
	return p.node.Start()
}

func (p *process) isReady() bool { return p.ready.Load() && (p.gateway == nil || p.gateway.Ready()) }

var (
	peerGauge = admin.Gauge("tollgate_diameter_peer_up", "Whether a configured peer is connected.", "peer")
	fullGauge = admin.Gauge("tollgate_store_congested", "Whether new sessions are refused because the disk is full or behind.")
)

func (p *process) collect(out chan<- prometheus.Metric) {
	number := map[bool]float64{true: 1}
	out <- fullGauge(number[p.journal.Congested()])
	for peer, up := range p.node.Peers {
		out <- peerGauge(number[up], string(peer))
	}
	for _, collect := range p.collectors {
		collect(out)
	}
}

// serve runs until the context ends, a drain is done or something fails, and then closes the process.
func (p *process) serve(ctx context.Context) error {
	// Stored requests are repeated at once, so their peers get the chance to connect first.
	for !p.node.Settled() && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	ctx, stop := context.WithCancelCause(ctx)
	var workers sync.WaitGroup
	for _, run := range p.timers {
		workers.Go(func() { run(ctx) })
	}
	var failure error
	if p.gateway != nil {
		workers.Go(func() {
			failure = p.gateway.Run(ctx)
			stop(failure)
		})
	}
	p.ready.Store(true)
	p.log.Info("running", "host", p.config.Node.Host)
	report := p.attend(ctx)
	p.ready.Store(false)
	stop(nil)
	workers.Wait()
	err := errors.Join(failure, p.close())
	p.log.Info("stopped")
	return report(err)
}

// attend handles signals and drains. It returns what is to be told the outcome of closing.
func (p *process) attend(ctx context.Context) (report func(error) error) {
	for report = func(err error) error { return err }; ; {
		select {
		case <-ctx.Done():
			return report
		case <-p.journal.Done():
			return report
		case <-p.hangUps:
			p.reloadPlans()
		case request := <-p.drains:
			return p.drain(ctx, request)
		}
	}
}

func (p *process) reloadPlans() {
	switch c, err := config.Load(p.path); {
	case err != nil:
		p.log.Error("the configuration is left as it was", "error", err)
	case p.pcrf == nil || c.PCRF == nil:
		p.log.Warn("nothing to reload: only the PCRF's plans change without a restart")
	default:
		p.pcrf.SetPlans(c.PCRF.Plans)
		p.log.Info("plans reloaded; other keys change at a restart", "plans", len(c.PCRF.Plans))
	}
}
