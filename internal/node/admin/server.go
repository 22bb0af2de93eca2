// Package admin is the HTTP side of a process: the API, the console, readiness and metrics.
package admin

import (
	"context"
	"crypto/tls"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/metric"
	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/dra"
)

// Process is what the server shows.
type Process interface {
	Status(context.Context) api.Status
	Ready() bool
	Peers() []api.Peer
	Collect(chan<- prometheus.Metric)
	// Roles returns nil unless the process is active.
	Roles() *Roles
}

// Roles are the parts of an active process. Any of the first three may be nil.
type Roles struct {
	Gateway *pgw.Gateway
	OCS     *ocs.Server
	Agent   *dra.Agent
	Tracer  *trace.Tracer
	// Names gives the Session-Ids that a subscriber has at each server.
	Names []func(subscriber string) []string
}

// Server is an http.Handler that trusts whoever reaches it. Listen puts the guards in front.
type Server struct {
	process Process
	log     *slog.Logger
	routes  *http.ServeMux
	spec    huma.API

	life    context.Context
	end     context.CancelFunc
	serving sync.RWMutex // held for reading by each request, and for good by Close
	port    *http.Server
}

//go:embed console
var console embed.FS

// New returns a server that listens nowhere yet.
func New(process Process, log *slog.Logger) *Server {
	s := &Server{process: process, log: log, routes: http.NewServeMux()}
	s.life, s.end = context.WithCancel(context.Background())
	registry := prometheus.NewRegistry()
	registry.MustRegister(metric.Collector(func(out chan<- prometheus.Metric) { process.Collect(out) }), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.routes.Handle("GET "+metricsPath, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	s.routes.HandleFunc("GET "+readyPath, func(w http.ResponseWriter, _ *http.Request) {
		if !process.Ready() {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ready\n")
	})
	files, _ := fs.Sub(console, "console") // fails only for a path that is not clean
	s.routes.Handle("GET /{$}", http.FileServerFS(files))
	s.routes.Handle("GET /console/", http.FileServerFS(console))
	s.addOperations()
	return s
}

const (
	readyPath, metricsPath = "/readyz", "/metrics"
	maxConnections         = 64
	patience               = 30 * time.Second
)

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.serving.TryRLock() {
		problem(w, http.StatusServiceUnavailable, "the process is stopping")
		return
	}
	defer s.serving.RUnlock()
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), callerKey{}, r.RemoteAddr))
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(patience))
	s.routes.ServeHTTP(w, r.WithContext(ctx))
}

type callerKey struct{}

// logChange is called for every request that changes something.
func (s *Server) logChange(ctx context.Context, what string, attributes ...slog.Attr) {
	caller, _ := ctx.Value(callerKey{}).(string)
	if !strings.Contains(caller, ":") {
		caller = "the control socket"
	}
	// As a warning, so that a quiet log has it too.
	s.log.LogAttrs(ctx, slog.LevelWarn, "admin: "+what, append(attributes, slog.String("by", caller))...)
}

// Listen opens the admin port.
func (s *Server) Listen(settings config.Admin) error {
	listener, err := net.Listen("tcp", string(settings.Listen))
	if err != nil {
		return fmt.Errorf("cannot open the admin port (change admin.listen): %w", err)
	}
	listener = netutil.LimitListener(listener, maxConnections)
	if settings.TLS != nil {
		secure, err := config.LoadTLS(settings.TLS.Certificate, settings.TLS.Key, "")
		if err != nil {
			return errors.Join(fmt.Errorf("cannot load admin.tls: %w", err), listener.Close())
		}
		listener = tls.NewListener(listener, secure)
	}
	s.port = &http.Server{
		Handler: guard(string(settings.Token), s), ReadHeaderTimeout: 10 * time.Second, WriteTimeout: patience, IdleTimeout: patience, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	go func() { _ = s.port.Serve(listener) }()
	return nil
}

// Close returns once no request can touch the roles any more. It must be called once.
func (s *Server) Close() {
	if s.end(); s.port != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_, _ = s.port.Shutdown(ctx), s.port.Close()
	}
	s.serving.Lock()
}
