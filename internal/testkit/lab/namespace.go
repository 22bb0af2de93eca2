// Package lab builds private networks for the demo, the benchmarks and the
// tests. Its namespaces have no names and no way out, and they vanish with the
// process that made them, however it ends.
package lab

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Namespace is a network namespace.
type Namespace struct {
	handle netns.NsHandle
	Links  *netlink.Handle
}

// onOwnThread runs work on a thread that is thrown away afterwards, whatever namespace it is left in.
func onOwnThread(work func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != os.Getpid() {
			result <- work()
			return
		}
		// The main thread is never thrown away. While it is held here, the next goroutine gets another.
		defer runtime.UnlockOSThread()
		result <- onOwnThread(work)
	}()
	return <-result
}

// NewNamespace returns an empty namespace with its loopback up.
func NewNamespace() (*Namespace, error) {
	const loopbackIndex = 1
	n := &Namespace{}
	err := onOwnThread(func() (err error) {
		n.handle, err = netns.New()
		if err != nil {
			return fmt.Errorf("cannot make a network namespace, which needs root: %w", err)
		}
		n.Links, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		return n.Links.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}})
	})
	return n, err
}

// Do runs work inside the namespace. Sockets that it opens and processes that it starts stay there.
func (n *Namespace) Do(work func() error) error {
	return onOwnThread(func() error {
		if err := n.Enter(); err != nil {
			return err
		}
		return work()
	})
}

// Enter moves the calling goroutine into the namespace for the rest of its life.
func (n *Namespace) Enter() error {
	runtime.LockOSThread()
	return netns.Set(n.handle)
}

// In is Do for work that returns a value.
func In[Value any](n *Namespace, work func() (Value, error)) (value Value, err error) {
	err = n.Do(func() (err error) {
		value, err = work()
		return err
	})
	return value, err
}

// Close lets the namespace go.
func (n *Namespace) Close() error {
	n.Links.Close()
	return n.handle.Close()
}

// Host opens sockets in the namespace that the caller is in.
type Host struct{}

// ListenUDP opens a socket with a receive buffer that a burst of test traffic does not overflow.
func (Host) ListenUDP(address netip.AddrPort) (*net.UDPConn, error) {
	const buffer = 128 << 20
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil { // which needs root
				_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, buffer)
			}
		})
	}}
	conn, err := config.ListenPacket(context.Background(), "udp", address.String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// Listen opens a TCP listener.
func (Host) Listen(address string) (net.Listener, error) { return net.Listen("tcp", address) }

// ListenUDP is Host.ListenUDP inside the namespace.
func (n *Namespace) ListenUDP(address netip.AddrPort) (*net.UDPConn, error) {
	return In(n, func() (*net.UDPConn, error) { return Host{}.ListenUDP(address) })
}

// Dial connects from inside the namespace.
func (n *Namespace) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return In(n, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, address) })
}

// Listen opens a TCP listener inside the namespace.
func (n *Namespace) Listen(address string) (net.Listener, error) {
	return In(n, func() (net.Listener, error) { return net.Listen("tcp", address) })
}

// Start starts a process inside the namespace. It is killed if this process dies.
// The channel is closed when it has ended.
func (n *Namespace) Start(command *exec.Cmd) (<-chan struct{}, error) {
	command.SysProcAttr = cmp.Or(command.SysProcAttr, &syscall.SysProcAttr{})
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
	command.SysProcAttr.Setpgid = true

	started := make(chan error, 2) // only the first result is read
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		// The signal follows the thread that started the process, so that thread does the waiting.
		started <- n.Do(func() error {
			if err := command.Start(); err != nil {
				return err
			}
			started <- nil
			_ = command.Wait()
			return nil
		})
	}()
	return ended, <-started
}
