package registry

// A registration is a Gxx request without a session.
//
//	access gateway                        registry
//	  |-- CCR (event): user, own address --->|  check the sender, store, call Moved
//	  |<-- CCA ------------------------------|

import (
	"cmp"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
)

// EventRequest is EVENT_REQUEST, the CC-Request-Type of a registration.
const EventRequest diameter.RequestType = 4

// The refusals of a registration.
var (
	faultNoUser = &diameter.Fault{
		Result: diameter.MissingAVP,
		AVP:    avp.SubscriptionID.Key,
		Reason: "name the user by IMSI or NAI",
	}
	faultNotListed = &diameter.Fault{
		Result: diameter.AuthorizationRejected,
		Reason: "only a listed access gateway may register, and only itself",
	}
	faultDiskFull    = &diameter.Fault{Result: diameter.TooBusy, Reason: "the disk is full"}
	faultStoreFailed = &diameter.Fault{Result: diameter.UnableToComply, Reason: "the store has failed"}
)

// GxxServer returns a Gxx server that takes registrations, and leaves other requests to next, which may be nil.
func (r *Registry) GxxServer(next diameter.Server) diameter.Server {
	return gxxServer{registry: r, next: next}
}

type gxxServer struct {
	registry *Registry
	next     diameter.Server
}

// Serve implements diameter.Server.
func (s gxxServer) Serve(request diameter.Request) {
	switch {
	case server.TypeOf(request) == EventRequest:
		answer := s.registry.register(request)
		request.Caller().Reply(s.registry.identity, answer)
	case s.next == nil:
		request.Caller().Reply(s.registry.identity, server.WrongType.AVPs())
	default:
		s.next.Serve(request)
	}
}

// register takes a registration, and returns the body of the answer.
func (r *Registry) register(request diameter.Request) diameter.AVPs {
	imsi, _ := tgpp.ReadSubscriber(request.AVPs())
	if imsi == "" {
		return faultNoUser.AVPs()
	}

	sender := request.Origin().Host
	gateway := r.config.AccessGateway(cmp.Or(gxx.ReadAddress(request.AVPs()), string(sender)))
	if gateway != sender || request.Link.Peer() != sender {
		return faultNotListed.AVPs()
	}

	if r.store.Full() {
		return faultDiskFull.AVPs()
	}
	if err := r.save(imsi, gateway); err != nil {
		return faultStoreFailed.AVPs()
	}
	return diameter.Success.Body()
}
