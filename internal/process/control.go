package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/store"
)

// The control socket takes what only the owner of the state directory may ask.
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
	listener, err := atControlSocket(p.config, func(path string) (*net.UnixListener, error) {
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
	routes.HandleFunc("POST "+drainPath, p.takeDrain)
	routes.HandleFunc("GET "+exportPath, func(w http.ResponseWriter, _ *http.Request) {
		if exports.TryRLock() {
			defer exports.RUnlock()
			_ = store.Export(impatient{w}, store.All(p.journal.Store())) // the reader finds the archive cut short
		}
	})
	// The server outlives the listener, so that a drain is answered when the process has closed.
	go func() { _ = (&http.Server{Handler: routes, ReadHeaderTimeout: time.Second}).Serve(listener) }()
	p.closers = append(p.closers, listener.Close)
	p.onClose(exports.Lock)
	return nil
}

// impatient keeps a reader that has stalled from holding the store open.
type impatient struct{ http.ResponseWriter }

func (w impatient) Write(b []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(10 * time.Second))
	return w.ResponseWriter.Write(b)
}

var errNotRunning = errors.New("the process is not running")

// askProcess makes a request on the control socket, and copies the answer.
func askProcess(ctx context.Context, c *config.Config, method, path string, answer io.Writer) error {
	conn, err := atControlSocket(c, func(path string) (net.Conn, error) { return net.Dial("unix", path) })
	if err != nil {
		return fmt.Errorf("%w: %w", errNotRunning, err)
	}
	defer conn.Close()
	client := http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil }}}
	request, _ := http.NewRequestWithContext(ctx, method, "http://control"+path, nil)
	response, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("the process stopped before it was done: run this again (%w)", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 4096))
		return errors.New(string(text))
	}
	_, err = io.Copy(answer, response.Body)
	return err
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
	if err := askProcess(ctx, c, http.MethodPost, drainPath+"?patience="+url.QueryEscape(patience.String()), io.Discard); !errors.Is(err, errNotRunning) {
		return err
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
		var text string
		status := http.StatusOK
		if err != nil {
			text, status = err.Error(), http.StatusConflict
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(text)))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, text)
		_ = http.NewResponseController(w).Flush() // the process exits next
	}
	patience, _ := time.ParseDuration(r.FormValue("patience"))
	if *p.state.Load() == standby || p.config.Gateway == nil {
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
	outcome := p.gateway.Drain(ctx, request.patience)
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
