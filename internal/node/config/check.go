package config

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// checker finds what is wrong between keys, before fillDefaults has run. Each section's checks lie beside its type.
type checker struct {
	*decoder
	*Config
	err error // the first that was found
}

func (c *checker) check() error {
	hasServer := c.ProxyOCS != nil || c.OCS != nil || c.PCRF != nil
	hasOtherThanDRA := hasServer || c.Gateway != nil
	c.require(hasOtherThanDRA || c.DRA != nil, "",
		"there is no role to run: add a gateway, proxy_ocs, ocs, pcrf or dra section")
	if c.DRA != nil {
		c.require(!hasOtherThanDRA, "dra", "a routing agent runs alone: give the other roles a process of their own")
		c.checkDRA(c.DRA)
	}

	c.checkAdmin(&c.Admin)
	if c.Store != nil {
		c.checkStore(c.Store)
	}
	c.checkDiameter(&c.Diameter)
	c.checkPartners(c.Roaming.Partners)
	c.checkNon3GPP()

	if c.Gateway != nil {
		c.checkGateway(c.Gateway)
	}
	if c.OCS != nil {
		c.checkOCS(c.OCS)
	}
	if c.ProxyOCS != nil {
		c.checkProxyOCS(c.ProxyOCS)
	}
	if c.PCRF != nil {
		c.checkPCRF(c.PCRF)
	}
	return c.err
}

// require records an error at a path unless a condition holds.
func (c *checker) require(holds bool, path, format string, args ...any) {
	if !holds && c.err == nil {
		c.err = c.errorf(path, format, args...)
	}
}

func (c *checker) requireAtLeast(path string, given, least time.Duration) {
	c.require(given >= least, path, "write at least %s", least)
}

func (c *checker) requireRoutable(path string, servers []diameter.Host) {
	for i, server := range servers {
		c.require(c.Diameter.Routable(server), itemPath(path, i),
			"%s cannot be reached: add it to diameter.peers, or its realm to diameter.routes", server)
	}
}

// requireUnique refuses a list in which two items have one name.
func requireUnique[Item any, Name comparable](c *checker, path string, items []Item, nameOf func(Item) Name) {
	seen := map[Name]bool{}
	for i, item := range items {
		name := nameOf(item)
		c.require(!seen[name], itemPath(path, i), "%v is listed twice: remove one", name)
		seen[name] = true
	}
}
