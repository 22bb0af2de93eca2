package sim

import (
	"math/bits"
	"net"
	"net/netip"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Internet is the host beyond SGi. It counts the IP octets that reach it from handsets, as a capture would.
type Internet struct {
	namespace *lab.Namespace
	capture   *os.File

	mu       sync.Mutex
	sockets  map[uint16]*net.UDPConn
	received map[netip.Addr]mobile.Octets
	tos      uint8
}

func newInternet(namespace *lab.Namespace) (*Internet, error) {
	fd, err := lab.In(namespace, func() (int, error) {
		return unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(bits.ReverseBytes16(unix.ETH_P_ALL)))
	})
	if err != nil {
		return nil, err
	}
	n := &Internet{
		namespace: namespace, capture: os.NewFile(uintptr(fd), "capture"),
		sockets: map[uint16]*net.UDPConn{}, received: map[netip.Addr]mobile.Octets{},
	}
	go n.count()
	return n, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20)
}

func (n *Internet) count() {
	for buffer := make([]byte, 1<<16); ; {
		size, err := n.capture.Read(buffer)
		if err != nil {
			return
		}
		if p, ok := packet.Parse(buffer[:size]); ok && (lab.UEPool.Contains(p.Source) || lab.UEPool6.Contains(p.Source)) {
			n.mu.Lock()
			n.received[p.Source] += mobile.Octets(len(p.Octets))
			n.tos = p.TOS
			n.mu.Unlock()
		}
	}
}

// Received returns the octets that have come from a handset's address, or from all if it is invalid.
func (n *Internet) Received(handset netip.Addr) (octets mobile.Octets) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for source, count := range n.received {
		if source == handset || !handset.IsValid() {
			octets += count
		}
	}
	return octets
}

// DSCP returns the marking of the last packet.
func (n *Internet) DSCP() uint8 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.tos >> 2
}

// Open opens a UDP port, so that what handsets send to it draws no ICMP error, which would be traffic too.
func (n *Internet) Open(port uint16) (socket *net.UDPConn, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if socket = n.sockets[port]; socket == nil {
		if socket, err = n.namespace.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), port)); err == nil {
			n.sockets[port], err = socket, socket.SetReadBuffer(1) // nobody reads it
		}
	}
	return socket, err
}

// HandsetPort is the handsets' end of simulated UDP traffic.
const HandsetPort = 40000

// Send sends a handset a UDP packet of that many IP octets.
func (n *Internet) Send(port uint16, handset netip.Addr, size int) error {
	socket, err := n.Open(port)
	if err == nil {
		_, err = socket.WriteToUDPAddrPort(make([]byte, size-packet.HeaderSize(handset)-packet.UDPSize), netip.AddrPortFrom(handset, HandsetPort))
	}
	return err
}

// Close closes the sockets.
func (n *Internet) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, socket := range n.sockets {
		_ = socket.Close()
	}
	return n.capture.Close()
}
