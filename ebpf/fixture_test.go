package ebpf

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

var (
	handset   = netip.MustParseAddrPort("10.45.0.7:40000")
	remote    = netip.MustParseAddrPort("203.0.113.9:443")
	sgw       = mobile.Tunnel{Address: lab.SGWAddress, TEID: 0x01020304}
	addresses = flow.UE{Address: handset.Addr(), Prefix: netip.MustParsePrefix("2001:db8:4500:7::/64")}
	anyFlow   = []flow.Filter{{Directions: flow.Both}}
)

const slot = Slot(4090 + 7) // on the second page

// fixture is the real program with one open session.
type fixture struct {
	*testing.T
	*lab.Rig
	config  Config
	plane   *Plane
	session Session
	teid    mobile.TEID
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func newFixture(t *testing.T, adjust ...func(*Config)) *fixture {
	f := &fixture{T: t, Rig: must(lab.NewRig())}
	f.config = Config{
		Access: lab.Access, SGi: lab.SGi, Address: lab.GatewayAddress, Address6: lab.GatewayAddress6, Key: gtp.NewKey(),
		Prefixes: []Pool{{Network: netip.MustParsePrefix("2001:db8:4500::/48"), Base: 10, Slots: 256}},
		Pools:    []Pool{{Network: netip.MustParsePrefix("10.45.0.0/16"), Base: 4090, Slots: 256}},
	}
	for _, change := range adjust {
		change(&f.config)
	}
	f.plane = must(f.open())
	t.Cleanup(func() { _, _ = f.plane.Close(), f.Close() })
	f.attach()
	return f
}

func (f *fixture) open() (*Plane, error) {
	return lab.In(f.Gateway, func() (*Plane, error) { return Open(f.config, slog.New(slog.DiscardHandler)) })
}

func (f *fixture) attach() {
	f.session, _ = f.plane.Session(slot)
	f.session.Claim(1, handset.Addr())
	f.session.SetPrefix(addresses.Prefix)
	f.teid = f.session.NewTEID()
	f.session.SetBearer(0, f.teid, sgw)
	f.enforce(Rule{Filters: anyFlow, Open: flow.Both, Counted: true})
	for bucket := range meter.Bucket(meter.Buckets) {
		f.session.Set(bucket, upTo(mobile.Unlimited))
	}
	f.session.Open()
}

func upTo(total mobile.Octets) meter.Limits {
	limits := meter.Limits{Serial: 1, Stop: meter.Unbounded, Warn: meter.Unbounded}
	limits.Stop.Total = total
	return limits
}

func (f *fixture) enforce(rules ...Rule) {
	f.session.Enforce(must(f.plane.Compile(addresses, rules)))
}

func (f *fixture) up(ip []byte) []byte { return lab.Tunnelled(lab.GPDU(f.teid, ip)) }

// run returns the outcome that the program counted for a frame, or "passed", and the frame afterwards.
func (f *fixture) run(ingress uint32, frame []byte) (outcome string, out []byte) {
	f.Helper()
	before := must(f.plane.Counts())
	var verdict lab.Verdict
	if err := f.Gateway.Do(func() (err error) {
		verdict, out, err = lab.Run(f.plane.Program(), ingress, frame, 1)
		return err
	}); err != nil {
		f.Fatal(err)
	}
	outcome = "passed"
	for i, count := range must(f.plane.Counts()) {
		if count.Packets != before[i].Packets {
			outcome = count.Outcome
		}
	}
	want := cmp.Or(map[string]lab.Verdict{"passed": lab.Passed, "slow_path": lab.Passed, "forwarded": lab.Redirected}[outcome], lab.Dropped)
	if verdict != want || verdict == lab.Passed && !bytes.Equal(out, frame) {
		f.Fatalf("outcome %s with verdict %d and frame %x", outcome, verdict, out)
	}
	return outcome, out
}

func (f *fixture) expectUp(size int, want string) {
	f.Helper()
	if got, _ := f.run(f.AccessIndex, f.up(lab.Datagram(handset, remote, size))); got != want {
		f.Fatalf("%d octets up: %s, want %s", size, got, want)
	}
}

func (f *fixture) expectDown(size int, want string) {
	f.Helper()
	if got, _ := f.run(f.SGiIndex, lab.Frame(lab.Datagram(remote, handset, size))); got != want {
		f.Fatalf("%d octets down: %s, want %s", size, got, want)
	}
}

func (f *fixture) expectCount(bucket meter.Bucket, up, down mobile.Octets) {
	f.Helper()
	if got := f.session.Read(bucket).Volume; got != (mobile.Volume{Up: up, Down: down}) {
		f.Fatalf("bucket %d counted %+v, want %d up and %d down", bucket, got, up, down)
	}
}

// edited returns a copy of an IP packet with octets replaced and the checksum mended.
func edited(ip []byte, at int, octets ...byte) []byte {
	ip = bytes.Clone(ip)
	copy(ip[at:], octets)
	ip[10], ip[11] = 0, 0
	binary.BigEndian.PutUint16(ip[10:], packet.Checksum(ip[:20]))
	return ip
}
