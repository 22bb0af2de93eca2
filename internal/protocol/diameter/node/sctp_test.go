package node

import (
	"cmp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// On a kernel without SCTP, all there is to test is that the error says so.
func TestSCTPCarriesEachMessageByItself(t *testing.T) {
	listener, err := listenSCTP("127.0.0.1:0")
	fd, missing := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP)
	if missing != nil {
		if err == nil || !strings.Contains(err.Error(), "modprobe sctp") {
			t.Fatalf("without SCTP: %v", err)
		}
		return
	}
	must(0, cmp.Or(err, unix.Close(fd)))
	defer listener.Close()
	message := ccr().Message()
	must(must(dialSCTP(listener.Addr().String(), time.Second)).Write(slices.Concat(message, message)))
	if size := must(must(listener.Accept()).Read(make([]byte, 4096))); size != len(message) {
		t.Errorf("the first record has %d octets, and the first message %d", size, len(message))
	}
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		server := start(t, "a.test", func(c *Config) { c.Listen, c.ListenSCTP = "", address }, Peer{Host: "b.test"})
		client := start(t, "b.test", nil, Peer{Host: "a.test", Address: server.address(), SCTP: true})
		if !client.reaches("a.test", 20*time.Second) {
			t.Fatalf("no link at %s", address)
		}
		if client.Send('t', "a.test", message); <-client.results != diameter.Success {
			t.Errorf("no success at %s", address)
		}
	}
	t.Log("tested over SCTP")
}
