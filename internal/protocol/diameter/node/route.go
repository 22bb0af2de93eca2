package node

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// linkTo returns the open link over which a server is reached: its own, or else an agent's for its realm.
func (n *Node) linkTo(server diameter.Host, application diameter.Application) *link {
	if l := n.peer(server).serving(application); l != nil {
		return l
	}
	for _, agent := range n.agentsFor(n.realmOf(server)) {
		if l := n.peer(agent).serving(application); l != nil {
			return l
		}
	}
	return nil
}

func (n *Node) realmOf(server diameter.Host) diameter.Host {
	return cmp.Or(n.configuredRealm(server), server.Realm())
}

func (n *Node) configuredRealm(server diameter.Host) diameter.Host {
	if p := n.peer(server); p != nil {
		return p.Realm
	}
	return ""
}

func (n *Node) isLocal(server diameter.Host) bool {
	return n.builtIn[server] != nil || server == n.config.Identity.Host
}

// Destination says whether a server can be reached now, and how to address a
// session's first request to it. An agent that is named as the server gets no
// Destination-Host, so that it may choose.
func (n *Node) Destination(server diameter.Host, application diameter.Application) (diameter.Identity, bool) {
	if n.isLocal(server) {
		return diameter.Identity{Realm: n.config.Identity.Realm}, true
	}
	switch l := n.linkTo(server, application); {
	case l == nil:
		return diameter.Identity{}, false
	case l.peer.Host == server:
		return diameter.Identity{Realm: cmp.Or(n.configuredRealm(server), l.realm)}, true
	}
	return diameter.Identity{Host: server, Realm: n.realmOf(server)}, true
}

// Pick returns the first reachable server. If that one has a weight, it shares
// the load with the weighted ones that follow it; spread decides among them.
func (n *Node) Pick(servers []diameter.Host, application diameter.Application, spread uint32) (diameter.Host, bool) {
	var chosen diameter.Host
	var total uint32
	for _, server := range servers {
		var weight uint32
		if p := n.peer(server); p != nil {
			weight = p.Weight
		}
		if weight == 0 && chosen != "" {
			break
		}
		if _, reachable := n.Destination(server, application); !reachable {
			continue
		}
		if weight == 0 {
			return server, true
		}
		// Reservoir sampling: each server replaces the choice with its share of the weight so far.
		total += weight
		if rand.NewPCG(uint64(spread), uint64(total)).Uint64()%uint64(total) < uint64(weight) {
			chosen = server
		}
	}
	return chosen, chosen != ""
}

// SpeaksFor reports whether a peer may speak for a server: it is the server, or an agent for its realm.
func (n *Node) SpeaksFor(peer, server diameter.Host) bool {
	if n.isLocal(server) {
		return peer == n.config.Identity.Host
	}
	return peer == server || slices.Contains(n.agentsFor(n.realmOf(server)), peer)
}

// Send queues a request without blocking. The role's Answered is called at
// most once, never from within Send. Timeouts are the role's own business.
func (n *Node) Send(role byte, server diameter.Host, request diameter.Message) {
	client := n.clients[role]
	if n.isLocal(server) {
		n.local.send(server, request, client)
	} else if l := n.linkTo(server, request.Header().Application); l == nil || !l.request(request, client) {
		n.local.post(func() { client.Answered(request, nil) })
	}
}

// dispatch hands a request to its role, or refuses it. Server is who takes requests that open sessions.
func (n *Node) dispatch(request diameter.Request, server diameter.Server) {
	if n.agent != nil {
		n.agent.Serve(request)
		return
	}
	if !request.Header().Command.FromClient() {
		server = n.clients[request.SessionID().Owner().Role]
	}
	if fault := n.admit(request.Message, server != nil); fault != nil {
		n.log.Debug("Diameter request refused", "peer", request.Link.Peer(), "reason", fault)
		request.Caller().Reply(n.config.Identity, fault.AVPs())
		return
	}
	server.Serve(request)
}

func (n *Node) admit(request diameter.Message, served bool) *diameter.Fault {
	header, avps := request.Header(), request.AVPs()
	opens := header.Command.FromClient()
	switch destination := avps.Host(avp.DestinationHost); {
	case header.Flags&diameter.IsError != 0:
		return &diameter.Fault{Result: diameter.InvalidHeaderBits, Reason: "a request has the E bit"}
	case header.Application != diameter.Base && !slices.Contains(n.applications, header.Application):
		return &diameter.Fault{Result: diameter.ApplicationUnsupported, Reason: "the application is not served here"}
	case opens && (!served || (header.Command == diameter.CreditControl) == (header.Application == diameter.Rx)), !opens && header.Command != diameter.ReAuth && header.Command != diameter.AbortSession:
		return &diameter.Fault{Result: diameter.CommandUnsupported, Reason: "the command is not served here"}
	case destination != "" && destination != n.config.Identity.Host:
		return &diameter.Fault{Result: diameter.UnableToDeliver, Reason: "this node does not relay"}
	}
	if fault := cmp.Or(avps.Check(), avps.Require(avp.SessionID, avp.OriginHost, avp.OriginRealm), request.SessionID().Check()); fault != nil {
		return fault
	}
	switch {
	case !served:
		return &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	case header.Command == diameter.CreditControl:
		return avps.Require(avp.CCRequestType, avp.CCRequestNumber)
	}
	return nil
}
