package udp

import (
	"math/bits"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is the structure of that name in recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	size uint32 // of the datagram that was moved
}

// batch is the arguments of recvmmsg or sendmmsg. It points into itself, so it must not be copied after init.
type batch struct {
	conn    syscall.RawConn
	headers [Batch]mmsghdr
	buffers [Batch]unix.Iovec
	peers   [Batch]unix.RawSockaddrInet6 // which has room for either family
}

func (b *batch) init(conn *net.UDPConn) {
	b.conn, _ = conn.SyscallConn() // fails only for a nil connection
	for i := range Batch {
		b.headers[i].Msghdr = unix.Msghdr{
			Name:    (*byte)(unsafe.Pointer(&b.peers[i])),
			Namelen: unix.SizeofSockaddrInet6,
			Iov:     &b.buffers[i],
			Iovlen:  1,
		}
	}
}

// call returns how many datagrams it has moved. It never blocks, so the scheduler need not be told of it.
func (b *batch) call(trap, fd uintptr, first, count int) (int, unix.Errno) {
	headers := unsafe.Pointer(&b.headers[first])
	moved, _, errno := unix.RawSyscall6(trap, fd, uintptr(headers), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(moved), 0
}

func (b *batch) setBuffer(i int, buffer []byte) {
	b.buffers[i].Base = unsafe.SliceData(buffer)
	b.buffers[i].SetLen(len(buffer))
}

func (b *batch) peerAsIPv4(i int) *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&b.peers[i]))
}

func (b *batch) peer(i int) netip.AddrPort {
	peer := &b.peers[i]
	if peer.Family == unix.AF_INET {
		peer := b.peerAsIPv4(i)
		return netip.AddrPortFrom(netip.AddrFrom4(peer.Addr), swapPort(peer.Port))
	}
	return netip.AddrPortFrom(netip.AddrFrom16(peer.Addr).Unmap(), swapPort(peer.Port))
}

func (b *batch) setPeer(i int, to netip.AddrPort) {
	port := swapPort(to.Port())
	if to.Addr().Is4() {
		*b.peerAsIPv4(i) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: to.Addr().As4()}
	} else {
		b.peers[i] = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: to.Addr().As16()}
	}
}

// swapPort converts between the network's byte order and that of a little-endian host.
func swapPort(port uint16) uint16 { return bits.ReverseBytes16(port) }
