// Package lab builds private networks for the demo, the benchmarks and the
// tests. Its namespaces have no names and no way out, and they vanish with the
// process that made them, however it ends.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"unsafe"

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
	n := &Namespace{}
	err := onOwnThread(func() (err error) {
		if n.handle, err = netns.New(); err != nil {
			return fmt.Errorf("cannot make a network namespace, which needs root: %w", err)
		}
		if n.Links, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return n.Links.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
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
	command.SysProcAttr.Pdeathsig, command.SysProcAttr.Setpgid = syscall.SIGKILL, true
	started, ended := make(chan error, 2), make(chan struct{})
	go func() {
		defer close(ended)
		// The signal follows the thread that started the process, so that thread does the waiting.
		started <- n.Do(func() error {
			err := command.Start()
			if started <- err; err == nil {
				_ = command.Wait()
			}
			return err
		})
	}()
	return ended, <-started
}

// End is one end of a cable.
type End struct {
	Namespace *Namespace
	Name      string
	Address   netip.Prefix
}

// Connect joins two namespaces with a veth pair that XDP can use.
func Connect(a, b End, mtu int) error {
	pair := netlink.NewVeth(netlink.LinkAttrs{Name: a.Name, MTU: mtu})
	pair.PeerName, pair.PeerNamespace = b.Name, netlink.NsFd(b.Namespace.handle)
	if err := a.Namespace.Links.LinkAdd(pair); err != nil {
		return fmt.Errorf("cannot make a veth pair: %w", err)
	}
	for _, end := range []End{a, b} {
		if err := errors.Join(end.Namespace.Raise(end.Name, end.Address), end.Namespace.Do(end.suitXDP), end.keepPacketsApart()); err != nil {
			return err
		}
	}
	return nil
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// Raise adds an address, unless it is invalid, to an interface and brings it up.
func (n *Namespace) Raise(name string, address netip.Prefix) error {
	link, err := n.Links.LinkByName(name)
	if err != nil {
		return err
	}
	if !address.IsValid() {
		return n.Links.LinkSetUp(link)
	}
	return errors.Join(n.Links.AddrAdd(link, &netlink.Addr{IPNet: ipNet(address)}), n.Links.LinkSetUp(link))
}

// Route adds a route by way of a neighbour.
func (n *Namespace) Route(destination netip.Prefix, via netip.Addr) error {
	return n.Links.RouteAdd(&netlink.Route{Dst: ipNet(destination), Gw: via.AsSlice()})
}

// keepPacketsApart stops GRO from merging packets, so that a capture counts the octets that were on the wire.
func (e End) keepPacketsApart() error {
	link, err := e.Namespace.Links.LinkByName(e.Name)
	if err != nil {
		return err
	}
	return errors.Join(e.Namespace.Links.LinkSetGROMaxSize(link, 1), e.Namespace.Links.LinkSetGROIPv4MaxSize(link, 1))
}

// suitXDP turns GRO on, without which a veth takes no XDP frames, and checksum offload off, which XDP cannot finish.
func (e End) suitXDP() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	for _, setting := range [][2]uint32{{unix.ETHTOOL_STXCSUM, 0}, {unix.ETHTOOL_SGRO, 1}} {
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32
			_     [16]byte
		}{value: &setting}
		copy(request.name[:], e.Name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return fmt.Errorf("cannot set the offloads of %s: %w", e.Name, errno)
		}
	}
	return nil
}
