package process

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/admin"
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// The control socket serves the API without a token, and what only the owner of the state directory may ask.
const (
	drainPath  = "/drain"
	exportPath = "/store"
)

// atControlSocket names the socket in the state directory by a path that is short enough, however long the directory's is.
func atControlSocket[Result any](c *config.Config, use func(path string) (Result, error)) (result Result, err error) {
	dir, err := os.Open(c.Node.StateDir)
	if err != nil {
		return result, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/control", dir.Fd()))
}

func (p *process) openControl() error {
	listener, err := atControlSocket(p.Config(), func(path string) (*net.UnixListener, error) {
		_ = os.Remove(path) // left by a process that died, since we hold the directory's lock
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		return listener, cmp.Or(err, os.Chmod(path, 0o600))
	})
	if err != nil {
		return fmt.Errorf("cannot make the control socket: %w", err)
	}
	listener.SetUnlinkOnClose(false)
	var exports sync.RWMutex // held for reading by each, and for good once the store is to close
	routes := http.NewServeMux()
	routes.Handle(api.Prefix+"/", p.admin)
	routes.HandleFunc("POST "+api.Prefix+drainPath, p.takeDrain)
	routes.HandleFunc("GET "+api.Prefix+exportPath, func(w http.ResponseWriter, _ *http.Request) {
		if exports.TryRLock() {
			defer exports.RUnlock()
			_ = store.Export(admin.Impatient{ResponseWriter: w}, store.All(p.journal.Store())) // the reader finds the archive cut short
		}
	})
	// The server outlives the listener, so that a drain is answered when the process has closed.
	go func() { _ = (&http.Server{Handler: routes, ReadHeaderTimeout: time.Second}).Serve(listener) }()
	p.closers = append(p.closers, listener.Close)
	p.onClose(exports.Lock)
	return nil
}

// Control returns a client of the control socket, if a process answers there.
func Control(c *config.Config) (*api.Client, error) {
	dial := func(context.Context, string, string) (net.Conn, error) {
		return atControlSocket(c, func(path string) (net.Conn, error) { return net.Dial("unix", path) })
	}
	conn, err := dial(context.Background(), "", "")
	if err != nil {
		return nil, err
	}
	return &api.Client{HTTP: &http.Client{Transport: &http.Transport{DialContext: dial}}, URL: "http://control-socket"}, conn.Close()
}

// drainRequest asks a process to end its sessions and stop.
type drainRequest struct {
	patience time.Duration
	done     func(error)
}

// Drain has a running gateway drain, or else takes over its state and does it.
func Drain(ctx context.Context, c *config.Config, patience time.Duration) error {
	if c.Gateway == nil {
		return errors.New("the configuration has no gateway to drain")
	}
	if running, err := Control(c); err == nil {
		answer, err := running.Open(ctx, http.MethodPost, drainPath, url.Values{"patience": {patience.String()}}, nil)
		if err != nil {
			return err
		}
		return answer.Close()
	}
	p, outcome := newProcess(c), errors.New("interrupted")
	go func() { p.drains <- drainRequest{patience, func(err error) { outcome = err }} }()
	err := p.run(ctx)
	return cmp.Or(err, outcome)
}

func (p *process) takeDrain(w http.ResponseWriter, r *http.Request) {
	answered := make(chan struct{})
	answer := func(err error) {
		defer close(answered)
		text, status := []byte("{}"), http.StatusOK
		if err != nil {
			text, _ = json.Marshal(map[string]string{"detail": err.Error()})
			status = http.StatusConflict
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(text)))
		w.WriteHeader(status)
		_, _ = w.Write(text)
		_ = http.NewResponseController(w).Flush() // the process exits next
	}
	patience, _ := time.ParseDuration(r.FormValue("patience"))
	if *p.state.Load() == standby || p.Config().Gateway == nil {
		answer(errors.New("this process is not an active gateway: stop the standbys, and drain the active one"))
		return
	}
	select {
	case p.drains <- drainRequest{patience, answer}:
		<-answered
	case <-r.Context().Done():
	}
}

func (p *process) drain(ctx context.Context, request drainRequest) (conclude func(error) error) {
	p.log.Info("draining")
	outcome := p.roles.Gateway.Drain(ctx, request.patience)
	if outcome == nil && p.member != nil {
		// A standby is about to take over, and keeps the pools in use.
		if roll, err := p.member.Roll(ctx); err == nil && len(roll.Standbys) == 0 {
			outcome = p.claimPools(ctx, nil)
		}
	}
	return func(err error) error {
		request.done(errors.Join(outcome, err))
		return err
	}
}
