package node

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// dispatch hands a request to its role, or refuses it. A client's request goes to the given server, which may be nil.
// A server's request goes to the role that its Session-Id names.
func (n *Node) dispatch(request diameter.Request, server diameter.Server) {
	if n.agent != nil {
		n.agent.Serve(request)
		return
	}

	role := server
	if !request.Header().Command.FromClient() {
		role = n.clients[request.SessionID().Owner().Role]
	}
	if fault := n.checkRequest(request.Message, role != nil); fault != nil {
		n.log.Debug("Diameter request refused", "peer", request.Link.Peer(), "reason", fault)
		request.Caller().Reply(n.config.Identity, fault.AVPs())
		return
	}
	role.Serve(request)
}

// checkRequest finds the first reason not to give a request to a role: protocol errors, and then faults in its AVPs.
func (n *Node) checkRequest(request diameter.Message, hasRole bool) *diameter.Fault {
	header := request.Header()
	avps := request.AVPs()

	if header.Flags&diameter.IsError != 0 {
		return &diameter.Fault{Result: diameter.InvalidHeaderBits, Reason: "a request has the E bit"}
	}
	if header.Application != diameter.Base && !slices.Contains(n.applications, header.Application) {
		return &diameter.Fault{Result: diameter.ApplicationUnsupported, Reason: "the application is not served here"}
	}
	if !isCommandServed(header, hasRole) {
		return &diameter.Fault{Result: diameter.CommandUnsupported, Reason: "the command is not served here"}
	}
	if host := avps.Host(avp.DestinationHost); host != "" && host != n.config.Identity.Host {
		return &diameter.Fault{Result: diameter.UnableToDeliver, Reason: "this node does not relay"}
	}

	if fault := avps.Check(); fault != nil {
		return fault
	}
	if fault := avps.Require(avp.SessionID, avp.OriginHost, avp.OriginRealm); fault != nil {
		return fault
	}
	if fault := request.SessionID().Check(); fault != nil {
		return fault
	}
	if !hasRole {
		return &diameter.Fault{Result: diameter.UnknownSession, Reason: "no such session"}
	}
	if header.Command == diameter.CreditControl {
		return avps.Require(avp.CCRequestType, avp.CCRequestNumber)
	}
	return nil
}

// isCommandServed reports whether a command is one that we take in its application.
func isCommandServed(header diameter.Header, hasRole bool) bool {
	switch header.Command {
	case diameter.CreditControl:
		return hasRole && header.Application != diameter.Rx
	case diameter.Authorization, diameter.SessionTermination:
		return hasRole && header.Application == diameter.Rx
	case diameter.ReAuth, diameter.AbortSession:
		return true // without a role, it is the session that is unknown
	}
	return false
}
