package config

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Store puts the state on etcd. Processes with one node.host are then an active one and its standbys.
type Store struct {
	Etcd       []EtcdEndpoint   `key:"etcd,required" max:"9"`
	TLS        *StoreTLS        `key:"tls"`
	Username   string           `key:"username"`
	Password   Password         `key:"password"`
	Prefix     string           `key:"prefix" default:"/tollgate"`
	Lease      time.Duration    `key:"lease" default:"3s"`
	QuorumLoss string           `key:"quorum_loss" default:"stop" of:"stop serve"`
	Quota      mobile.Octets    `key:"quota" default:"2GiB" min:"1048576"`
	History    time.Duration    `key:"history" default:"1m"`
	Addresses  []ServiceAddress `key:"addresses" max:"16"`
	Hook       string           `key:"hook"`
}

// StoreTLS names PEM files. The authority defaults to the host's own.
type StoreTLS struct {
	Certificate string `key:"certificate"`
	Key         string `key:"key"`
	CA          string `key:"ca"`
}

// ServiceAddress is an address that the active host has, and no other.
type ServiceAddress struct {
	Interface string     `key:"interface,required"`
	Address   netip.Addr `key:"address,required"`
}

// Password is text that is never shown.
type Password string

// EtcdEndpoint is a URL, or a host and a port.
type EtcdEndpoint string

// UnmarshalText reads either.
func (e *EtcdEndpoint) UnmarshalText(text []byte) error {
	*e = EtcdEndpoint(strings.TrimSuffix(string(text), "/"))
	if address := strings.TrimPrefix(strings.TrimPrefix(string(*e), "https://"), "http://"); strings.ContainsAny(address, "/@") || new(Endpoint).UnmarshalText([]byte(address)) != nil {
		return errors.New("write a member's client address, like https://192.0.2.31:2379, and credentials under username and password")
	}
	return nil
}

// Endpoints returns the members' URLs.
func (s *Store) Endpoints() (urls []string) {
	for _, endpoint := range s.Etcd {
		switch {
		case strings.Contains(string(endpoint), "://"):
		case s.TLS != nil:
			endpoint = "https://" + endpoint
		default:
			endpoint = "http://" + endpoint
		}
		urls = append(urls, string(endpoint))
	}
	return urls
}

// maxClusterFileRecords keeps the commit that closes a CDR file within one transaction of etcd.
const maxClusterFileRecords = 2000

func (c *checker) checkStore(s *Store) {
	c.require(s.Lease >= 2*time.Second && s.Lease%time.Second == 0, "store.lease", "write whole seconds, at least 2s")
	c.require(s.History >= time.Second, "store.history", "write at least 1s")
	c.require((s.Username == "") == (s.Password == ""), "store", "give both username and password, or neither")
	c.require(s.TLS == nil || (s.TLS.Certificate == "") == (s.TLS.Key == ""), "store.tls", "give both certificate and key, or neither")
	for i, url := range s.Endpoints() {
		c.require(strings.HasPrefix(url, "https:") == (s.TLS != nil || strings.HasPrefix(s.Endpoints()[0], "https:")), item("store.etcd", i), "use https for every member if there is TLS")
	}
	unique(c, "store.addresses", s.Addresses, func(a ServiceAddress) netip.Addr { return a.Address })
	c.require(c.Gateway == nil || c.Gateway.Checkpoint >= s.Lease+time.Second, "gateway.checkpoint",
		"write at least 1s more than store.lease: a host that fails goes on forwarding for that long")
}

// SweepPeriod is how often a gateway stores the counters, so that no failure leaves more than gateway.checkpoint unbilled.
func (c *Config) SweepPeriod() time.Duration {
	if c.Store != nil {
		return c.Gateway.Checkpoint - c.Store.Lease
	}
	return c.Gateway.Checkpoint
}

// Pools returns the networks of all the gateway's APNs.
func (g *Gateway) Pools() (pools []netip.Prefix) {
	for _, apn := range g.APNs {
		pools = slices.Concat(pools, apn.Pools, apn.StaticPools, apn.RetiredPools)
	}
	return pools
}
