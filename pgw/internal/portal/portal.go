// Package portal sends a UE that is out of credit to its top-up page (RFC 4006, 5.6.2). It says which traffic must
// stay free for the UE to reach the page, and answers the UE's plain HTTP with a redirect.
//
// Invariants:
//   - It keeps no state for a UE or a TCP connection.
//   - No call waits for DNS, so a state machine may make it under its shard's lock.
//
// Start with FreeFilters and Answer.
package portal

import (
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

const (
	dnsPort  = 53
	httpPort = 80
)

// PlainHTTP matches the packets that are for Answer. It must not be changed.
var PlainHTTP = []flow.Filter{{
	Directions: flow.Uplink,
	Protocol:   flow.TCP,
	Remote:     flow.End{Ports: []flow.Ports{{First: httpPort, Last: httpPort}}},
}}

// FreeFilters returns the filters for DNS, for the operator's top-up networks, and for the addresses of the page.
// Only the APN's own DNS servers are free, if it has any: port 53 of any host would be a free tunnel.
func FreeFilters(dnsServers []netip.Addr, topUp []netip.Prefix, page []netip.Addr) (filters []flow.Filter) {
	allow := func(network netip.Prefix, ports ...flow.Ports) {
		filters = append(filters, flow.Filter{Directions: flow.Both, Remote: flow.End{Network: network, Ports: ports}})
	}

	dns := flow.Ports{First: dnsPort, Last: dnsPort}
	for _, server := range dnsServers {
		allow(hostPrefix(server), dns)
	}
	if len(dnsServers) == 0 {
		allow(netip.Prefix{}, dns)
	}

	for _, network := range topUp {
		allow(network)
	}
	for _, address := range page {
		allow(hostPrefix(address.Unmap()))
	}
	return filters
}

func hostPrefix(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }
