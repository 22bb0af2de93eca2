//go:build !noroot

package ebpf

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func init() {
	planeKinds["xdp"] = func(t *testing.T) *fixture { return newHostFixture(t).fixture }
}

// hostFixture is a plane in a network namespace of its own. Unless it is in userspace, packets go through the real
// program, in the kernel's test runs.
type hostFixture struct {
	*fixture
	*lab.Rig
	config Config
}

func newHostFixture(t *testing.T, changes ...func(*Config)) *hostFixture {
	t.Helper()
	rig, err := lab.NewRig()
	if err != nil {
		t.Fatalf("this test needs root, and -tags noroot leaves it out: %v", err)
	}
	t.Cleanup(func() { _ = rig.Close() })

	f := &hostFixture{fixture: &fixture{T: t, sleep: time.Sleep}, Rig: rig, config: testConfig()}
	for _, change := range changes {
		change(&f.config)
	}
	f.plane = must(f.open())
	t.Cleanup(func() { _ = f.plane.Close() })

	if f.config.Userspace {
		f.useSlowPath()
	} else {
		f.useProgram()
	}
	f.openSession()
	return f
}

func (f *hostFixture) open() (*Plane, error) {
	return lab.In(f.Gateway, func() (*Plane, error) { return Open(f.config, discard) })
}

func (f *hostFixture) useProgram() {
	f.sendUp = func(ip []byte) string {
		outcome, _ := f.run(f.AccessIndex, f.tunnelled(ip))
		return outcome
	}
	f.sendDown = func(ip []byte) string {
		outcome, _ := f.run(f.SGiIndex, lab.Frame(ip))
		return outcome
	}
}

// tunnelled returns the frame in which the S-GW sends a packet of the session's.
func (f *hostFixture) tunnelled(ip []byte) []byte { return lab.Tunnelled(lab.GPDU(f.teid, ip)) }

func verdictFor(outcome string) lab.Verdict {
	switch outcome {
	case "passed", "slow_path":
		return lab.Passed
	case "forwarded":
		return lab.Redirected
	default:
		return lab.Dropped
	}
}

// run returns the outcome that the program counted for a frame, or "passed", and the frame afterwards.
func (f *hostFixture) run(ingress uint32, frame []byte) (outcome string, out []byte) {
	f.Helper()
	var verdict lab.Verdict
	outcome = f.outcomeOf(func() {
		f.check(f.Gateway.Do(func() (err error) {
			verdict, out, err = lab.Run(f.plane.Program(), ingress, frame, 1)
			return err
		}))
	})

	passedChanged := verdict == lab.Passed && !bytes.Equal(out, frame)
	if verdict != verdictFor(outcome) || passedChanged {
		f.Fatalf("outcome %s with verdict %d and frame %x", outcome, verdict, out)
	}
	return outcome, out
}

// Where fields are in an IPv4 header.
const (
	tosAt         = 1
	flagsAt       = 6
	ttlAt         = 8
	checksumAt    = 10
	sourceAt      = 12
	destinationAt = 16
)

// edited returns a copy of an IPv4 packet with octets replaced and the checksum made anew.
func edited(ip []byte, at int, octets ...byte) []byte {
	ip = bytes.Clone(ip)
	copy(ip[at:], octets)
	binary.BigEndian.PutUint16(ip[checksumAt:], 0)
	binary.BigEndian.PutUint16(ip[checksumAt:], packet.Checksum(ip[:packet.IPv4Size]))
	return ip
}

// routed returns a packet of lab.Datagram as it is after one hop.
func routed(ip []byte) []byte { return edited(ip, ttlAt, 63) }
