package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/config"
)

// drainRequest asks a process to end its sessions and stop.
type drainRequest struct {
	patience time.Duration
	done     func(error)
}

func drainCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "drain", Short: "End every session properly, detach from the kernel and stop", Args: cobra.NoArgs,
		Long: "End every session properly, detach from the kernel and stop. A gateway that is running is asked to do it;\n" +
			"otherwise this command takes over its state and does it itself.",
	}
	path := configFlag(command)
	patience := command.Flags().Duration("timeout", 30*time.Second, "how long to wait for the final reports to be answered")
	command.RunE = func(command *cobra.Command, _ []string) error {
		c, err := config.Load(*path)
		if err != nil {
			return err
		}
		if c.Gateway == nil {
			return errors.New("the configuration has no gateway to drain")
		}
		if conn, err := atControlSocket(c, func(path string) (net.Conn, error) { return net.Dial("unix", path) }); err == nil {
			return askToDrain(conn, *patience)
		}
		p, err := start(*path)
		if err != nil {
			return err
		}
		outcome := errors.New("interrupted")
		go func() { p.drains <- drainRequest{*patience, func(err error) { outcome = err }} }()
		err = p.serve(command.Context())
		return cmp.Or(err, outcome)
	}
	return command
}

// atControlSocket names the socket in the state directory by a path that is short enough, however long the directory's is.
func atControlSocket[Result any](c *config.Config, use func(path string) (Result, error)) (result Result, err error) {
	dir, err := os.Open(c.Node.StateDir)
	if err != nil {
		return result, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/control", dir.Fd()))
}

const drained = "drained"

func askToDrain(conn net.Conn, patience time.Duration) error {
	defer conn.Close()
	if _, err := fmt.Fprintln(conn, "drain", int64(patience)); err != nil {
		return err
	}
	outcome, err := io.ReadAll(conn)
	if err != nil || string(outcome) == drained {
		return err
	}
	return errors.New(cmp.Or(string(outcome), "the gateway stopped before it had drained: run this again"))
}

func (p *process) listenForDrain() error {
	if p.gateway == nil {
		return nil
	}
	listener, err := atControlSocket(p.config, func(path string) (*net.UnixListener, error) {
		_ = os.Remove(path) // left by a process that died, since we hold the directory's lock
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		return listener, cmp.Or(err, os.Chmod(path, 0o600))
	})
	if err != nil {
		return fmt.Errorf("cannot make the control socket: %w", err)
	}
	listener.SetUnlinkOnClose(false)
	p.closers = append(p.closers, listener.Close)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			var patience int64
			_ = conn.SetReadDeadline(time.Now().Add(time.Second))
			if _, err := fmt.Fscanf(conn, "drain %d\n", &patience); err != nil {
				_ = conn.Close()
				continue
			}
			p.drains <- drainRequest{time.Duration(patience), func(err error) {
				_, _ = io.WriteString(conn, cmp.Or(err, errors.New(drained)).Error())
				_ = conn.Close()
			}}
		}
	}()
	return nil
}

func (p *process) drain(ctx context.Context, request drainRequest) (report func(error) error) {
	p.log.Info("draining")
	outcome := p.gateway.Drain(ctx, request.patience)
	return func(err error) error {
		request.done(errors.Join(outcome, err))
		return err
	}
}
