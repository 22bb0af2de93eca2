package ebpf

import (
	"log/slog"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/routes"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/slowpath"
)

// The MTUs of the interfaces that a plane in memory pretends to have.
const (
	memoryAccessMTU = 1600
	memorySGiMTU    = 1500
)

// OpenInMemory returns a plane for simulations. It needs no privileges, touches nothing on the host and starts no
// goroutine. Uplink, UplinkBare and Downlink run the slow path at once, without Attach, and a packet leaves through
// Handlers.Forward or Handlers.Send before they return. There is no host to decrement its TTL.
//
// The access interface has an MTU of 1600 and SGi one of 1500, and every unicast destination is reachable. A packet
// that would have to wait is dropped. Wake-ups reach Handlers.Wake only while Serve runs, and may be lost. Close leaves
// the sessions as they are, so the plane can be handed to the next gateway as pinned maps would be.
func OpenInMemory(config Config, log *slog.Logger) (*Plane, error) {
	config.Userspace = true
	config.PinDir = ""
	p := &Plane{
		config:   config,
		log:      log,
		inMemory: true,
		access:   hostInterface{mtu: memoryAccessMTU},
		sgi:      hostInterface{mtu: memorySGiMTU},
	}
	if err := p.openTable(); err != nil {
		return nil, err
	}
	p.openSlowPath(slowpath.Simulated, memoryRouter{})
	return p, nil
}

// memoryRouter reaches every destination at once.
type memoryRouter struct{}

func (memoryRouter) Lookup(_ netip.Addr, direction bindings.Direction) routes.Route {
	if direction == bindings.Uplink {
		return routes.Route{Outcome: bindings.Forwarded, MTU: memorySGiMTU}
	}
	return routes.Route{Outcome: bindings.Forwarded, MTU: memoryAccessMTU}
}

func (memoryRouter) Resolve(routes.Neighbour) bool { return true }
