package pgw

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/udp"
	"github.com/tollgate-pgw/tollgate/pgw/internal/mip"
)

// socketBuffer is the queue in front of each port. What overflows it is repeated by its sender.
const socketBuffer = 8 << 20

// sockets is the wire of a running gateway.
type sockets struct {
	families     [2]ports // IPv4 and IPv6
	mobilityPort *net.UDPConn
}

type ports struct {
	control, user *net.UDPConn
	batch         *udp.Writer // to the control port
}

func (s *sockets) of(address netip.Addr) *ports { return &s.families[address.BitLen()/128] }

func (s *sockets) open(settings *config.Gateway) (err error) {
	access := settings.Access
	for _, own := range [...]netip.Addr{access.Address, access.Address6} {
		if own.IsValid() && err == nil {
			if s.of(own).control, err = listen(access.Interface, own, gtp.ControlPort); err == nil {
				s.of(own).batch = udp.NewWriter(s.of(own).control)
				s.of(own).user, err = listen(access.Interface, own, gtp.UserPort)
			}
		}
	}
	if err == nil && settings.HomeAgent != nil {
		s.mobilityPort, err = listen(access.Interface, access.Address, mip.Port)
	}
	return err
}

func listen(device string, address netip.Addr, port uint16) (*net.UDPConn, error) {
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		return errors.Join(raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
			err = unix.BindToDevice(int(fd), device) // or the internet could reach it by way of SGi
		}), err)
	}}
	conn, err := listener.ListenPacket(context.Background(), "udp", netip.AddrPortFrom(address, port).String())
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil, fmt.Errorf("this host does not have the address %s: add it to %s, or correct gateway.access.address", address, device)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a port on the access side: %w", err)
	}
	return conn.(*net.UDPConn), nil
}

func (s *sockets) close() {
	for _, conn := range []*net.UDPConn{s.families[0].control, s.families[0].user, s.families[1].control, s.families[1].user, s.mobilityPort} {
		if conn != nil {
			_ = conn.Close()
		}
	}
}

func (s *sockets) control(to netip.AddrPort, datagram []byte) {
	if batch := s.of(to.Addr()).batch; batch != nil && to.IsValid() {
		batch.Queue(to, datagram)
	}
}

func (s *sockets) flush() {
	for _, ports := range s.families {
		if ports.batch != nil {
			ports.batch.Flush()
		}
	}
}
func (s *sockets) mobility(to netip.AddrPort, datagram []byte) { send(s.mobilityPort, to, 0, datagram) }

func (s *sockets) user(to netip.AddrPort, dscp uint8, datagram []byte) {
	send(s.of(to.Addr()).user, to, dscp, datagram)
}

// send drops a datagram that does not fit in the socket's buffer: the journal must not wait for a peer.
func send(conn *net.UDPConn, to netip.AddrPort, dscp uint8, datagram []byte) {
	if conn == nil || !to.IsValid() {
		return
	}
	marking := struct {
		unix.Cmsghdr
		class, _ uint32
	}{Cmsghdr: unix.Cmsghdr{Level: unix.SOL_IPV6, Type: unix.IPV6_TCLASS}, class: uint32(dscp) << 2}
	marking.SetLen(unix.CmsgLen(4))
	address := unix.Sockaddr(&unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())})
	if to.Addr().Is4() {
		address, marking.Level, marking.Type = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}, unix.SOL_IP, unix.IP_TOS
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.Sendmsg(int(fd), datagram, unsafe.Slice((*byte)(unsafe.Pointer(&marking)), unsafe.Sizeof(marking)), address, 0)
		})
	}
}
