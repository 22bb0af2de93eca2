// Package sim is the gateway's neighbours for the demo, the benchmarks and the
// tests: an S-GW with its handsets, the internet, an OCS, an access gateway,
// and the product itself as a process.
package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Tap is shown every signalling message that a simulator receives, with Wireshark's name for its protocol.
var Tap = func(_ string, _ []byte) {}

// Await polls until a condition holds, and reports whether it did in time.
func Await(ctx context.Context, patience time.Duration, condition func() bool) bool {
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) || ctx.Err() != nil {
			return false
		}
	}
	return true
}

// Process is `tollgate run` in a namespace.
type Process struct {
	Binary    string
	Namespace *lab.Namespace
	Dir       string // for its configuration and its log
	Admin     string // its admin.listen

	command *exec.Cmd
	ended   <-chan struct{}
}

// ConfigPath is where Configure writes.
func (p *Process) ConfigPath() string { return filepath.Join(p.Dir, "tollgate.yaml") }

// Configure writes the configuration.
func (p *Process) Configure(text string) error {
	return errors.Join(os.MkdirAll(p.Dir, 0o700), os.WriteFile(p.ConfigPath(), []byte(text), 0o600))
}

// Launch starts the process, and does not wait for it.
func (p *Process) Launch() error { return p.launch("run", "--config", p.ConfigPath()) }

func (p *Process) launch(arguments ...string) error {
	if err := os.MkdirAll(p.Dir, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(filepath.Join(p.Dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	p.command = exec.Command(p.Binary, arguments...)
	p.command.Stdout, p.command.Stderr = log, log
	p.ended, err = p.Namespace.Start(p.command)
	return err
}

// Start starts the process and waits until it is ready.
func (p *Process) Start(ctx context.Context) error { return p.start(ctx, p.Ready) }

// StartStandby starts the process and waits until it stands by.
func (p *Process) StartStandby(ctx context.Context) error { return p.start(ctx, p.StandsBy) }

// Ready reports whether the process serves.
func (p *Process) Ready() bool {
	_, ready := p.Get("/readyz")
	return ready
}

// StandsBy reports whether the process could take over.
func (p *Process) StandsBy() bool { return p.Metric("tollgate_standby") == 1 }

func (p *Process) start(ctx context.Context, isUp func() bool) error {
	logged := len(p.Log())
	if err := p.Launch(); err != nil {
		return err
	}
	ready := false
	Await(ctx, time.Minute, func() bool {
		ready = isUp()
		return ready || p.Ended()
	})
	if !ready {
		return cmp.Or(ctx.Err(), fmt.Errorf("the gateway did not come up: %s", strings.TrimSpace(p.Log()[logged:])))
	}
	return nil
}

// PID returns the process's number.
func (p *Process) PID() int { return p.command.Process.Pid }

// Ended reports whether the process has ended.
func (p *Process) Ended() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal syscall.Signal) {
	if p.command != nil && p.command.Process != nil {
		_ = p.command.Process.Signal(signal) // it may have ended
	}
}

// Stop sends a signal, waits for the end and returns the exit status, which is -1 after a kill.
func (p *Process) Stop(signal syscall.Signal) int {
	if p.ended == nil {
		return 0
	}
	p.Signal(signal)
	<-p.ended
	return p.command.ProcessState.ExitCode()
}

// Log returns all that the process has written, in every run.
func (p *Process) Log() string {
	text, _ := os.ReadFile(filepath.Join(p.Dir, "log"))
	return string(text)
}

// Client returns one that reaches the admin port.
func (p *Process) Client() *http.Client {
	return &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DialContext: p.Namespace.Dial, DisableKeepAlives: true}}
}

// Get returns a page of the admin port, and whether it came with success.
func (p *Process) Get(path string) (string, bool) {
	response, err := p.Client().Get("http://" + p.Admin + path)
	if err != nil {
		return "", false
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err == nil && response.StatusCode == http.StatusOK
}

// Metric adds up the samples of a metric whose labels hold all the given texts. It returns -1 if there is none.
func (p *Process) Metric(name string, labels ...string) int64 {
	body, _ := p.Get("/metrics")
	sum := int64(-1)
	for line := range strings.Lines(body) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if base, _, _ := strings.Cut(series, "{"); base == name && !slices.ContainsFunc(labels, func(l string) bool { return !strings.Contains(series, l) }) {
			number, _ := strconv.ParseFloat(value, 64)
			sum = max(sum, 0) + int64(number)
		}
	}
	return sum
}

// Expose joins whoever connects to a listener, in any namespace, to the process's admin port. It returns when the listener is closed.
func (p *Process) Expose(ctx context.Context, listener net.Listener) {
	for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
		go func() {
			defer outer.Close()
			if inner, err := p.Namespace.Dial(ctx, "tcp", p.Admin); err == nil {
				go func() {
					defer inner.Close()
					_, _ = io.Copy(inner, outer)
				}()
				_, _ = io.Copy(outer, inner)
			}
		}()
	}
}
