package simnet

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// RelayFaults says how badly a relay behaves. The numbers are chances from 0 to 1, for each request.
type RelayFaults struct {
	Busy          float64 // it answers 3004, and passes nothing on
	Undeliverable float64 // it answers 3002, and passes nothing on
	LostAnswer    float64 // it passes the request on, and answers 3002 all the same
	Duplicate     float64 // it passes the request on twice, the second time with the T flag, and hands back one answer
	Reorder       float64 // it holds a copy up for seconds, so that later ones overtake it
}

// Relay is a relay agent, which clients name as their server. Net.Profiles describes what is behind it
// under the relay's name.
type Relay struct {
	*Host
	Faults RelayFaults
	// Servers are those that it can reach. The first takes the requests that have no Destination-Host.
	Servers []diameter.Host
}

// AddRelay starts a relay.
func (n *Net) AddRelay(name diameter.Host, servers ...diameter.Host) *Relay {
	r := &Relay{Servers: servers}
	r.Host = n.Add(name, func(h *Host) {
		h.Server = r
		h.Client = r
		h.relays = true
	})
	return r
}

// Answered implements diameter.Client. A relay has no requests of its own.
func (r *Relay) Answered(_, _ diameter.Message) {}

// Serve implements diameter.Server, for the requests of clients and of servers.
func (r *Relay) Serve(request diameter.Request) {
	n := r.net
	refuse := func(result diameter.Result) { request.Caller().Reply(r.Identity(), result.Body()) }

	next := cmp.Or(request.AVPs().Host(avp.DestinationHost), cmp.Or(r.Servers...))
	isLost := request.Header().Command.FromClient() && !slices.Contains(r.Servers, next)
	switch {
	case n.Chance(r.Faults.Busy):
		refuse(diameter.TooBusy)
		return
	case isLost || n.host(next) == nil || n.Chance(r.Faults.Undeliverable):
		refuse(diameter.UnableToDeliver)
		return
	}

	losesAnswer := n.Chance(r.Faults.LostAnswer)
	handBack := func(answer diameter.Message) {
		if answer == nil || losesAnswer {
			refuse(diameter.UnableToDeliver)
			return
		}
		request.Link.Reply(answer)
	}
	if !n.Chance(r.Faults.Duplicate) {
		r.passOn(next, request.Message, handBack)
		return
	}

	duplicate := slices.Clone(request.Message)
	duplicate.SetFlags(duplicate.Header().Flags | diameter.IsRetransmitted)
	r.passOn(next, request.Message, func(diameter.Message) {})
	r.passOn(next, duplicate, handBack)
}

func (r *Relay) passOn(next diameter.Host, request diameter.Message, answered func(diameter.Message)) {
	n := r.net
	if !n.Chance(r.Faults.Reorder) {
		r.send(next, request, answered)
		return
	}

	boots := r.boots
	at := n.Now + 1 + mobile.Time(n.Random.IntN(longestDelay))
	n.deliverAt(delivery{at: at, arrive: func() {
		if r.boots == boots {
			r.send(next, request, answered)
		}
	}})
}
