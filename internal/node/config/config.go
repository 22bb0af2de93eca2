// Package config reads the configuration file. A field's tag gives its key and
// its default; every error names the line and the cure.
package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Config is the whole file. A role runs when its section is present.
type Config struct {
	Node           Node            `key:"node,required"`
	Log            Log             `key:"log"`
	Admin          Admin           `key:"admin"`
	Store          *Store          `key:"store"`
	Diameter       Diameter        `key:"diameter"`
	Roaming        Roaming         `key:"roaming" reload:""`
	Gateway        *Gateway        `key:"gateway"`
	ProxyOCS       *ProxyOCS       `key:"proxy_ocs"`
	OCS            *OCS            `key:"ocs"`
	PCRF           *PCRF           `key:"pcrf"`
	DRA            *DRA            `key:"dra"`
	Registry       *Registry       `key:"location_registry"`
	AccessGateways []AccessGateway `key:"access_gateways"`

	Path string // of the file
}

// The names under which roles reach the servers in their own process. No peer can have them.
const (
	BuiltInOCS   diameter.Host = "(ocs)"
	BuiltInPCRF  diameter.Host = "(pcrf)"
	BuiltInProxy diameter.Host = "(proxy_ocs)"
)

// Roles names the roles that run, by their sections.
func (c *Config) Roles() (roles []string) {
	for i, runs := range []bool{c.Gateway != nil, c.ProxyOCS != nil, c.OCS != nil, c.PCRF != nil, c.DRA != nil} {
		if runs {
			roles = append(roles, []string{"gateway", "proxy_ocs", "ocs", "pcrf", "dra"}[i])
		}
	}
	return roles
}

func isBuiltIn(host diameter.Host) bool { return strings.HasPrefix(string(host), "(") }

// Names returns the Diameter names that sessions are likely to hold.
func (c *Config) Names() (names []string) {
	for _, peer := range c.Diameter.Peers {
		names = append(names, string(peer.Host), string(cmp.Or(peer.Realm, peer.Host.Realm())))
	}
	return append(names, string(c.Node.Host), string(c.Node.Realm))
}

// Node is who this process is.
type Node struct {
	Host        diameter.Host `key:"host,required"`
	Realm       diameter.Host `key:"realm"`
	PLMNs       []mobile.PLMN `key:"plmns"`
	StateDir    string        `key:"state_dir" default:"/var/lib/tollgate"`
	DiskReserve mobile.Octets `key:"disk_reserve" default:"256MiB"`
}

// Log shapes the log on standard error.
type Log struct {
	Level  slog.Level `key:"level" default:"info"`
	Format string     `key:"format" default:"text" of:"text json"`
}

// Diameter describes the peers and how to treat them.
type Diameter struct {
	Listen         Endpoint      `key:"listen"`
	ListenTLS      Endpoint      `key:"listen_tls"`
	ListenSCTP     Endpoint      `key:"listen_sctp"`
	TLS            *TLS          `key:"tls"`
	Peers          []Peer        `key:"peers" reload:""`
	Routes         []Route       `key:"routes" reload:""`
	Timeout        time.Duration `key:"timeout" default:"5s"`
	Watchdog       time.Duration `key:"watchdog" default:"15s"`
	Reconnect      time.Duration `key:"reconnect" default:"1s"`
	MessageTimeout time.Duration `key:"message_timeout" default:"5s"`
	MaxMessage     mobile.Octets `key:"max_message" default:"64KiB"`
}

// TLS names PEM files.
type TLS struct {
	Certificate string `key:"certificate,required"`
	Key         string `key:"key,required"`
	CA          string `key:"ca,required"`
}

// Peer is a Diameter node that we dial, or that may connect to us.
type Peer struct {
	Host    diameter.Host  `key:"host,required"`
	Realm   diameter.Host  `key:"realm"`
	Address Endpoint       `key:"address"`
	Weight  uint16         `key:"weight"`
	Sources []netip.Prefix `key:"sources"`
	TLS     bool           `key:"tls"`
	SCTP    bool           `key:"sctp"`
	Updates Procedure      `key:"updates" default:"standard" of:"standard handshake rebuild push timer recreate restate"`
	// Agent and Terminations are about a peer that is a routing agent.
	Agent        diameter.AgentMode `key:"agent" of:"redirect proxy proxy-first-last"`
	Terminations string             `key:"terminations" default:"in-sequence" of:"in-sequence at-once"`
}

// Route sends what is for a realm through agents.
type Route struct {
	Realm diameter.Host   `key:"realm,required"`
	Via   []diameter.Host `key:"via,required"`
}

// Peer returns the peer of that name, or nil.
func (d *Diameter) Peer(host diameter.Host) *Peer {
	if i := slices.IndexFunc(d.Peers, func(p Peer) bool { return p.Host == host }); i >= 0 {
		return &d.Peers[i]
	}
	return nil
}

// Routable reports whether a server is a peer, or in a realm that has a route.
func (d *Diameter) Routable(server diameter.Host) bool {
	return d.Peer(server) != nil || slices.ContainsFunc(d.Routes, func(r Route) bool { return r.Realm == server.Realm() })
}

// Endpoint is a host and a port.
type Endpoint string

// UnmarshalText reads host:port.
func (e *Endpoint) UnmarshalText(text []byte) error {
	_, port, _ := net.SplitHostPort(string(text))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%q is not an address with a port: write it like 127.0.0.1:3868", text)
	}
	*e = Endpoint(text)
	return nil
}
