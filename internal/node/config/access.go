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
		if gateway.Host == diameter.NormalHost(name) || gateway.Address.IsValid() && gateway.Address.String() == name {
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

// HomeAgent lets handsets connect straight to the gateway, over S2c.
type HomeAgent struct {
	Keys        []MobilityKey `key:"keys,required"`
	MaxLifetime time.Duration `key:"max_lifetime" default:"1h"`
	Gxx         bool          `key:"gxx"`
	PolicyPush  bool          `key:"policy_push"`
}

// MobilityKey is the secret that one handset shares with the home agent.
type MobilityKey struct {
	IMSI   mobile.IMSI `key:"imsi,required"`
	SPI    uint32      `key:"spi" default:"256" min:"256"`
	Secret Secret      `key:"secret,required"`
}

// Secret is a key of at least 128 bits.
type Secret string

// UnmarshalText reads hex digits. Its error does not repeat them.
func (s *Secret) UnmarshalText(text []byte) error {
	octets, err := hex.DecodeString(string(text))
	if err != nil || len(octets) < 16 {
		return errors.New("write an even number of hex digits, at least 32: openssl rand -hex 16 makes some")
	}
	*s = Secret(octets)
	return nil
}

func (c *checker) checkAccessGateways() {
	unique(c, "access_gateways", c.AccessGateways, func(g AccessGateway) diameter.Host { return g.Host })
	if c.PCRF != nil {
		for i, gateway := range c.AccessGateways {
			c.require(c.Diameter.Routable(gateway.Host), item("access_gateways", i), "%s cannot be reached: add it to diameter.peers", gateway.Host)
		}
	}
	hasAgent := c.Gateway != nil && c.Gateway.HomeAgent != nil
	if hasAgent {
		unique(c, "gateway.home_agent.keys", c.Gateway.HomeAgent.Keys, func(k MobilityKey) mobile.IMSI { return k.IMSI })
		c.require(c.Gateway.HomeAgent.MaxLifetime >= 4*time.Second, "gateway.home_agent.max_lifetime", "write at least 4s")
	}
	if r := c.Registry; r != nil {
		c.require(r.UsedBy != "gateway" || hasAgent, "location_registry.used_by", "add gateway.home_agent, which does the look-ups")
		c.require(r.UsedBy != "pcrf" || c.PCRF != nil, "location_registry", "add a pcrf section, or set used_by: gateway")
	}
}
