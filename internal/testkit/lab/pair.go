package lab

import (
	"cmp"
	"net/netip"
	"strconv"

	"github.com/vishvananda/netlink"
)

// CoreAddress is that of the host on which a pair's servers run.
var CoreAddress = netip.MustParseAddr("203.0.113.2")

// CoreInterface is the gateways' interface towards that host.
const CoreInterface = "core"

// NewPairNetwork is NewNetwork with a second gateway and a core host, on three switches.
// Each gateway has addresses of its own, and neither has GatewayAddress or SGiAddress.
func NewPairNetwork() (*Network, error) {
	n := &Network{}
	if err := makeHosts(&n.SGW, &n.Gateway, &n.Second, &n.Internet, &n.Core, &n.switches); err != nil {
		return nil, err
	}
	return n, cmp.Or(
		n.addSegment(segment{name: Access, far: n.SGW, v4: SGWAddress, v6: SGWAddress6, mtu: accessMTU}),
		n.addSegment(segment{name: SGi, far: n.Internet, v4: InternetAddress, v6: InternetAddress6, mtu: ethernetMTU}),
		n.addSegment(segment{name: CoreInterface, far: n.Core, v4: CoreAddress, mtu: ethernetMTU}),
		n.address6(),
		n.Gateway.route(),
		n.Second.route(),
	)
}

// segment is a switch that joins both gateways to another host.
type segment struct {
	name   string
	far    *Namespace
	v4, v6 netip.Addr // of the far host; the gateways have the next two
	mtu    int
}

func (n *Network) addSegment(s segment) error {
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: s.name, MTU: s.mtu}}
	if err := cmp.Or(n.switches.Links.LinkAdd(bridge), n.switches.Links.LinkSetUp(bridge)); err != nil {
		return err
	}

	for i, host := range []*Namespace{s.far, n.Gateway, n.Second} {
		port := End{Namespace: n.switches, Name: s.name + "-" + strconv.Itoa(i)}
		end := End{Namespace: host, Name: s.name, Address: onLink(s.v4)}
		if host == s.far {
			end.Name = "eth0"
		}
		if err := cmp.Or(Connect(end, port, s.mtu), port.plugInto(bridge)); err != nil {
			return err
		}
		if host != s.far && s.v6.IsValid() {
			if err := host.Raise(s.name, onLink(s.v6)); err != nil {
				return err
			}
		}
		s.v4, s.v6 = s.v4.Next(), s.v6.Next()
	}
	return nil
}

func (e End) plugInto(bridge *netlink.Bridge) error {
	link, err := e.Namespace.Links.LinkByName(e.Name)
	if err != nil {
		return err
	}
	return e.Namespace.Links.LinkSetMaster(link, bridge)
}
