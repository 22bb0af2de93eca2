package udp

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"testing"
	"time"
)

// onEachLoopback runs a test with a socket of each family, and its address.
func onEachLoopback(t *testing.T, test func(t *testing.T, conn *net.UDPConn, own netip.AddrPort)) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(address, func(t *testing.T) {
			conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			test(t, conn, conn.LocalAddr().(*net.UDPAddr).AddrPort())
		})
	}
}

func TestBatchesArriveWholeAndInOrder(t *testing.T) {
	const total = Batch + 10
	nth := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, n) }

	onEachLoopback(t, func(t *testing.T, conn *net.UDPConn, own netip.AddrPort) {
		w := NewWriter(conn)
		w.Queue(netip.AddrPortFrom(own.Addr(), 0), []byte("refused, which must not hold up the rest"))
		for n := range total {
			w.Queue(own, nth(n))
		}
		w.Flush()

		ctx, stop := context.WithTimeout(t.Context(), 5*time.Second)
		defer stop()
		count := 0
		Receive(ctx, conn, 100, func(from netip.AddrPort, datagram []byte) {
			if from != own || !bytes.Equal(datagram, nth(count)) {
				t.Errorf("datagram %d is %x, from %s", count, datagram, from)
			}
			count++
			if count == total {
				stop()
			}
		})
		if count != total {
			t.Errorf("%d datagrams came", count)
		}
	})
}

func TestSendingAllocatesNothing(t *testing.T) {
	onEachLoopback(t, func(t *testing.T, conn *net.UDPConn, own netip.AddrPort) {
		w := NewWriter(conn)
		datagram := []byte("x")
		allocations := testing.AllocsPerRun(10, func() {
			w.Queue(own, datagram)
			w.Flush()
		})
		if allocations != 0 {
			t.Errorf("sending allocates %v times", allocations)
		}
	})
}
