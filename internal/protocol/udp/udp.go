// Package udp reads and writes datagrams in batches, with one system call for
// each batch and no allocation.
package udp

import (
	"context"
	"math/bits"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Batch is the most datagrams that one call moves.
const Batch = 64

// header is struct mmsghdr.
type header struct {
	unix.Msghdr
	size uint32
}

// batch is the arguments of one call. An IPv6 socket address has room for either family.
type batch struct {
	raw     syscall.RawConn
	headers [Batch]header
	vectors [Batch]unix.Iovec
	peers   [Batch]unix.RawSockaddrInet6
}

func (b *batch) prepare(conn *net.UDPConn) {
	b.raw, _ = conn.SyscallConn() // fails only for a nil connection
	for i := range Batch {
		h := &b.headers[i]
		h.Name, h.Namelen, h.Iov, h.Iovlen = (*byte)(unsafe.Pointer(&b.peers[i])), unix.SizeofSockaddrInet6, &b.vectors[i], 1
	}
}

func (b *batch) point(i int, datagram []byte) {
	b.vectors[i].Base = unsafe.SliceData(datagram)
	b.vectors[i].SetLen(len(datagram))
}

// call never blocks, so the scheduler need not be told of it.
func (b *batch) call(trap, fd uintptr, first, count int) (int, syscall.Errno) {
	moved, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&b.headers[first])), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
	return int(moved), errno
}

func (b *batch) peer(i int) netip.AddrPort {
	six, four := &b.peers[i], (*unix.RawSockaddrInet4)(unsafe.Pointer(&b.peers[i]))
	if six.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(four.Addr), bits.ReverseBytes16(four.Port))
	}
	return netip.AddrPortFrom(netip.AddrFrom16(six.Addr).Unmap(), bits.ReverseBytes16(six.Port))
}

func (b *batch) setPeer(i int, to netip.AddrPort) {
	if port := bits.ReverseBytes16(to.Port()); to.Addr().Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&b.peers[i])) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: to.Addr().As4()}
	} else {
		b.peers[i] = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: to.Addr().As16()}
	}
}

// Receive reads datagrams until the context ends or the socket is closed. Each is valid until take returns.
func Receive(ctx context.Context, conn *net.UDPConn, largest int, take func(netip.AddrPort, []byte)) {
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	b, room, count := new(batch), make([]byte, Batch*largest), 0
	b.prepare(conn)
	for i := range Batch {
		b.point(i, room[i*largest:][:largest])
	}
	read := func(fd uintptr) bool {
		var errno syscall.Errno
		if count, errno = b.call(unix.SYS_RECVMMSG, fd, 0, Batch); errno != 0 {
			count = 0
		}
		return errno != unix.EAGAIN
	}
	for b.raw.Read(read) == nil {
		for i := range count {
			take(b.peer(i), room[i*largest:][:b.headers[i].size])
		}
	}
}

// Writer gathers datagrams. It is safe for concurrent use.
type Writer struct {
	mu sync.Mutex
	batch
	count int
	send  func(fd uintptr)
}

// NewWriter returns a writer to a socket.
func NewWriter(conn *net.UDPConn) *Writer {
	w := new(Writer)
	w.prepare(conn)
	w.send = func(fd uintptr) {
		for done := 0; done < w.count; {
			sent, _ := w.call(unix.SYS_SENDMMSG, fd, done, w.count-done)
			done += max(sent, 1) // one that fails is dropped
		}
	}
	return w
}

// Queue adds a datagram, which must stay as it is until the next Flush.
func (w *Writer) Queue(to netip.AddrPort, datagram []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.point(w.count, datagram)
	w.setPeer(w.count, to)
	if w.count++; w.count == Batch {
		w.flush()
	}
}

// Flush sends what has been queued. It never waits: what does not fit in the socket's buffer is dropped.
func (w *Writer) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flush()
}

func (w *Writer) flush() {
	if w.count > 0 {
		_ = w.raw.Control(w.send) // fails only once the socket is closed
		w.count = 0
	}
}
