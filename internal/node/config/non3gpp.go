package config

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// AccessGateway is a peer that policy may be pushed to without its asking.
type AccessGateway struct {
	Host    diameter.Host `key:"host,required"`
	Address netip.Addr    `key:"address"`
}

// AccessGateway finds an access gateway by its host name or its IP address, or returns "".
func (c *Config) AccessGateway(name string) diameter.Host {
	for _, gateway := range c.AccessGateways {
		if gateway.Host == diameter.NormalHost(name) {
			return gateway.Host
		}
		if gateway.Address.IsValid() && gateway.Address.String() == name {
			return gateway.Host
		}
	}
	return ""
}

// Registry is the location registry, with which access gateways register their users.
type Registry struct {
	UsedBy   string        `key:"used_by" default:"pcrf" of:"pcrf gateway"`
	Lifetime time.Duration `key:"lifetime" default:"24h"`
}

// HomeAgent lets UEs connect straight to the gateway, over S2c.
type HomeAgent struct {
	Keys        []MobilityKey `key:"keys,required"`
	MaxLifetime time.Duration `key:"max_lifetime" default:"1h"`
	Gxx         bool          `key:"gxx"`
	PolicyPush  bool          `key:"policy_push"`
}

// MobilityKey is the secret that one UE shares with the home agent.
type MobilityKey struct {
	IMSI   mobile.IMSI `key:"imsi,required"`
	SPI    uint32      `key:"spi" default:"256" min:"256"`
	Secret Secret      `key:"secret,required"`
}

// Secret is a key of at least 128 bits.
type Secret string

// UnmarshalText reads hex digits. Its error does not repeat them.
func (s *Secret) UnmarshalText(text []byte) error {
	const minOctets = 128 / 8

	octets, err := hex.DecodeString(string(text))
	if err != nil || len(octets) < minOctets {
		return errors.New("write an even number of hex digits, at least 32: openssl rand -hex 16 makes some")
	}
	*s = Secret(octets)
	return nil
}

// checkNon3GPP checks the access gateways, the home agent and the location registry.
func (c *checker) checkNon3GPP() {
	requireUnique(c, "access_gateways", c.AccessGateways, func(g AccessGateway) diameter.Host { return g.Host })
	if c.PCRF != nil {
		for i, gateway := range c.AccessGateways {
			c.require(c.Diameter.Routable(gateway.Host), itemPath("access_gateways", i),
				"%s cannot be reached: add it to diameter.peers", gateway.Host)
		}
	}

	hasHomeAgent := c.Gateway != nil && c.Gateway.HomeAgent != nil
	if hasHomeAgent {
		const lifetimeUnit = 4 * time.Second // of a Binding Update (RFC 6275, 6.1.7)
		agent := c.Gateway.HomeAgent
		requireUnique(c, "gateway.home_agent.keys", agent.Keys, func(k MobilityKey) mobile.IMSI { return k.IMSI })
		c.requireAtLeast("gateway.home_agent.max_lifetime", agent.MaxLifetime, lifetimeUnit)
	}

	if c.Registry == nil {
		return
	}
	switch c.Registry.UsedBy {
	case "gateway":
		c.require(hasHomeAgent, "location_registry.used_by", "add gateway.home_agent, which does the look-ups")
	case "pcrf":
		c.require(c.PCRF != nil, "location_registry", "add a pcrf section, or set used_by: gateway")
	}
}
