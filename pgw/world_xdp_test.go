//go:build !noroot

package pgw_test

import (
	"errors"
	"testing"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// xdpPlane is the real XDP program, given packets by test runs. Its goroutine must stay in the rig's namespace.
type xdpPlane struct {
	*lab.Rig
	plane   *ebpf.Plane
	teidKey gtp.Key
}

// inKernel returns what runs a function with the XDP program. Loading it is slow, so one serves every call.
func inKernel(t *testing.T) func(use func(userPlane)) {
	x := &xdpPlane{Rig: must(lab.NewRig()), teidKey: gtp.NewKey()}
	must(0, x.Gateway.Enter())
	t.Cleanup(func() { must(0, errors.Join(x.plane.Close(), x.Close())) })
	return func(use func(userPlane)) { use(x) }
}

func (x *xdpPlane) key() gtp.Key        { return x.teidKey }
func (x *xdpPlane) loaded() *ebpf.Plane { return x.plane }

func (x *xdpPlane) open(c ebpf.Config) *ebpf.Plane {
	if x.plane == nil {
		c.Clock = nil
		x.plane = must(ebpf.Open(c, discardLog))
	}
	return x.plane
}

func (x *xdpPlane) uplink(_ *world, gpdu []byte) bool {
	verdict, _, err := lab.Run(x.plane.Program(), x.AccessIndex, lab.Tunnelled(gpdu), 1)
	return must(verdict, err) == lab.Redirected
}

func (x *xdpPlane) downlink(w *world, ip []byte) {
	verdict, frame, err := lab.Run(x.plane.Program(), x.SGiIndex, lab.Frame(ip), 1)
	if must(verdict, err) == lab.Redirected {
		w.userFromGateway(lab.SGWAddress, frame[lab.EthernetSize+packet.IPv4Size+packet.UDPSize:])
	}
}

func TestNothingIsLostOnAFaultyNetworkWithXDP(t *testing.T) { simulateFaults(t, inKernel(t)) }

func TestNothingIsLostWhereverTheCrashFallsWithXDP(t *testing.T) { simulateCrashes(t, inKernel(t)) }

func TestThePCRFAndXDPAgreeWhateverFails(t *testing.T) { simulateRuleChanges(t, inKernel(t)) }
