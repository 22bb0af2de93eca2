package node

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// A one-to-one SCTP socket reads and writes like a TCP one, so package net is given it as that.
// The kernel sees to multi-homing: a socket that is bound to no address uses them all.

const (
	sctpDefaultSendParam = 10
	sctpNoDelay          = 3
	diameterPayload      = 46 // RFC 6733, 2.1.1
)

// sctpConn is an association. A peer expects each of its messages to be one Diameter message.
type sctpConn struct{ net.Conn }

func (c sctpConn) Write(batch []byte) (written int, err error) {
	for n := 0; written < len(batch) && err == nil; written += n {
		n, err = c.Conn.Write(batch[written:][:diameter.Message(batch[written:]).Length()])
	}
	return written, err
}

type sctpListener struct{ net.Listener }

func (l sctpListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return sctpConn{conn}, err
}

// sctpSocket returns a socket on which ready has been done to an address.
func sctpSocket(address string, ready func(fd int, to unix.Sockaddr) error) (*os.File, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	at := resolved.AddrPort().Addr().Unmap()
	family, to := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: at.As16(), Port: resolved.Port})
	if at.Is4() {
		family, to = unix.AF_INET, &unix.SockaddrInet4{Addr: at.As4(), Port: resolved.Port}
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		return nil, fmt.Errorf("this kernel has no SCTP: run modprobe sctp, or use TCP (%w)", err)
	}
	var sendInfo [32]byte // struct sctp_sndrcvinfo
	binary.BigEndian.PutUint32(sendInfo[8:], diameterPayload)
	err = cmp.Or(unix.SetsockoptString(fd, unix.IPPROTO_SCTP, sctpDefaultSendParam, string(sendInfo[:])), unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, sctpNoDelay, 1))
	if err = cmp.Or(err, ready(fd, to)); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "sctp"), nil
}

func listenSCTP(address string) (net.Listener, error) {
	socket, err := sctpSocket(address, func(fd int, at unix.Sockaddr) error {
		return cmp.Or(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.Bind(fd, at), unix.Listen(fd, maxHandshakes))
	})
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	listener, err := net.FileListener(socket)
	return sctpListener{listener}, err
}

func dialSCTP(address string, patience time.Duration) (net.Conn, error) {
	socket, err := sctpSocket(address, func(fd int, to unix.Sockaddr) error {
		return cmp.Or(unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, new(unix.NsecToTimeval(int64(patience)))), unix.Connect(fd, to))
	})
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	conn, err := net.FileConn(socket)
	return sctpConn{conn}, err
}
