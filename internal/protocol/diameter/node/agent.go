package node

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// SetAgent makes the node a relay: every request goes to the agent, unchecked.
func (n *Node) SetAgent(agent diameter.Server, applications ...diameter.Application) {
	n.agent = agent
	n.advertise(append(applications, diameter.Relay)...)
}

// Forward queues a request for a server, and reports whether it could. The asker's Answered is then called at most once.
func (n *Node) Forward(server diameter.Host, request diameter.Message, asker diameter.Requester) bool {
	l := n.linkTo(server, request.Header().Application)
	return l != nil && l.request(request, asker)
}

// NextHop chooses the connected peer to which a request for a destination goes
// (RFC 6733, 6.1), among those that it has not been through. Otherwise it says why there is none.
func (n *Node) NextHop(to diameter.Identity, application diameter.Application, passed func(diameter.Host) bool) (diameter.Host, diameter.Result) {
	usable := func(peer diameter.Host) bool { return n.peer(peer).serving(application) != nil && !passed(peer) }
	if usable(to.Host) {
		return to.Host, diameter.Success
	}
	agents, known := n.table.Load().routes[to.Realm]
	if i := slices.IndexFunc(agents, usable); i >= 0 {
		return agents[i], diameter.Success
	}
	var relay diameter.Host
	for _, p := range n.table.Load().list {
		if n.realmOf(p.Host) != to.Realm {
			continue
		}
		// A peer that names the application is a better guess than one that takes them all.
		switch l := n.peer(p.Host).serving(application); {
		case l == nil || passed(p.Host):
		case !slices.Contains(l.applications, application):
			relay = cmp.Or(relay, p.Host)
		case to.Host == "":
			return p.Host, diameter.Success
		}
		known = true
	}
	switch {
	case relay != "" && n.peer(to.Host) == nil:
		return relay, diameter.Success
	case known || n.peer(to.Host) != nil || to.Realm == n.config.Identity.Realm:
		return "", diameter.UnableToDeliver
	}
	return "", diameter.RealmNotServed
}
