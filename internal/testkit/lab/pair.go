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
func NewPairNetwork() (n *Network, err error) {
	n = &Network{}
	if err := makeHosts(&n.SGW, &n.Gateway, &n.Second, &n.Internet, &n.Core, &n.switches); err != nil {
		return nil, err
	}
	for _, segment := range []struct {
		name   string
		far    *Namespace
		v4, v6 netip.Addr
		mtu    int
	}{{Access, n.SGW, SGWAddress, SGWAddress6, 1600}, {SGi, n.Internet, InternetAddress, InternetAddress6, 1500}, {CoreInterface, n.Core, CoreAddress, netip.Addr{}, 1500}} {
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: segment.name, MTU: segment.mtu}}
		err = cmp.Or(err, n.switches.Links.LinkAdd(bridge), n.switches.Links.LinkSetUp(bridge))
		for i, host := range []*Namespace{segment.far, n.Gateway, n.Second} {
			port, end := End{Namespace: n.switches, Name: segment.name + "-" + strconv.Itoa(i)}, End{host, segment.name, on(segment.v4)}
			if i == 0 {
				end.Name = "eth0"
			}
			err = cmp.Or(err, Connect(end, port, segment.mtu), port.plugInto(bridge))
			if i > 0 && segment.v6.IsValid() {
				err = cmp.Or(err, host.Raise(segment.name, on(segment.v6)))
			}
			segment.v4, segment.v6 = segment.v4.Next(), segment.v6.Next()
		}
	}
	return n, cmp.Or(err, n.address6(), n.Gateway.route(), n.Second.route())
}

func (e End) plugInto(bridge *netlink.Bridge) error {
	link, err := e.Namespace.Links.LinkByName(e.Name)
	if err != nil {
		return err
	}
	return e.Namespace.Links.LinkSetMaster(link, bridge)
}
