package process

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/charging/proxy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/node"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/dra"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
	"github.com/tollgate-pgw/tollgate/policy/registry"
)

// nodeState is the stored part of the Diameter node.
type nodeState struct {
	StateID uint32 `cbor:"1,keyasint,omitzero"`
}

func peersOf(d *config.Diameter) (peers []node.Peer, routes map[diameter.Host][]diameter.Host) {
	for _, peer := range d.Peers {
		peers = append(peers, node.Peer{
			Host: peer.Host, Realm: peer.Realm, Address: string(peer.Address), Weight: uint32(peer.Weight), Sources: peer.Sources, TLS: peer.TLS, SCTP: peer.SCTP,
			AgentHandling: diameter.AgentHandling{Mode: peer.Agent, AtOnce: peer.Terminations == "at-once"},
		})
	}
	routes = map[diameter.Host][]diameter.Host{}
	for _, route := range d.Routes {
		routes[route.Realm] = route.Via
	}
	return peers, routes
}

func (p *process) makeNode(context.Context) (err error) {
	c := p.Config()
	d := &c.Diameter
	settings := node.Config{
		Identity: diameter.Identity{Host: c.Node.Host, Realm: c.Node.Realm}, Tracer: p.roles.Tracer,
		Listen: string(d.Listen), ListenTLS: string(d.ListenTLS), ListenSCTP: string(d.ListenSCTP),
		Watchdog: d.Watchdog, Reconnect: d.Reconnect, Patience: d.MessageTimeout, MaxMessage: int(d.MaxMessage),
	}
	if settings.Peers, settings.Routes = peersOf(d); d.TLS != nil {
		if settings.TLS, err = config.LoadTLS(d.TLS.Certificate, d.TLS.Key, d.TLS.CA); err != nil {
			return fmt.Errorf("cannot load diameter.tls: %w", err)
		}
	}
	p.node = node.New(settings, p.log)
	p.onClose(p.node.Close)
	return nil
}

// resumeNode makes the first writes to the store.
func (p *process) resumeNode(context.Context) (err error) {
	s := p.journal.Store()
	if p.nodeState, err = store.LoadMeta[nodeState](s, "node"); p.nodeState.StateID == 0 && err == nil {
		p.nodeState.StateID = uint32(time.Now().Unix())
		err = store.SaveMeta(s, "node", &p.nodeState)
	}
	return cmp.Or(err, store.CheckWhole(s), p.journal.Intern(p.Config().Names()...))
}

func (p *process) startNode(context.Context) error {
	if p.member != nil {
		p.member.DropMirror()
		p.addresses.Announce()
	}
	p.onClose(p.node.Close)
	p.onClose(p.journal.Flush) // what has been decided leaves before the links close
	return p.node.Start(p.nodeState.StateID)
}

// bookkeeper is a role that keeps a record for each subscriber.
type bookkeeper interface {
	diameter.Server
	Run(context.Context)
	Collect(chan<- prometheus.Metric)
	Sessions() int
	Names(subscriber string) []string
}

func (p *process) addRole(name string, role bookkeeper, reload func(*config.Config)) {
	p.timers, p.reloaders, p.roles.Names = append(p.timers, role.Run), append(p.reloaders, reload), append(p.roles.Names, role.Names)
	p.watch(watchedRole{name, role.Sessions, role.Collect})
}

func (p *process) addServer(server diameter.Server, name diameter.Host, applications ...diameter.Application) {
	p.node.AddBuiltIn(name, server)
	for _, application := range applications {
		p.node.AddServer(application, server)
	}
}

func (p *process) addCharging(context.Context) error {
	c := p.Config()
	if c.OCS != nil {
		s, err := ocs.New(c.OCS, p.journal, p.node)
		if err != nil {
			return err
		}
		p.roles.OCS = s
		p.addRole("ocs", s, func(c *config.Config) { s.SetConfig(c.OCS) })
		p.addServer(s, config.BuiltInOCS, diameter.Gy)
		p.node.AddClient(ocs.Role, s.Client())
	}
	if c.ProxyOCS != nil { // after the OCS, so that it is the one that peers reach
		s, err := proxy.New(c, p.journal, p.node, p.log)
		if err != nil {
			return err
		}
		p.addRole("proxy_ocs", s, s.SetConfig)
		p.addServer(s, config.BuiltInProxy, diameter.Gy)
		p.node.AddClient(proxy.Role, s)
	}
	return nil
}

func (p *process) addPolicy(context.Context) (err error) {
	c, applications := p.Config(), []diameter.Application{diameter.Gx, diameter.Gxx, diameter.Rx, diameter.S9}
	if c.PCRF != nil {
		if p.pcrf, err = pcrf.New(c, p.journal, p.node, p.log); err != nil {
			return err
		}
		p.addRole("pcrf", p.pcrf, func(c *config.Config) {
			p.pcrf.SetConfig(c)
			p.pcrf.SetPlans(c.PCRF.Plans)
		})
		p.addServer(p.pcrf, config.BuiltInPCRF, applications...)
		p.node.AddClient(pcrf.Role, p.pcrf)
	}
	if c.DRA != nil {
		agent, err := dra.New(c, p.journal, p.node, p.sharedBindings())
		if err != nil {
			return err
		}
		p.roles.Agent = agent
		p.addRole("dra", agent, agent.SetConfig)
		p.node.SetAgent(agent, applications...)
		p.node.AddClient(dra.Role, agent)
	}
	return nil
}

func (p *process) adoptGateway(gateway *pgw.Gateway) {
	p.roles.Gateway, gateway.Tracer, p.closers = gateway, p.roles.Tracer, append(p.closers, gateway.Close)
	p.onClose(p.stopAdmin) // its handlers read the kernel's maps
	p.watch(watchedRole{"gateway", gateway.Count, gateway.Collect})
}

func (p *process) addGateway(context.Context) error {
	settings := p.Config().Gateway
	if settings == nil {
		return nil
	}
	if p.roles.Gateway == nil { // unless it has been standing by
		gateway, err := pgw.New(p.Config(), p.journal, p.node, p.term(), p.log)
		if err != nil {
			return err
		}
		p.adoptGateway(gateway)
	}
	gateway := p.roles.Gateway
	if p.member != nil {
		p.member.Observe(gateway.ForwardUntil)
	}
	p.node.AddClient(pgw.Role, gateway, diameter.Gx, diameter.Gy)
	if len(settings.Records.Rf) > 0 {
		p.node.AddClient(pgw.Role, gateway, diameter.Rf)
	}
	if settings.HomeAgent != nil && settings.HomeAgent.Gxx {
		p.node.AddServer(diameter.Gxx, gateway)
	}
	return gateway.Activate(p.term())
}

func (p *process) addRegistry(context.Context) error {
	c := p.Config()
	if c.Registry == nil {
		return nil
	}
	r, err := registry.New(c, p.journal.Store(), p.node.Identity())
	if err != nil {
		return err
	}
	p.onClose(r.Close)
	if c.Registry.UsedBy == "gateway" {
		p.roles.Gateway.Locate, r.Moved = r.Locate, p.roles.Gateway.Moved
	} else {
		p.pcrf.Locate, r.Moved = r.Locate, p.pcrf.Moved
	}
	p.node.AddServer(diameter.Gxx, r.Before(p.node.Server(diameter.Gxx)))
	return nil
}
