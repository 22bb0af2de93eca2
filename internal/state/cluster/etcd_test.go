package cluster

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// testTimeout bounds every wait. A test that passes comes nowhere near it.
const testTimeout = 30 * time.Second

// etcdServer is an etcd of one member, on loopback ports and in a temporary directory.
type etcdServer struct {
	url  string
	stop func()
}

// commonEtcd serves the tests that leave etcd itself alone, each under a prefix of its own.
var commonEtcd *etcdServer

func TestMain(m *testing.M) {
	var err error
	commonEtcd, err = startEtcd()
	if err != nil {
		fmt.Fprintln(os.Stderr, "these tests need etcd (Debian's package etcd-server):", err)
		os.Exit(1)
	}
	defer commonEtcd.stop()
	m.Run()
}

// ownEtcd is for a test that compacts, fills or stops etcd.
func ownEtcd(t *testing.T, flags ...string) *etcdServer {
	t.Helper()
	server, err := startEtcd(flags...)
	must(t, err)
	t.Cleanup(server.stop)
	return server
}

func startEtcd(flags ...string) (*etcdServer, error) {
	urls, err := freeLoopbackURLs(2)
	if err != nil {
		return nil, err
	}
	clientURL, peerURL := urls[0], urls[1]
	dir, err := os.MkdirTemp("", "tollgate-etcd")
	if err != nil {
		return nil, err
	}

	command := exec.Command("etcd",
		"--name=test", "--data-dir="+dir,
		"--listen-client-urls="+clientURL, "--advertise-client-urls="+clientURL,
		"--listen-peer-urls="+peerURL, "--initial-advertise-peer-urls="+peerURL, "--initial-cluster=test="+peerURL,
		"--heartbeat-interval=10", "--election-timeout=100")
	command.Args = append(command.Args, flags...)
	command.Env = []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH} // and none of the user's settings
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	log, err := command.StderrPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		_ = os.RemoveAll(dir)
		return nil, err
	}

	stop := sync.OnceFunc(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
		_ = os.RemoveAll(dir)
	})
	defer time.AfterFunc(testTimeout, stop).Stop()
	if err := waitUntilServing(log); err != nil {
		stop()
		return nil, err
	}
	return &etcdServer{url: clientURL, stop: stop}, nil
}

func freeLoopbackURLs(count int) (urls []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		urls = append(urls, "http://"+listener.Addr().String())
	}
	return urls, nil
}

// waitUntilServing reads etcd's log rather than trying its port, which another process may have taken meanwhile.
func waitUntilServing(log io.Reader) error {
	var seen strings.Builder
	lines := bufio.NewScanner(log)
	for lines.Scan() {
		if strings.Contains(lines.Text(), "ready to serve client requests") {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return nil
		}
		fmt.Fprintln(&seen, lines.Text())
	}
	return fmt.Errorf("etcd did not start:\n%s", &seen)
}

var prefixes atomic.Int32

// connect returns a client with a prefix that no other has.
func (s *etcdServer) connect(t *testing.T) *Client {
	t.Helper()
	client, err := Connect(t.Context(), &config.Store{
		Etcd:       []config.EtcdEndpoint{config.EtcdEndpoint(s.url)},
		Prefix:     fmt.Sprintf("/test%d/", prefixes.Add(1)),
		Lease:      6 * time.Second,
		QuorumLoss: "stop",
		Quota:      2 << 30,
		History:    time.Minute,
	}, slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t *testing.T, what string, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(testTimeout):
		t.Fatalf("timed out waiting for %s", what)
		panic("unreachable")
	}
}

func waitUntil(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(testTimeout)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
