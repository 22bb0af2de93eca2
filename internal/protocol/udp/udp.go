// Package udp reads and writes datagrams in batches, with one system call for each batch and no allocation.
//
// A [Writer] never blocks: a datagram that the socket will not take is dropped, as the network might drop it. Start
// with [Receive] and [Writer]; mmsg.go holds the arguments of the system calls.
package udp

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Batch is the most datagrams that one call moves.
const Batch = 64

// Receive reads datagrams until the context ends or the socket is closed. Each is cut to maxSize, and is valid until
// handle returns.
func Receive(ctx context.Context, conn *net.UDPConn, maxSize int, handle func(netip.AddrPort, []byte)) {
	stop := context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })
	defer stop()

	b := new(batch)
	b.init(conn)
	buffers := make([]byte, Batch*maxSize)
	for i := range Batch {
		b.setBuffer(i, buffers[i*maxSize:][:maxSize])
	}

	var count int
	read := func(fd uintptr) (done bool) {
		var errno unix.Errno
		count, errno = b.call(unix.SYS_RECVMMSG, fd, 0, Batch)
		return errno != unix.EAGAIN
	}
	for {
		if err := b.conn.Read(read); err != nil {
			return
		}
		for i := range count {
			handle(b.peer(i), buffers[i*maxSize:][:b.headers[i].size])
		}
	}
}

// Writer gathers datagrams. It is safe for concurrent use.
type Writer struct {
	send func(fd uintptr) // sendQueued, bound once so that a flush does not allocate

	mu     sync.Mutex // guards the rest
	batch  batch
	queued int // less than Batch whenever mu is free
}

// NewWriter returns a writer to a socket.
func NewWriter(conn *net.UDPConn) *Writer {
	w := new(Writer)
	w.batch.init(conn)
	w.send = w.sendQueued
	return w
}

// Queue adds a datagram, which must stay as it is until the next Flush.
func (w *Writer) Queue(to netip.AddrPort, datagram []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.batch.setBuffer(w.queued, datagram)
	w.batch.setPeer(w.queued, to)
	w.queued++
	if w.queued == Batch {
		w.flushLocked()
	}
}

// Flush sends what has been queued. It never waits: what does not fit in the socket's buffer is dropped.
func (w *Writer) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushLocked()
}

func (w *Writer) flushLocked() {
	if w.queued == 0 {
		return
	}
	_ = w.batch.conn.Control(w.send) // fails only once the socket is closed
	w.queued = 0
}

func (w *Writer) sendQueued(fd uintptr) {
	for done := 0; done < w.queued; {
		sent, _ := w.batch.call(unix.SYS_SENDMMSG, fd, done, w.queued-done)
		done += max(sent, 1) // one that fails is dropped
	}
}
