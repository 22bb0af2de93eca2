package pgw

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/pgw/internal/mip"
)

// socketBuffer is the queue in front of each port. What overflows it is repeated by its sender.
const socketBuffer = 8 << 20

// sockets is the wire of a running gateway.
type sockets struct{ controlPort, userPort, mobilityPort *net.UDPConn }

func (s *sockets) open(settings *config.Gateway) (err error) {
	if s.controlPort, err = listen(settings.Access, gtp.ControlPort); err == nil {
		s.userPort, err = listen(settings.Access, gtp.UserPort)
	}
	if err == nil && settings.HomeAgent != nil {
		s.mobilityPort, err = listen(settings.Access, mip.Port)
	}
	return err
}

func listen(access config.Access, port uint16) (*net.UDPConn, error) {
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		return errors.Join(raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
			err = unix.BindToDevice(int(fd), access.Interface) // or the internet could reach it by way of SGi
		}), err)
	}}
	conn, err := listener.ListenPacket(context.Background(), "udp4", netip.AddrPortFrom(access.Address, port).String())
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil, fmt.Errorf("this host does not have the address %s: add it to %s, or correct gateway.access.address", access.Address, access.Interface)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a port on the access side: %w", err)
	}
	return conn.(*net.UDPConn), nil
}

func (s *sockets) close() {
	for _, conn := range []*net.UDPConn{s.controlPort, s.userPort, s.mobilityPort} {
		if conn != nil {
			_ = conn.Close()
		}
	}
}

func (s *sockets) control(to netip.AddrPort, datagram []byte) { send(s.controlPort, to, datagram) }
func (s *sockets) user(to netip.AddrPort, datagram []byte)    { send(s.userPort, to, datagram) }

func (s *sockets) mobility(to netip.AddrPort, datagram []byte) { send(s.mobilityPort, to, datagram) }

// send drops a datagram that does not fit in the socket's buffer: the journal must not wait for a peer.
func send(conn *net.UDPConn, to netip.AddrPort, datagram []byte) {
	if raw, err := conn.SyscallConn(); err == nil && to.Addr().Is4() {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.Sendto(int(fd), datagram, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
		})
	}
}

// receive reads datagrams until the context ends. Each is valid until take returns.
func receive(ctx context.Context, conn *net.UDPConn, largest int, take func(netip.AddrPort, []byte)) {
	context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })
	for buffer := make([]byte, largest); ctx.Err() == nil; {
		if size, from, err := conn.ReadFromUDPAddrPort(buffer); err == nil {
			take(from, buffer[:size])
		}
	}
}
