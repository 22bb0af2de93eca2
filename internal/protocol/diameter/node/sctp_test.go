package node

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// recordingConn keeps the size of each write.
type recordingConn struct {
	net.Conn
	sizes []int
}

func (c *recordingConn) Write(b []byte) (int, error) {
	c.sizes = append(c.sizes, len(b))
	return len(b), nil
}

func TestABatchIsWrittenToAnAssociationOneMessageAtATime(t *testing.T) {
	first, second := ccr().Message(), request(diameter.DeviceWatchdog, diameter.Base).Message()
	conn := new(recordingConn)
	written := must(sctpConn{Conn: conn}.Write(slices.Concat(first, second)))
	if !slices.Equal(conn.sizes, []int{len(first), len(second)}) || written != len(first)+len(second) {
		t.Errorf("wrote %d octets as %v", written, conn.sizes)
	}
}

func kernelHasSCTP() bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP)
	if err != nil {
		return false
	}
	_ = unix.Close(fd)
	return true
}

// On a kernel without SCTP, all there is to test is that the error says so.
func TestSCTPCarriesEachMessageByItself(t *testing.T) {
	listener, err := listenSCTP("127.0.0.1:0")
	if !kernelHasSCTP() {
		if err == nil || !strings.Contains(err.Error(), "modprobe sctp") {
			t.Fatalf("without SCTP: %v", err)
		}
		return
	}
	must(0, err)
	defer listener.Close()

	message := ccr().Message()
	dialled := must(dialSCTP(netip.MustParseAddr("127.0.0.1"), listener.Addr().String(), longWait))
	defer dialled.Close()
	must(dialled.Write(slices.Concat(message, message)))
	accepted := must(listener.Accept())
	defer accepted.Close()
	equal(t, "size of the first record", must(accepted.Read(make([]byte, 4096))), len(message))

	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		listen := func(c *Config) {
			c.Listen = ""
			c.ListenSCTP = address
		}
		server := start(t, "a.test", listen, Peer{Host: "b.test"})
		client := start(t, "b.test", nil, Peer{Host: "a.test", Address: server.address(), SCTP: true})
		client.awaitLink(t, "a.test")
		equal(t, "result at "+address, client.ask("a.test"), diameter.Success)
	}
	t.Log("tested over SCTP")
}
