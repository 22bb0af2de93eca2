package node

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// A one-to-one SCTP socket reads and writes like a TCP one, so package net is given it as that.
// The kernel sees to multi-homing: a socket that is bound to no address uses them all.

// From linux/sctp.h.
const (
	sctpNoDelay          = 3
	sctpDefaultSendParam = 10

	sendInfoSize       = 32 // of struct sctp_sndrcvinfo
	sendInfoPPIDOffset = 8
)

// diameterPPID is Diameter's payload protocol identifier (RFC 6733, 2.1.1).
const diameterPPID = 46

// sctpConn is an association. A peer expects each of its messages to be one Diameter message.
type sctpConn struct{ net.Conn }

// Write sends a batch of whole Diameter messages one by one.
func (c sctpConn) Write(batch []byte) (written int, err error) {
	for written < len(batch) {
		rest := diameter.Message(batch[written:])
		n, err := c.Conn.Write(rest[:rest.Length()])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

type sctpListener struct{ net.Listener }

func (l sctpListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return sctpConn{Conn: conn}, nil
}

func listenSCTP(address string) (net.Listener, error) {
	socket, err := openSCTP(address, func(fd int, at unix.Sockaddr) error {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return err
		}
		if err := unix.Bind(fd, at); err != nil {
			return err
		}
		return unix.Listen(fd, maxHandshakes)
	})
	if err != nil {
		return nil, err
	}
	defer socket.Close() // the listener has a descriptor of its own

	listener, err := net.FileListener(socket)
	if err != nil {
		return nil, err
	}
	return sctpListener{Listener: listener}, nil
}

func dialSCTP(source netip.Addr, address string, timeout time.Duration) (net.Conn, error) {
	socket, err := openSCTP(address, func(fd int, to unix.Sockaddr) error {
		limit := unix.NsecToTimeval(int64(timeout)) // the timeout for sending is also that for connecting
		if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit); err != nil {
			return err
		}
		if err := bindSource(fd, source); err != nil {
			return err
		}
		return unix.Connect(fd, to)
	})
	if err != nil {
		return nil, err
	}
	defer socket.Close() // the connection has a descriptor of its own

	conn, err := net.FileConn(socket)
	if err != nil {
		return nil, err
	}
	return sctpConn{Conn: conn}, nil
}

// bindSource binds a socket to an address and any port, unless the address is invalid.
func bindSource(fd int, source netip.Addr) error {
	if !source.IsValid() {
		return nil
	}
	_, from, err := resolveSockaddr(netip.AddrPortFrom(source, 0).String())
	if err != nil {
		return err
	}
	return unix.Bind(fd, from)
}

// openSCTP returns a socket that attach has bound or connected to an address.
func openSCTP(address string, attach func(fd int, address unix.Sockaddr) error) (*os.File, error) {
	family, sockaddr, err := resolveSockaddr(address)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		return nil, fmt.Errorf("this kernel has no SCTP: run modprobe sctp, or use TCP (%w)", err)
	}

	if err := setSCTPOptions(fd); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	if err := attach(fd, sockaddr); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "sctp"), nil
}

func resolveSockaddr(address string) (family int, sockaddr unix.Sockaddr, err error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return 0, nil, err
	}
	ip := resolved.AddrPort().Addr().Unmap()
	if ip.Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Addr: ip.As4(), Port: resolved.Port}, nil
	}
	return unix.AF_INET6, &unix.SockaddrInet6{Addr: ip.As16(), Port: resolved.Port}, nil
}

// setSCTPOptions has every message marked as Diameter, and sent without delay.
func setSCTPOptions(fd int) error {
	var sendInfo [sendInfoSize]byte
	binary.BigEndian.PutUint32(sendInfo[sendInfoPPIDOffset:], diameterPPID)
	if err := unix.SetsockoptString(fd, unix.IPPROTO_SCTP, sctpDefaultSendParam, string(sendInfo[:])); err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, sctpNoDelay, 1)
}
