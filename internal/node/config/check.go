package config

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The limits of the user plane's address table.
const (
	maxPools     = 64
	maxAddresses = 1 << 22
	// MaxPoolSize is how many addresses of one pool are used.
	MaxPoolSize = 1 << 20
)

// checker finds what is wrong between keys. It keeps the first error.
type checker struct {
	*decoder
	*Config
	err error
}

func (c *checker) require(holds bool, path, format string, args ...any) {
	if !holds && c.err == nil {
		c.err = c.errorf(path, format, args...)
	}
}

func item(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }

func unique[Item any, Name comparable](c *checker, path string, items []Item, name func(Item) Name) {
	seen := map[Name]bool{}
	for i, one := range items {
		c.require(!seen[name(one)], item(path, i), "%v is listed twice: remove one", name(one))
		seen[name(one)] = true
	}
}

func (c *checker) routable(path string, servers []diameter.Host) {
	for i, server := range servers {
		c.require(c.Diameter.Routable(server), item(path, i), "%s cannot be reached: add it to diameter.peers, or its realm to diameter.routes", server)
	}
}

func (c *checker) check() error {
	serves := c.ProxyOCS != nil || c.OCS != nil || c.PCRF != nil
	c.require(serves || c.Gateway != nil || c.DRA != nil, "", "there is no role to run: add a gateway, proxy_ocs, ocs, pcrf or dra section")
	if c.DRA != nil {
		c.require(!serves && c.Gateway == nil, "dra", "a routing agent runs alone: give the other roles a process of their own")
		c.checkDRA(c.DRA)
	}
	if c.checkAdmin(&c.Admin); c.Store != nil {
		c.checkStore(c.Store)
	}
	c.checkDiameter(&c.Diameter)
	c.checkRoaming(c.Roaming.Partners)
	c.checkAccessGateways()
	if c.Gateway != nil {
		c.checkGateway(c.Gateway)
	}
	if c.OCS != nil {
		unique(c, "ocs.accounts", c.OCS.Accounts, func(a Account) string { return fmt.Sprint(a.IMSI, " in rating group ", a.RatingGroup) })
		c.require(c.OCS.Validity >= time.Second, "ocs.validity", "write at least 1s")
	}
	if c.ProxyOCS != nil {
		c.require(c.ProxyOCS.TimeSlice >= time.Second, "proxy_ocs.time_slice", "write at least 1s")
	}
	if c.PCRF != nil {
		c.require(c.PCRF.PushTo == "" || c.PCRF.PushTo == c.Node.Host || c.Diameter.Routable(c.PCRF.PushTo), "pcrf.push_to", "name a peer, or this node")
		unique(c, "pcrf.plans", c.PCRF.Plans, func(p Plan) string { return p.Name })
		for i, plan := range c.PCRF.Plans {
			c.checkRules(item("pcrf.plans", i)+".rules", plan.Rules)
			c.require(plan.QoS == nil || plan.QoS.QCI != 0 && plan.QoS.Priority != 0, item("pcrf.plans", i)+".qos", "give both qci and priority")
		}
	}
	return c.err
}

func (c *checker) checkDiameter(d *Diameter) {
	unique(c, "diameter.peers", d.Peers, func(p Peer) diameter.Host { return p.Host })
	unique(c, "diameter.routes", d.Routes, func(r Route) diameter.Host { return r.Realm })
	c.require(d.ListenTLS == "" || d.TLS != nil, "diameter.listen_tls", "add diameter.tls with a certificate, a key and a ca")
	c.require(d.MaxMessage >= 4096 && d.MaxMessage < 1<<24, "diameter.max_message", "write from 4KiB to 15MiB")
	for i, peer := range d.Peers {
		path := item("diameter.peers", i)
		c.require(peer.Host != c.Node.Host, path, "%s is this node's own name: give the peer's", peer.Host)
		c.require(!peer.TLS || !peer.SCTP, path, "TLS runs over TCP only: remove tls or sctp")
		c.require(!peer.TLS || d.TLS != nil, path, "add diameter.tls with a certificate, a key and a ca")
		c.require(peer.Address != "" || d.Listen != "" || d.ListenTLS != "" || d.ListenSCTP != "", path, "%s has no way to connect: give it an address, or set diameter.listen", peer.Host)
	}
	for i, route := range d.Routes {
		for _, agent := range route.Via {
			c.require(d.Peer(agent) != nil, item("diameter.routes", i)+".via", "%s is not a peer: add it to diameter.peers", agent)
		}
	}
}

func (c *checker) checkRoaming(partners []Partner) {
	unique(c, "roaming.partners", partners, func(p Partner) mobile.PLMN { return p.PLMN })
	for i, partner := range partners {
		path, proxied := item("roaming.partners", i), partner.Via == "proxy"
		c.require(!slices.Contains(c.Node.PLMNs, partner.PLMN), path, "%s is in node.plmns too: remove one", partner.PLMN)
		c.require(!proxied || c.Gateway == nil || c.ProxyOCS != nil || len(c.Gateway.ProxyOCS) > 0, path+".via",
			"there is no proxy: add a proxy_ocs section, or name one in gateway.proxy_ocs")
		c.require(len(partner.OCS) > 0 || c.Gateway == nil && c.ProxyOCS == nil, path, "ocs is missing: add it")
		if partner.Policy != nil && (c.PCRF != nil || c.Gateway != nil && len(c.Gateway.PCRF) == 0) {
			c.routable(path+".policy.pcrf", partner.Policy.PCRF)
		}
		if c.ProxyOCS != nil || c.Gateway != nil && !proxied {
			c.routable(path+".ocs", partner.OCS)
			for j, profile := range partner.Profiles {
				c.routable(item(path+".profiles", j)+".ocs", profile.OCS)
			}
		}
	}
}

func (c *checker) checkGateway(g *Gateway) {
	c.require(len(c.Node.PLMNs) > 0, "node", "a gateway must know its own networks: add plmns, such as [001-01]")
	c.require(g.Access.Address.IsGlobalUnicast() || g.Access.Address.IsLoopback(), "gateway.access.address", "write the address at which S-GWs reach this host")
	c.require(!g.Access.Address6.IsValid() || g.Access.Address6.Is6() && g.Access.Address.Is4(), "gateway.access.address6", "write an IPv6 address here, and the IPv4 one in address")
	c.require(g.HomeAgent == nil || g.Access.Address.Is4(), "gateway.home_agent", "the home agent needs an IPv4 access.address")
	c.routable("gateway.pcrf", g.PCRF)
	c.routable("gateway.ocs", g.OCS)
	c.routable("gateway.proxy_ocs", g.ProxyOCS)
	c.routable("gateway.records.rf", g.Records.Rf)
	c.checkRules("gateway.rules", g.Rules)
	c.checkPools(g)
	unique(c, "gateway.apns", g.APNs, func(a APN) mobile.APN { return a.Name })
	unique(c, "gateway.rule_bases", g.RuleBases, func(b RuleBase) string { return b.Name })
	unique(c, "gateway.records.formats", g.Records.Formats, func(format string) string { return format })
	predefined := func(path string, names []string) {
		for i, name := range names {
			c.require(g.Rule(name) != nil, item(path, i), "there is no rule %q: add it to gateway.rules", name)
		}
	}
	for i, apn := range g.APNs {
		predefined(item("gateway.apns", i)+".default_rules", apn.DefaultRules)
		predefined(item("gateway.apns", i)+".fallback_rules", apn.FallbackRules)
	}
	for i, base := range g.RuleBases {
		predefined(item("gateway.rule_bases", i)+".rules", base.Rules)
	}
}

func (c *checker) checkRules(path string, rules []Rule) {
	unique(c, path, rules, func(r Rule) string { return r.Name })
	for i, rule := range rules {
		c.require(len(rule.Name) <= 255, item(path, i)+".name", "write at most 255 characters")
	}
}

func (c *checker) checkPools(g *Gateway) {
	var pools []netip.Prefix
	var addresses, prefixes uint64
	for i, apn := range g.APNs {
		own := slices.Concat(apn.Pools, apn.StaticPools)
		c.require(len(own) > 0, item("gateway.apns", i), "pools is missing: add it")
		for j, pool := range own {
			path := item(item("gateway.apns", i)+".pools", j)
			if j >= len(apn.Pools) {
				path = item(item("gateway.apns", i)+".static_pools", j-len(apn.Pools))
			}
			if c.require(pool.Bits() >= 8 && pool.Bits() <= 64 && pool.Addr().IsGlobalUnicast() && pool.Addr().AsSlice()[0] != 0, path, "write a unicast network from a /8 to a /32, or for IPv6 to a /64"); c.err != nil {
				return
			}
			c.require(!pool.Contains(g.Access.Own(pool.Addr())), path, "%s holds the gateway's own address: choose another pool", pool)
			for _, other := range pools {
				c.require(!other.Overlaps(pool), path, "%s overlaps %s: give each pool addresses of its own", pool, other)
			}
			if pools = append(pools, pool); pool.Addr().Is4() {
				addresses += min(packet.Count(pool), MaxPoolSize)
			} else {
				prefixes += min(packet.Count(pool), MaxPoolSize)
			}
			c.require(len(pools) < maxPools && addresses+min(prefixes, 1)*MaxPoolSize <= maxAddresses && prefixes <= maxAddresses/2, path,
				"a gateway has under %d pools, and at most %d addresses (a quarter fewer with IPv6) and half as many prefixes: use fewer", maxPools, maxAddresses)
		}
		c.checkStatic(item("gateway.apns", i)+".static", &apn)
	}
}

func (c *checker) checkStatic(path string, apn *APN) {
	unique(c, path, apn.Static, func(s Static) mobile.IMSI { return s.IMSI })
	for i, static := range apn.Static {
		c.require(!static.Address.Is6() && (!static.Prefix.IsValid() || static.Prefix.Bits() == 64), item(path, i), "address is IPv4, and prefix an IPv6 /64")
		for _, address := range [...]netip.Addr{static.Address, static.Prefix.Addr()} {
			c.require(!address.IsValid() || slices.ContainsFunc(apn.StaticPools, func(p netip.Prefix) bool { return p.Contains(address) }), item(path, i),
				"%s is in none of the APN's static_pools: add its network there", address)
		}
	}
}
