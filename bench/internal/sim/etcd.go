package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Etcd is members of Debian's etcd, on ports of one address.
type Etcd struct {
	address netip.Addr
	scheme  string
	flags   []string
	members []*Process
}

// The first member's ports. Each further member has the next ones.
const (
	etcdClientPort  = 2370
	etcdPeerPort    = 2380
	etcdMetricsPort = 2400
)

// StartEtcd starts a cluster that is killed with the world. With --cert-file among the flags, its clients need TLS.
func (w *World) StartEtcd(
	ctx context.Context, namespace *lab.Namespace, address netip.Addr, members int, flags ...string,
) (*Etcd, error) {
	binary, err := exec.LookPath("etcd")
	if err != nil {
		return nil, errors.New("this needs etcd: install Debian's etcd-server")
	}

	e := &Etcd{address: address, scheme: "http", flags: flags}
	if slices.Contains(flags, "--cert-file") {
		e.scheme = "https"
	}
	for i := range members {
		p := w.NewProcess(binary, "etcd"+strconv.Itoa(i))
		p.Namespace = namespace
		p.Admin = e.at(etcdMetricsPort + i)
		e.members = append(e.members, p)
	}

	for i := range members {
		if err := e.Launch(i); err != nil {
			return e, err
		}
	}
	if !Await(ctx, 30*time.Second, e.Healthy) {
		return e, cmp.Or(ctx.Err(), fmt.Errorf("etcd did not come up: %s", e.members[0].Log()))
	}
	return e, nil
}

func (e *Etcd) at(port int) string { return netip.AddrPortFrom(e.address, uint16(port)).String() }

// Endpoint returns a member's client URL.
func (e *Etcd) Endpoint(member int) string { return e.scheme + "://" + e.at(etcdClientPort+member) }

// Endpoints returns the list for store.etcd.
func (e *Etcd) Endpoints() string {
	var quoted []string
	for i := range e.members {
		quoted = append(quoted, strconv.Quote(e.Endpoint(i)))
	}
	return strings.Join(quoted, ", ")
}

// Launch starts a member, with the data that it has.
func (e *Etcd) Launch(member int) error {
	var all []string
	for i := range e.members {
		all = append(all, fmt.Sprintf("m%d=http://%s", i, e.at(etcdPeerPort+i)))
	}
	p := e.members[member]
	peerURL := "http://" + e.at(etcdPeerPort+member)
	return p.launch(slices.Concat(e.flags, []string{
		"--name", "m" + strconv.Itoa(member),
		"--data-dir", p.StateDir(),
		"--logger", "zap",
		"--log-level", "warn",
		"--listen-metrics-urls", "http://" + p.Admin,
		"--listen-client-urls", e.Endpoint(member),
		"--advertise-client-urls", e.Endpoint(member),
		"--listen-peer-urls", peerURL,
		"--initial-advertise-peer-urls", peerURL,
		"--initial-cluster", strings.Join(all, ","),
	})...)
}

// Member returns a member's process, whose metrics can be read too.
func (e *Etcd) Member(i int) *Process { return e.members[i] }

// Healthy reports whether every member has a leader.
func (e *Etcd) Healthy() bool {
	return !slices.ContainsFunc(e.members, func(p *Process) bool { return p.Metric("etcd_server_has_leader") != 1 })
}

// Leader returns the number of the member that leads, or -1.
func (e *Etcd) Leader() int {
	return slices.IndexFunc(e.members, func(p *Process) bool { return p.Metric("etcd_server_is_leader") == 1 })
}
