package udp

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestBatchesArriveWholeAndInOrder(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
		if err != nil {
			t.Fatal(err)
		}
		own, w := conn.LocalAddr().(*net.UDPAddr).AddrPort(), NewWriter(conn)
		w.Queue(netip.AddrPortFrom(own.Addr(), 0), []byte("refused, which must not hold up the rest"))
		for i := range Batch + 10 {
			w.Queue(own, bytes.Repeat([]byte{byte(i)}, i))
		}
		w.Flush()
		ctx, stop := context.WithTimeout(t.Context(), 5*time.Second)
		count := 0
		Receive(ctx, conn, 100, func(from netip.AddrPort, datagram []byte) {
			if from != own || !bytes.Equal(datagram, bytes.Repeat([]byte{byte(count)}, count)) {
				t.Errorf("datagram %d is %x, from %s", count, datagram, from)
			}
			if count++; count == Batch+10 {
				stop()
			}
		})
		if stop(); count != Batch+10 {
			t.Errorf("%d datagrams came", count)
		}
		datagram := []byte("x")
		if allocations := testing.AllocsPerRun(10, func() { w.Queue(own, datagram); w.Flush() }); allocations != 0 {
			t.Errorf("sending allocates %v times", allocations)
		}
		conn.Close()
	}
}
