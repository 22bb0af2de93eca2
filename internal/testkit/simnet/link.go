package simnet

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Send implements client.Network. A connection does not outlive either of its ends.
func (h *Host) Send(_ byte, server diameter.Host, request diameter.Message) {
	h.send(server, request, func(answer diameter.Message) { h.Client.Answered(request, answer) })
}

func (h *Host) send(server diameter.Host, request diameter.Message, answered func(diameter.Message)) {
	to := h.net.host(server)
	l := &link{from: h, to: to, fromBoots: h.boots, toBoots: to.boots, answered: answered}
	if h.net.Faults.LinkFailures {
		l.reliable = true
		to.incoming = append(to.incoming, l)
	}

	l.carry(h, to, request, func() {
		if request.Header().Command.FromClient() {
			to.Server.Serve(diameter.Request{Message: request, Link: l})
		} else {
			to.Client.Serve(diameter.Request{Message: request, Link: l})
		}
	})
}

// link is the connection that carries one request and its answer.
type link struct {
	from, to           *Host
	fromBoots, toBoots int // when it was opened
	answered           func(diameter.Message)
	reliable           bool // it was opened under Faults.LinkFailures
	ended              bool // it is reliable, and has delivered its answer or failed
}

func (l *link) carry(from, to *Host, m diameter.Message, arrive func()) {
	n := from.net
	if !n.Watch(from.name, to.name, m) {
		return
	}
	arriveIfUp := func() {
		if !l.ended && l.fromBoots == l.from.boots && l.toBoots == l.to.boots {
			arrive()
		}
	}

	switch {
	case !l.reliable:
		n.Post(from.name, to.name, arriveIfUp)
	case n.Chance(n.Faults.Loss):
		l.fail()
	default:
		n.schedule(from.name, to.name, arriveIfUp)
	}
}

// fail tells the sender that no answer will come.
func (l *link) fail() {
	if l.ended {
		return
	}
	l.end()
	l.from.net.schedule(l.to.name, l.from.name, func() {
		if l.fromBoots == l.from.boots {
			l.answered(nil)
		}
	})
}

func (l *link) end() {
	l.ended = l.reliable
	l.to.incoming = slices.DeleteFunc(l.to.incoming, func(other *link) bool { return other == l })
}

func (l *link) Peer() diameter.Host { return l.from.name }

func (l *link) Reply(answer diameter.Message) {
	l.carry(l.to, l.from, answer, func() {
		l.end()
		l.answered(answer)
	})
}
