package process

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/charging/proxy"
	"github.com/tollgate-pgw/tollgate/internal/certificates"
	"github.com/tollgate-pgw/tollgate/internal/config"
	"github.com/tollgate-pgw/tollgate/internal/diameter"
	"github.com/tollgate-pgw/tollgate/internal/diameter/node"
	"github.com/tollgate-pgw/tollgate/internal/store"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/dra"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
	"github.com/tollgate-pgw/tollgate/policy/registry"
)

// nodeState is the stored part of the Diameter node.
type nodeState struct {
	StateID uint32 `cbor:"1,keyasint,omitzero"`
}

func (p *process) makeNode(context.Context) (err error) {
	d := &p.config.Diameter
	settings := node.Config{
		Identity: diameter.Identity{Host: p.config.Node.Host, Realm: p.config.Node.Realm},
		Listen:   string(d.Listen), ListenTLS: string(d.ListenTLS), ListenSCTP: string(d.ListenSCTP), Routes: map[diameter.Host][]diameter.Host{},
		Watchdog: d.Watchdog, Reconnect: d.Reconnect, Patience: d.MessageTimeout, MaxMessage: int(d.MaxMessage),
	}
	for _, peer := range d.Peers {
		settings.Peers = append(settings.Peers, node.Peer{
			Host: peer.Host, Realm: peer.Realm, Address: string(peer.Address), Weight: uint32(peer.Weight), Sources: peer.Sources, TLS: peer.TLS, SCTP: peer.SCTP,
			Manner: diameter.Manner{Mode: peer.Agent, AtOnce: peer.Terminations == "at-once"},
		})
	}
	for _, route := range d.Routes {
		settings.Routes[route.Realm] = route.Via
	}
	if d.TLS != nil {
		if settings.TLS, err = certificates.Load(d.TLS.Certificate, d.TLS.Key, d.TLS.CA); err != nil {
			return fmt.Errorf("cannot load diameter.tls: %w", err)
		}
	}
	p.node = node.New(settings, p.log)
	p.onClose(p.node.Close)
	return nil
}

// resumeNode makes the first writes to the store.
func (p *process) resumeNode(context.Context) error {
	var err error
	if p.nodeState, err = store.LoadMeta[nodeState](p.journal.Store(), "node"); p.nodeState.StateID == 0 && err == nil {
		p.nodeState.StateID = uint32(time.Now().Unix())
		err = store.SaveMeta(p.journal.Store(), "node", &p.nodeState)
	}
	return cmp.Or(err, store.CheckWhole(p.journal.Store()), p.journal.Learn(p.config.Names()...))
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

// server is a role that keeps a book of subscribers.
type server interface {
	diameter.Server
	Run(context.Context)
	Collect(chan<- prometheus.Metric)
}

func (p *process) addServer(s server, name diameter.Host, applications ...diameter.Application) {
	p.node.AddBuiltIn(name, s)
	p.timers = append(p.timers, s.Run)
	p.addCollector(s.Collect)
	for _, application := range applications {
		p.node.AddServer(application, s)
	}
}

func (p *process) addServers(context.Context) (err error) {
	if p.config.OCS != nil {
		s, err := ocs.New(p.config.OCS, p.journal, p.node)
		if err != nil {
			return err
		}
		p.addServer(s, config.BuiltInOCS, diameter.Gy)
	}
	if p.config.ProxyOCS != nil { // after the OCS, so that it is the one that peers reach
		s, err := proxy.New(p.config, p.journal, p.node, p.log)
		if err != nil {
			return err
		}
		p.addServer(s, config.BuiltInProxy, diameter.Gy)
		p.node.AddClient(proxy.Role, s)
	}
	if p.config.PCRF != nil {
		if p.pcrf, err = pcrf.New(p.config, p.journal, p.node, p.log); err != nil {
			return err
		}
		p.addServer(p.pcrf, config.BuiltInPCRF, diameter.Gx, diameter.Gxx, diameter.Rx, diameter.S9)
		p.node.AddClient(pcrf.Role, p.pcrf)
	}
	if p.config.DRA != nil {
		agent, err := dra.New(p.config, p.journal, p.node, p.sharedBindings())
		if err != nil {
			return err
		}
		p.node.SetAgent(agent, diameter.Gx, diameter.Gxx, diameter.Rx, diameter.S9)
		p.node.AddClient(dra.Role, agent)
		p.timers = append(p.timers, agent.Run)
		p.addCollector(agent.Collect)
	}
	return nil
}

func (p *process) adoptGateway(gateway *pgw.Gateway) {
	p.gateway, p.closers = gateway, append(p.closers, gateway.Close)
	p.onClose(p.stopAdmin) // its handlers read the kernel's maps
	p.addCollector(gateway.Collect)
}

func (p *process) addGateway(context.Context) error {
	settings := p.config.Gateway
	if settings == nil {
		return nil
	}
	if p.gateway == nil {
		gateway, err := pgw.New(p.config, p.journal, p.node, p.term(), p.log)
		if err != nil {
			return err
		}
		p.adoptGateway(gateway)
	}
	if p.member != nil {
		p.member.Observe(p.gateway.ForwardUntil)
	}
	if err := p.gateway.Activate(p.term()); err != nil {
		return err
	}
	p.node.AddClient(pgw.Role, p.gateway, diameter.Gx, diameter.Gy)
	if len(settings.Records.Rf) > 0 {
		p.node.AddClient(pgw.Role, p.gateway, diameter.Rf)
	}
	if settings.HomeAgent != nil && settings.HomeAgent.Gxx {
		p.node.AddServer(diameter.Gxx, p.gateway)
	}
	return nil
}

func (p *process) addRegistry(context.Context) error {
	if p.config.Registry == nil {
		return nil
	}
	r, err := registry.New(p.config, p.journal.Store(), p.node.Identity())
	if err != nil {
		return err
	}
	p.onClose(r.Close)
	if p.config.Registry.UsedBy == "gateway" {
		p.gateway.Locate, r.Moved = r.Locate, p.gateway.Moved
	} else {
		p.pcrf.Locate, r.Moved = r.Locate, p.pcrf.Moved
	}
	p.node.AddServer(diameter.Gxx, r.Before(p.node.Server(diameter.Gxx)))
	return nil
}
